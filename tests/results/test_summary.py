import importlib
import pickle
import subprocess
import sys
from functools import partialmethod

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import NEW, container, gaussian_run, group, idata_of, raw_summary, signed_result
from hypothesis import given
from hypothesis import strategies as st

import pymc_cubethin
from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core.statistics import _quantiles

ORIGINAL = az.summary.__wrapped__
STATS = [
    {},
    {"var_names": ["theta"], "coords": {"school": ["a", "b"]}},
    {"var_names": "^m", "filter_vars": "regex"},
    {"var_names": ["~theta"], "round_to": 3},
    {"round_to": "none", "skipna": True},
    *(
        [{"ci_kind": "hdi", "ci_prob": 0.8}, {"ci_prob": 0.5}, {"kind": "stats_median"}]
        if NEW
        else [{"hdi_prob": 0.8}, {"stat_focus": "median"}, {"labeller": az.labels.DimIdxLabeller()}]
    ),
]


@pytest.fixture(scope="module")
def run():
    idata, scores = gaussian_run()
    return idata, az.thin_cube(idata, M=100, control_variates=scores, random_seed=0)


@pytest.fixture(scope="module")
def signed():
    with pytest.warns(CubeThinWarning, match='negative weight.*ignore.*weights="positive"') as seen:
        _, thinned = signed_result()
    assert len(seen) == 1
    return thinned


@pytest.mark.parametrize("fmt", ["wide", "long", "xarray"])
@pytest.mark.parametrize("options", STATS)
def test_equal_weights_give_arvizs_own_numbers(run, options, fmt, monkeypatch):
    early = az.__version__.startswith(("1.1.", "1.2."))
    if early:  # its sd divides by n, and ours by n - 1
        monkeypatch.setattr(xr.Dataset, "std", partialmethod(xr.Dataset.std, ddof=1))
    plain = group(run[1]).reset_coords(drop=True).drop_attrs()
    options = {"kind": "stats", "fmt": fmt} | options
    if early and options.get("ci_kind") == "hdi":
        # There, ArviZ's summary puts the equal-tailed interval under the HDI's name.
        found = raw_summary(run[1], ci_kind="hdi", ci_prob=0.8).loc["mu"].iloc[2:4]
        return np.testing.assert_allclose(found, az.hdi(plain, prob=0.8)["mu"])
    ours, theirs = az.summary(run[1], **options), ORIGINAL(plain, **options)
    assert type(ours) is type(theirs)
    if fmt == "xarray":
        xr.testing.assert_allclose(ours, theirs, check_dim_order=False)
    else:
        pd.testing.assert_frame_equal(ours, theirs, check_like=fmt == "long")
        assert fmt == "long" or str(ours) == str(theirs)


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=40), st.floats(0, 1))
def test_equal_weights_give_numpys_quantiles(values, level):
    x = np.array([values], dtype=float)
    (found,) = _quantiles.quantiles(x, np.full(x.shape, 1 / x.size), [level])
    assert found[0] == pytest.approx(np.quantile(x, level), abs=1e-7)


def test_unequal_weights_recover_the_target():
    x = np.random.default_rng(0).uniform(-6, 6, (1, 200_000))
    w = np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum()
    np.testing.assert_allclose(
        np.ravel(_quantiles.quantiles(x, w, [0.025, 0.5])), [-1.96, 0], atol=0.02
    )
    np.testing.assert_allclose(np.ravel(_quantiles.hdi(x, w, 0.95)), [-1.96, 1.96], atol=0.06)


@pytest.mark.filterwarnings("ignore:The signed variance")
def test_signed_weights_and_slices(signed):
    for part in (signed, signed.isel(draw=slice(5, 50)), signed.sel(draw=np.arange(0, 60, 2))):
        posterior = group(part)
        w, x = posterior["cube_weight"].values[0], posterior["mu"].values[0]
        row = raw_summary(part).loc["mu"]
        assert row["mean"] == pytest.approx(w @ x / w.sum())
        assert row.iloc[2] <= row.iloc[3]
    for form in (group(signed), group(signed).sel(chain=0), az.extract(signed), signed.posterior):
        pd.testing.assert_frame_equal(raw_summary(form), raw_summary(signed))


def test_diagnostics_are_the_sources(run):
    idata, thinned = run
    table = raw_summary(thinned)
    assert set(table.columns[4:]) == {"mcse_mean", "ess_mean", "r_hat"}
    r_hat = az.rhat(group(idata))
    np.testing.assert_allclose(table["r_hat"], [r_hat["mu"], *r_hat["theta"]])
    # The scores of a Gaussian make the chain's estimate exact, so only the thinning errs.
    np.testing.assert_allclose(table["mcse_mean"], np.abs(table["mean"] - [0, 1, 1, 1]), atol=1e-9)
    np.testing.assert_allclose(table["ess_mean"], (table["sd"] / table["mcse_mean"]) ** 2)


def test_error_bars_follow_labels_and_not_arithmetic(run):
    posterior, table = group(run[1]), raw_summary(run[1])
    part = raw_summary(posterior.sel(school=["a", "b"]))
    pd.testing.assert_frame_equal(part, table.loc[part.index])
    single = raw_summary(posterior.sel(school="c"), var_names="theta")
    np.testing.assert_allclose(single.iloc[0], table.loc["theta[c]"])
    with xr.set_options(keep_attrs=True):
        derived = posterior.assign(twice=2 * posterior["mu"])
        changed = posterior.assign(mu=2 * posterior["mu"] + 5)
    with pytest.warns(CubeThinWarning, match="NaN for 'twice': their values"):
        assert np.isnan(raw_summary(derived).loc["twice", "r_hat"])
    with pytest.warns(CubeThinWarning, match="NaN for 'mu': their values"):
        assert np.isnan(raw_summary(changed).loc["mu", "mcse_mean"])
    half = raw_summary(posterior.isel(draw=slice(50)))
    assert half.loc["mu", "mcse_mean"] == pytest.approx(abs(half.loc["mu", "mean"]))


