"""Samples from a chain with negative weights."""

import numpy as np
import pytest
from targets import kept_mean, normal_chains

from pymc_cubethin.core import thin

pytestmark = pytest.mark.filterwarnings("ignore::pymc_cubethin.CubeThinWarning")
X = normal_chains(0, (2, 1000, 1))


def moved_to(mean, M, **options):
    """Thin standard normal draws under weights that give them another mean."""
    return thin(X, M, control_variates=X - mean, burn_in=0, **options)


@pytest.mark.parametrize("seed", range(4))
def test_the_balance_holds_under_the_signs(seed):
    result = moved_to(1.5, 400, refine=False, random_seed=seed)
    assert result.omega > 1.3
    sum_of_signs = np.sign(result.weights).sum()
    assert sum_of_signs == pytest.approx(400 / result.omega, abs=2)
    assert kept_mean(result, X) == pytest.approx(1.5, abs=0.02)


def test_refinement_does_without_a_little_negative_weight():
    result = moved_to(0.7, 200, random_seed=0)
    assert 1.03 < result.omega < 1.1  # so the paper's design has 3 to 9 negative draws
    assert (result.weights > 0).all()
    assert kept_mean(result, X) == pytest.approx(0.7, abs=0.005)


def test_refinement_keeps_much_negative_weight():
    result = moved_to(1.5, 200, random_seed=0)
    assert np.abs(result.weights).sum() == pytest.approx(result.omega, abs=0.05)


def test_two_draws_never_cancel():
    for seed in range(15):  # about one first attempt in four has a draw of each sign
        result = moved_to(1.5, 2, refine=False, random_seed=seed)
        np.testing.assert_array_equal(result.weights, [0.5, 0.5])
