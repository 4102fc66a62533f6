"""What release 3f31b6d offered and saved. Nothing here may change, nor be made again.

The folder `3f31b6d` holds what that commit returned from the functions in `PROGRAMS`, the tables
and texts that it made of them, and a pickle of its three result classes.
"""

import hashlib
import inspect
import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import container, dataset, group, idata_of, raw_summary
from scipy.special import expit
from targets import LOG_GAMMA_MEAN, log_gamma

import pymc_cubethin
from pymc_cubethin import core

SAVED = Path(__file__).parent / "3f31b6d"
WEIGHING = (
    "scores=None, control_variates='auto', conditional_means=None, weights='signed', burn_in='auto'"
)
SIGNATURES = {
    "thin_cube": f"idata, model=None, M=100, *, {WEIGHING}, quantities=None, refine=True, "
    "var_names=None, random_seed=None, progressbar=True",
    "reweight": f"idata, model=None, *, {WEIGHING}, progressbar=True",
    "describe": "thinned",
    "emulate": "idata, thinned, values, *, var_names=None, random_seed=None",
    "plot_emulated": "emulated, *, var_names=None, ax=None",
    "core.thin": f"draws, M, *, {WEIGHING}, quantities=None, refine=True, random_seed=None",
}
COLUMNS = ["mean", "sd", "mcse_mean", "r_hat"]

X, SCORES = log_gamma(0, (2, 300, 2))
IDATA = idata_of({"x": X}, {"x": ["k"]}, {"k": ["b", "a"]})
TIMES = [0.5, 1.0, 2.0]


def calibrated():
    return az.thin_cube(IDATA, M=40, scores={"x": SCORES}, weights="calibrated", random_seed=0)


def reweighted():
    x = X.copy()
    x[1, :20] -= np.linspace(30, 0, 20)[:, None]
    return pymc_cubethin.reweight(
        idata_of({"x": x}), scores=lambda posterior: {"x": 3 - np.exp(posterior["x"])}
    )


def switch_model():
    """Return a model with P(on) = 0.3 and level ~ N(2 on, 1), and exact draws of it."""
    with pm.Model() as model:
        pm.Normal("level", 2 * pm.Bernoulli("on", 0.3))
    rng = np.random.default_rng(0)
    on = rng.binomial(1, 0.3, (2, 500))
    return model, idata_of({"on": on, "level": rng.normal(2 * on)})


def derived():
    model, idata = switch_model()
    return az.thin_cube(idata, model, 50, conditional_means="auto", random_seed=0)


def growth(posterior):
    times = xr.DataArray(TIMES, {"t": TIMES})
    return np.exp(times * posterior["x"].sel(k="a", drop=True) / 2).rename("size")


def emulated():
    thinned = az.thin_cube(IDATA, M=40, control_variates="none", random_seed=0)
    return pymc_cubethin.emulate(IDATA, thinned, growth, var_names="x", random_seed=0)


PROGRAMS = {program.__name__: program for program in (calibrated, reweighted, derived, emulated)}


def saved(name):
    path = SAVED / f"{name}.nc"
    return xr.load_dataset(path, engine="h5netcdf") if name == "emulated" else az.from_netcdf(path)


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_call_still_binds_the_same_way(name):
    module = core if "." in name else pymc_cubethin
    short = name.split(".")[-1]
    assert short in module.__all__
    then = inspect.signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    now = inspect.signature(getattr(module, short)).parameters
    for position, old in enumerate(then.values()):
        assert (now[old.name].kind, now[old.name].default) == (old.kind, old.default)
        assert old.kind is old.KEYWORD_ONLY or list(now).index(old.name) == position
    assert all(new.default is not new.empty for key, new in now.items() if key not in then)


def test_the_fixtures_are_the_releases_own():
    contents = b"".join(path.read_bytes() for path in sorted(SAVED.iterdir()))
    assert hashlib.sha256(contents).hexdigest().startswith("8428c1c99ea3afd783642575")


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_saved_result_opens_whole(name):
    then = json.loads((SAVED / "read.json").read_text(encoding="utf-8"))[name]
    result = saved(name)
    table = raw_summary(result).loc[then["rows"], COLUMNS]
    expected = pd.DataFrame(then["table"], then["rows"], COLUMNS)
    pd.testing.assert_frame_equal(table, expected, rtol=0.02, check_frame_type=False)
    stored = ["mean", "mcse_mean", "r_hat"]  # an sd is computed anew, and may have another divisor
    np.testing.assert_allclose(table[stored], expected[stored], rtol=1e-6)
    assert pymc_cubethin.describe(result).splitlines()[0] == then["first line"]
    mean, se = pymc_cubethin.expectation(result, np.arange(group(result)["cube_weight"].size))
    np.testing.assert_allclose([mean, se], then["expectation"])


