"""Transients that are hard to see, and trends that are no transient."""

import numpy as np
import pytest
from targets import kept_mean, normal_chains

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core import thin

pytestmark = pytest.mark.filterwarnings("ignore:A few far draws")


@pytest.mark.parametrize("start", [12, -12, 7])
@pytest.mark.parametrize("neighbours", ["skewed", "cauchy", "many"])
def test_a_transient_shows_beside_any_other_variables(start, neighbours):
    z = normal_chains(3, (4, 1000, 40 if neighbours == "many" else 3))
    x = z.copy()
    if neighbours != "many":
        x[..., 1] = np.exp(2 * z[..., 1]) if neighbours == "skewed" else z[..., 1] / z[..., 2]
    x[..., 0] += start * np.exp(-np.arange(1000) / 15)
    result = thin(x, 100, random_seed=0)
    assert result.burn_in.all()
    assert kept_mean(result, x**2)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("d", [1, 5])
def test_sorted_draws_lose_nothing_and_are_called_so(direction, d):
    x = normal_chains(0, (1, 4000, d))[0]
    x = x[np.argsort(direction * (x**2).sum(axis=1))]
    with pytest.warns(CubeThinWarning, match="never settle.* sorted"):
        result = thin(x, 100, random_seed=0)
    assert not result.burn_in.any()
    np.testing.assert_allclose(kept_mean(result, x**2), (x**2).mean(axis=0), atol=0.05)


def test_a_transient_that_leaves_from_the_centre_is_cut_whole():
    x = normal_chains(0, (4, 1000, 2))
    x[:, 0] = 0
    x[:, 1:60, 0] += np.linspace(20, 0, 59)
    assert (thin(x, 100, random_seed=0).burn_in > 50).all()
