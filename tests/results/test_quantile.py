"""Quantiles, and their error bars against theory and against known truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_cubethin as ct
from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core.statistics._agreement import agreement_p_value

LEVELS = np.array([0.055, 0.5, 0.945])


def normals(seed, n=4000, d=3):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, d))).add_prefix("x")


def asymptotic_error(n):
    return np.sqrt(LEVELS * (1 - LEVELS) / n) / stats.norm.pdf(stats.norm.ppf(LEVELS))


def test_an_exact_emulator_leaves_the_error_of_the_chains():
    draws = normals(0, 40_000)
    kept = ct.thin_cube(draws, random_seed=0)
    band = ct.emulate(draws, kept, kept["x0"].rename("y"), random_seed=0)
    value, se = ct.quantile(band, "y", LEVELS)
    assert value.dims == se.dims == ("quantile",)
    assert np.allclose(value, draws["x0"].quantile(LEVELS), atol=1e-3)
    assert np.allclose(se, asymptotic_error(40_000), rtol=0.35)
    assert "Longer chains would help most" in ct.describe(band)

    # Nothing vouches for a function of the outputs but the number of runs.
    bent = band["y"] + np.exp(band["y"]) / 100
    assert (ct.quantile(band, bent, LEVELS).se > asymptotic_error(100)).all()


def test_slow_chains_widen_it():
    slow = normals(0, 1000).loc[np.arange(1000).repeat(16)].reset_index(drop=True)
    kept = ct.thin_cube(slow, random_seed=0)
    for result in (
        ct.emulate(slow, kept, kept[["x0"]]),
        ct.reweight(slow, control_variates="none"),
    ):
        ratios = ct.quantile(result, "x0", LEVELS).se / asymptotic_error(1000)
        assert float(ratios.mean()) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("noise", [0.3, 1, 5])
def test_it_covers_the_truth_and_is_not_far_too_wide(noise):
    truth = stats.norm.ppf(LEVELS)[:, None] * np.hypot(1, noise)
    errors = {"kept": [], "emulated": []}
    for seed in range(8):
        draws = normals(seed)
        kept = ct.thin_cube(draws, random_seed=seed)
        runs = np.tile(kept[["x0", "x1", "x2"]], 4)
        runs += noise * np.random.default_rng(100 + seed).normal(size=runs.shape)
        with warnings.catch_warnings(action="ignore", category=CubeThinWarning):
            band = ct.emulate(draws, kept, runs, random_seed=seed)
        for name, result, values in (("kept", kept, runs), ("emulated", band, "values")):
            value, se = ct.quantile(result, values, LEVELS)
            errors[name].append([value.values - truth, se.values])
    for name, pairs in errors.items():
        error, se = np.swapaxes(pairs, 0, 1)
        assert np.mean(np.abs(error) < 1.96 * se) > 0.9
        assert name == "kept" or np.median(se) < 2 * np.sqrt(np.mean(error**2))
    assert "More runs would help most" in ct.describe(band)


def test_error_bars_follow_a_selection_and_a_file(tmp_path):
    draws = normals(0)
    kept = ct.thin_cube(draws, random_seed=0)
    noise = np.random.default_rng(1).normal(size=(100, 3)) * [0, 0.2, 0.5]
    runs = xr.DataArray(kept[["x0"]].to_numpy() + noise, {"index": kept.index, "k": list("abc")})
    band = ct.emulate(draws, kept, runs.rename("y"))
    band.to_netcdf(tmp_path / "band.nc")
    back = xr.load_dataset(tmp_path / "band.nc").sel(k=["c", "a"])
    whole = ct.quantile(band, None, 0.9).se
    xr.testing.assert_allclose(ct.quantile(back, ["y"], 0.9).se, whole.sel(k=["c", "a"]))
    assert whole["y"].sel(k="c") > 2 * whole["y"].sel(k="a")


def test_it_uses_the_weights():
    draws = normals(0, 20_000, 1)
    weighted = ct.reweight(draws, sample_weights=np.exp(draws["x0"] / 2))
    value, se = ct.quantile(weighted, weighted[["x0"]], LEVELS)
    assert (abs(value["x0"] - 0.5 - stats.norm.ppf(LEVELS)) < 2 * se["x0"]).all()


def test_what_the_draws_cannot_show_has_no_finite_error_bar():
    kept = ct.thin_cube(normals(0), random_seed=0)
    with pytest.warns(CubeThinWarning, match="100 draws cannot show the quantiles '0.999'"):
        assert np.isinf(ct.quantile(kept, "x0", [0.5, 0.999]).se).values.tolist() == [False, True]
    with pytest.raises(ValueError, match="Divide percentages"):
        ct.quantile(kept, "x0", [5, 95])


def test_a_difference_that_is_mostly_the_emulators_error_is_named():
    draws = normals(0)
    kept = ct.thin_cube(draws, random_seed=0)
    base = 30 * kept["x0"] + 8 * np.sin(5 * kept["x1"])
    runs = pd.DataFrame({"base": base, "new": base + np.exp(kept["x2"] / 3)})
    band = ct.emulate(draws, kept, runs, random_seed=0)
    ct.quantile(band, band["new"] + band["base"], LEVELS)

    # Errors of this size in one output are small for it, and swamp the difference.
    errors = np.random.default_rng(0).normal(size=band["new"].shape) * ~band["cube_was_run"]
    gain = band["new"] + errors - band["base"]
    with pytest.warns(CubeThinWarning, match="runs contradict the emulated draws"):
        ct.quantile(band, gain, LEVELS)
    with pytest.warns(CubeThinWarning, match="runs contradict the emulated draws"):
        ct.expectation(band, gain < 0)


@pytest.mark.parametrize("decimals", [0, 9])
def test_runs_at_random_seldom_contradict_their_own_distribution(decimals):
    rng = np.random.default_rng(0)
    was_run = np.arange(2000) < 100
    samples = rng.normal(size=(500, 2000)).round(decimals)
    p_values = [agreement_p_value(x, np.ones(2000), was_run) for x in samples]
    assert np.mean(np.array(p_values) < 0.05) < 0.05