def test_thinning_does_not_hide_chains_that_disagree():
    z = np.random.default_rng(0).normal(size=(2, 300))
    with pytest.warns(CubeThinWarning, match=r"R-hat is high \(1.83 for 'x'\)"):
        thinned = az.thin_cube(idata_of({"x": z + [[0], [5]]}), M=50, control_variates=z)
    assert raw_summary(thinned).loc["x", "r_hat"] > 1.5


def test_wide_variables_have_no_error_bars():
    z = np.random.default_rng(1).normal(size=(2, 100))
    idata = idata_of({"x": z, "wide": z[..., None] * np.linspace(1, 2, 10_000)})
    thinned = az.thin_cube(idata, M=20, control_variates=z, random_seed=0)
    with pytest.warns(CubeThinWarning, match="NaN for 'wide'.*limit of 2000"):
        table = raw_summary(thinned, fmt="xarray")
    found = table.sel({"summary" if NEW else "metric": "mcse_mean"})
    assert found["wide"].isnull().all()
    assert found["x"].notnull()


def test_signed_edges(signed):
    posterior = group(signed)
    w = posterior["cube_weight"].values[0]
    with pytest.raises(ValueError, match="sum to 0"):
        az.summary(posterior.isel(draw=[w.argmin(), w.argmax()]))
    spike = posterior.assign(spike=(posterior["cube_weight"] < 0) * 1.0)[["spike"]]
    with pytest.warns(CubeThinWarning, match="variance of 'spike' is below zero") as seen:
        assert np.isnan(raw_summary(spike).loc["spike", "sd"])
    assert seen[0].filename.endswith("helpers.py")
    with pytest.raises(ValueError, match="'cube_weight' was dropped"):
        az.summary(posterior.reset_coords(drop=True))


def test_nan_is_shown_or_skipped(run):
    posterior = group(run[1])
    holed = posterior.assign(mu=posterior["mu"].where(posterior["draw"] >= 10))
    assert raw_summary(holed, kind="stats").loc["mu"].isna().all()
    expected = raw_summary(posterior.isel(draw=slice(10, None)), kind="stats").loc["mu"]
    np.testing.assert_allclose(raw_summary(holed, kind="stats", skipna=True).loc["mu"], expected)


@pytest.mark.parametrize(
    "options",
    [{"sample_dims": "draw"}, {"kind": "most"}, {"ci_prob": 2}, {"ci_kind": "box"}, {"fmt": "tall"}]
    if NEW
    else [{"stat_funcs": [np.max]}, {"circ_var_names": ["mu"]}, {"extend": False}, {"hdi_prob": 2}],
)
def test_what_cannot_be_honoured_raises(run, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        az.summary(run[1], **options)


def test_unweighted_input_goes_to_arviz(run):
    idata, thinned = run
    pd.testing.assert_frame_equal(pymc_cubethin.summary(idata), ORIGINAL(idata))
    both = container(posterior=group(thinned), prior=group(idata))
    pd.testing.assert_frame_equal(az.summary(both, group="prior"), ORIGINAL(idata))


def test_importing_twice_wraps_once():
    before = az.summary
    importlib.reload(pymc_cubethin)
    assert az.summary is before
    assert not hasattr(ORIGINAL, "_cubethin_original")
    assert pickle.loads(pickle.dumps(az.summary)) is az.summary


@pytest.mark.parametrize(
    "imports", ["pymc as pm; pm.summary; import pymc_cubethin", "pymc_cubethin, pymc as pm"]
)
def test_every_name_is_wrapped_in_either_import_order(imports):
    other = "__import__('arviz_stats').summary" if NEW else "az.stats.summary"
    code = f"import {imports}; import arviz as az; assert az.summary._cubethin_original; "
    code += f"assert az.summary is pm.summary is pm.stats.summary is {other}"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_file_name_or_a_dictionary_is_weighted_too(signed, tmp_path):
    signed.to_netcdf(tmp_path / "signed.nc", engine="h5netcdf")
    for form in (str(tmp_path / "signed.nc"), dict(group(signed).data_vars)):
        pd.testing.assert_frame_equal(raw_summary(form), raw_summary(signed))


def test_joined_results_do_not_borrow_the_first_ones_diagnostics(run):
    first = group(run[1])
    second = first.assign(mu=first["mu"] + 10).assign_coords(chain=[1])
    with pytest.warns(CubeThinWarning, match="join several"):
        row = raw_summary(xr.concat([first, second], "chain")).loc["mu"]
    assert row["mean"] == pytest.approx(5, abs=0.01)
    assert row[["r_hat", "mcse_mean"]].isna().all()


def test_an_event_that_no_kept_draw_shows_has_an_error_bar():
    z = np.random.default_rng(0).normal(size=(2, 1000))
    idata = idata_of({"z": z, "rare": z == z.max()})
    row = raw_summary(az.thin_cube(idata, M=20, control_variates=z, random_seed=0)).loc["rare"]
    assert row["mean"] == 0
    assert 1 / 4000 < row["mcse_mean"] < 1 / 1000


def test_a_single_chain_has_no_r_hat():
    idata, scores = gaussian_run(shape=(1, 500))
    table = raw_summary(az.thin_cube(idata, M=20, control_variates=scores))
    assert table["r_hat"].isna().all()
    assert table["mcse_mean"].notna().all()
