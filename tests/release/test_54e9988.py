"""What release 54e9988 offered and saved. Nothing here may change, nor be made again."""

import dataclasses
import hashlib
import inspect
import pickle
from pathlib import Path

import arviz as az
import numpy as np
import pytest
from helpers import gaussian_run, group, names_of, raw_summary

import pymc_cubethin
from pymc_cubethin import core

HERE = Path(__file__).parent
SAVED = HERE.parent / "inference" / "format1.nc"
WEIGHING = "control_variates='auto', conditional_means=None, weights='signed', burn_in='auto'"
TWO_SAMPLES = "draws, reference, weights=None, reference_weights=None"
SIGNATURES = {
    "thin_cube": f"idata, model=None, M=100, *, {WEIGHING}, refine=True, var_names=None, "
    "random_seed=None, progressbar=True",
    "reweight": f"idata, model=None, *, {WEIGHING}, progressbar=True",
    "summary": "data, *args, **kwargs",
    "expectation": "thinned, values",
    "compare": "idata, thinned, model=None, *, var_names=None",
    "plot_thinned": "idata, thinned, *, var_names=None, ax=None",
    "plot_weights": "reweighted, *, var_names=None, ax=None",
    "core.thin": f"draws, M, *, scores=None, {WEIGHING}, refine=True, random_seed=None",
    "core.cube_sample": "probabilities, balance, *, landing='auto', random_seed=None",
    "core.regression_weights": "control_variates",
    "core.energy_distance": TWO_SAMPLES,
    "core.star_discrepancy": f"{TWO_SAMPLES}, *, boxes=1000, random_seed=0",
    "core.kernel_stein_discrepancy": "draws, scores, weights=None, *, length_scale=None",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_call_still_binds_the_same_way(name):
    module, short = core if "." in name else pymc_cubethin, name.split(".")[-1]
    assert short in module.__all__
    then = inspect.signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    now = inspect.signature(getattr(module, short)).parameters
    for position, old in enumerate(then.values()):
        assert (now[old.name].kind, now[old.name].default) == (old.kind, old.default)
        assert old.kind is old.KEYWORD_ONLY or list(now).index(old.name) == position
    assert all(new.default is not new.empty for key, new in now.items() if key not in then)


def test_the_other_names():
    assert az.thin_cube is pymc_cubethin.thin_cube
    assert pymc_cubethin.CubeThinWarning is core.CubeThinWarning
    assert issubclass(core.CubeThinWarning, UserWarning)
    assert {"core", "CubeThinWarning"} <= set(pymc_cubethin.__all__)
    assert {"ThinResult", "CubeThinWarning"} <= set(core.__all__)
    assert isinstance(pymc_cubethin.__version__, str)


def test_pickled_results_load():
    result, expected = pickle.loads((HERE / "54e9988.pickle").read_bytes())
    assert type(result) is core.ThinResult
    fields = dataclasses.astuple(result)
    assert fields[0].tolist() == [77, 81, 146, 218, 347]
    assert fields[1].tolist() == [0.2] * 5
    assert fields[2] == result.omega == 1.0005880062198265
    assert result.burn_in.tolist() == [0, 0]
    assert result.control_variates == "score + squares + diagonal + bumps"
    assert result.n_control_variates == 10
    np.testing.assert_allclose([result.estimate, result.mcse], [[0, 0], [0.02016, 0.0087]], 0, 1e-5)
    assert core.ThinResult(*fields[:8]).mcse is fields[7]

    mean, se = expected
    assert (mean is expected.mean, se is expected.se) == (True, True)
    np.testing.assert_allclose(expected, [[4, 5], [1.41746574] * 2])
    assert type(expected) is type(pymc_cubethin.expectation(az.from_netcdf(SAVED), np.ones(60)))


@pytest.mark.filterwarnings("ignore:Plain thinning looks better")
def test_the_saved_file_opens_whole():
    assert hashlib.sha256(SAVED.read_bytes()).hexdigest().startswith("ac4464699d61678a0717dd39")
    saved = az.from_netcdf(SAVED)
    posterior, table = group(saved), raw_summary(saved)
    assert posterior.attrs["cube_format"] == 1
    assert names_of(saved) == {"posterior"}
    assert {"cube_weight", "source_chain", "source_draw"} <= set(posterior.coords)
    weights = posterior.attrs["cube_weights"]
    assert weights.min() < 0
    assert table.loc["mu", "mean"] == pytest.approx(weights @ posterior["mu"].values[0])
    source = gaussian_run(shape=(2, 100))[0]
    r_hat = az.rhat(group(source))["theta"].sel(school="a")
    assert table.loc["theta[a]", "r_hat"] == pytest.approx(r_hat)
    assert table.loc["mu", "mcse_mean"] == pytest.approx(abs(table.loc["mu", "mean"] - 0.45))
    then = {
        "mu": [0.458046, 0.862070, 0.008046, 0.998818],
        "theta[b]": [1.434455, 0.839572, 0.015545, 1.001586],
        "theta[c]": [1.413085, 0.917435, 0.036915, 0.998868],
        "theta[a]": [1.453016, 0.910845, 0.003016, 1.022141],
    }
    found = table.loc[list(then), ["mean", "sd", "mcse_mean", "r_hat"]]
    np.testing.assert_allclose(found, list(then.values()), atol=1e-6)
    assert np.isfinite(pymc_cubethin.compare(source, saved)["mean_error"]).all()
