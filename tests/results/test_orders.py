"""An order that all runs have may be a law, or chance."""

import numpy as np
import pandas as pd
import pytest

from pymc_cubethin import emulate, thin_cube

pytestmark = pytest.mark.xdist_group("orders")
DRAWS = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 4)), columns=list("abcd"))
A, B, C, D = DRAWS.to_numpy().T[..., None]
TIME = np.linspace(0, 1, 20)


@pytest.fixture(scope="module", params=[30, 100])
def kept(request):
    return thin_cube(DRAWS, M=request.param, random_seed=0)


def positive_in_the_runs(x, kept):
    return x - x[kept.index].min() + 0.02 * x.std()


def band_of(truth, kept):
    return emulate(DRAWS, kept, truth[kept.index], random_seed=0)


def test_a_path_that_rose_in_all_runs_by_chance_may_fall(kept):
    truth = np.exp(0.3 * C + 0.3 * positive_in_the_runs(A + B, kept) * TIME)
    assert np.mean(truth[:, -1] < truth[:, 0]) > 0.005
    np.testing.assert_allclose(band_of(truth, kept)["values"][0], truth, rtol=1e-3)


@pytest.mark.parametrize(
    "truth",
    [np.exp(0.3 * A - 5 * TIME * np.exp(0.4 * B)), np.exp(-((TIME * np.exp(0.3 * A)) ** 1.6))],
    ids=["decay", "survival"],
)
def test_a_path_that_must_fall_does_so_at_every_draw(kept, truth):
    assert (np.diff(band_of(truth, kept)["values"]) <= 0).all()


def test_a_rough_output_does_not_shift_an_exact_one_that_it_always_passed(kept):
    wind = 4 + 0.7 * D
    fumes = wind + positive_in_the_runs(9 * A + 3 * np.sin(5 * B) - wind, kept)
    band = band_of(np.hstack([wind, fumes]), kept)
    np.testing.assert_allclose(band["values"][0, :, :1], wind, atol=1e-3)