def test_saved_results_go_on_into_other_calls():
    assert "derived conditional means of 'on'" in pymc_cubethin.describe(saved("derived"))
    assert len(pymc_cubethin.plot_emulated(saved("emulated"))) == len(TIMES)
    assert len(pymc_cubethin.plot_weights(saved("reweighted"))) == 2
    again = pymc_cubethin.emulate(IDATA, saved("calibrated"), growth, random_seed=0)
    np.testing.assert_allclose(again["size"], growth(group(IDATA)).transpose(..., "t"), rtol=1e-2)


def test_pickled_results_load():
    result, expected, comparison = pickle.loads((SAVED / "results.pickle").read_bytes())
    assert type(result) is core.ThinResult
    assert result.weights @ X.reshape(-1, 2)[result.indices] == pytest.approx(result.estimate, 1e-2)
    assert type(expected) is type(pymc_cubethin.expectation(calibrated(), np.arange(40)))
    assert expected.mean == pytest.approx(group(saved("calibrated")).attrs["cube_weights"][0])
    assert comparison is type(pymc_cubethin.compare(IDATA, saved("calibrated")))


@pytest.mark.parametrize("program", [calibrated, reweighted])
def test_scores_and_unequal_weights(program):
    result = program()
    assert np.ptp(group(result)["cube_weight"].values) > 0
    np.testing.assert_allclose(raw_summary(result)["mean"], LOG_GAMMA_MEAN, atol=2e-3)


@pytest.mark.parametrize("name", ["none", "cubic", "quartic"])
def test_the_new_sets(name):
    exact = X.mean((0, 1)) if name == "none" else LOG_GAMMA_MEAN
    result = pymc_cubethin.reweight(IDATA, scores={"x": SCORES}, control_variates=name)
    np.testing.assert_allclose(raw_summary(result)["mean"], exact, atol=3e-3)
    thinned = core.thin(
        X, 40, scores=SCORES, control_variates=name, weights="calibrated", random_seed=0
    )
    np.testing.assert_allclose(thinned.estimate, exact, atol=3e-3)


def test_scores_along_unconstrained_draws():
    idata = container(
        posterior=dataset({"rate": np.exp(X)}), unconstrained_posterior=dataset({"x": X})
    )
    result = pymc_cubethin.reweight(idata, scores={"x": SCORES})
    np.testing.assert_allclose(raw_summary(result)["mean"], 3)


def test_quantities():
    rough = np.sin(5 * X.sum(-1))
    for given in (rough, {"rough": rough}, [lambda posterior: np.sin(5 * posterior["x"].sum("k"))]):
        kept = group(az.thin_cube(IDATA, M=60, quantities=given, random_seed=0))
        assert np.sin(5 * kept["x"].sum("k")).mean() == pytest.approx(rough.mean(), abs=0.02)
    result = core.thin(X, 60, quantities=rough, random_seed=0)
    assert rough.ravel()[result.indices].mean() == pytest.approx(rough.mean(), abs=0.02)


@pytest.mark.parametrize("means", ["auto", {"on": "auto"}, None])
def test_derived_means_from_an_object_that_holds_the_model(means):
    model, idata = switch_model()
    holder = SimpleNamespace(model=model)
    result = pymc_cubethin.reweight(idata, holder, conditional_means=means, progressbar=False)
    assert "derived conditional means of 'on'" in pymc_cubethin.describe(result)
    level = group(idata)["level"].values.ravel()
    rao_blackwell = expit(np.log(0.3 / 0.7) + 2 * level - 2)
    weights = group(result)["cube_weight"].values.ravel()
    assert raw_summary(result).loc["on", "mean"] == pytest.approx(weights @ rao_blackwell)


def test_emulate_and_its_plot():
    import matplotlib.pyplot as plt

    result = emulated()
    assert result["size"].dims == ("chain", "draw", "t")
    assert (result["size_r2"] > 0.999).all()
    np.testing.assert_allclose(result["size"], growth(group(IDATA)).transpose(..., "t"), rtol=1e-2)
    _, axes = plt.subplots(1, 3)
    assert list(pymc_cubethin.plot_emulated(result, var_names="size", ax=axes)) == list(axes)
    plt.close("all")


def test_a_dataframe_of_runs_is_taken_by_position():
    thinned = calibrated()
    runs = pd.DataFrame(2 * group(thinned)["x"].values[0], columns=["first", "second"])
    result = pymc_cubethin.emulate(IDATA, thinned, runs, random_seed=0)
    np.testing.assert_allclose(result["values"], 2 * X, atol=1e-3)
    mean, _ = pymc_cubethin.expectation(thinned, runs)
    np.testing.assert_allclose(mean, 2 * LOG_GAMMA_MEAN, atol=4e-3)
