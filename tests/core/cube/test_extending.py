"""`keep`: a larger sample that includes an earlier one."""

import numpy as np
import pytest
import xarray as xr

from pymc_cubethin import thin_cube

X = np.random.default_rng(0).normal(size=(2, 2000, 4))
POSTERIOR = xr.Dataset({"x": (("chain", "draw", "k"), X)})


def rows(thinned):
    return (2000 * thinned["source_chain"] + thinned["source_draw"]).values[0].tolist()


@pytest.mark.parametrize("M", [30, 31, 100, 3990])
@pytest.mark.parametrize("options", [{}, {"refine": False}, {"weights": "calibrated"}])
def test_it_includes_the_earlier_draws(M, options):
    first = thin_cube(POSTERIOR, M=30, random_seed=0)
    larger = thin_cube(POSTERIOR, M=M, keep=first, random_seed=1, **options)
    assert len(rows(larger)) == M
    assert set(rows(first)) <= set(rows(larger))
    assert M > 100 or len(set(rows(larger))) == M
    assert float(larger["cube_weight"].sum()) == pytest.approx(1)


def test_it_is_nearly_as_good_as_a_fresh_sample_even_after_a_poor_start():
    errors = []
    for seed in range(8):
        first = thin_cube(POSTERIOR, M=50, control_variates="none", refine=False, random_seed=seed)
        results = (
            thin_cube(POSTERIOR, M=120, scores={"x": -X}, keep=keep, random_seed=seed)
            for keep in (first, None)
        )
        errors.append([(r["x"].mean(["chain", "draw"]) ** 2).mean() for r in results])
    extended, fresh = np.mean(errors, axis=0)
    assert extended < 3 * fresh < 1e-4


def test_what_cannot_be_included_is_refused():
    first = thin_cube(POSTERIOR, M=30, random_seed=0)
    with pytest.raises(ValueError, match="more than M=20"):
        thin_cube(POSTERIOR, M=20, keep=first)
    with pytest.raises(ValueError, match="keep was not made from this idata"):
        thin_cube(POSTERIOR + 1, M=50, keep=first)
    with pytest.raises(ValueError, match="burn-in now"):
        thin_cube(POSTERIOR, M=50, keep=first, burn_in=1000)
