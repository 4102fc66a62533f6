"""Real output of PyMC's samplers, on PyTensor's default backend."""

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytest
import xarray as xr
from helpers import NEW, container, group, names_of, raw_summary, weighted_mean

from pymc_cubethin import CubeThinWarning, expectation
from pymc_cubethin.containers._trace import Trace
from pymc_cubethin.pipeline._matching import MatchedModel

pytestmark = pytest.mark.xdist_group("samplers")
Y = np.array([1.2, 0.4, 2.0])
RUN = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
CHAINS = RUN | {"tune": 300, "compute_convergence_checks": False}


def conjugate(prior_mean=0.0):
    """The posterior has mu ~ N(0.9, 1/4) and rate ~ Gamma(8, 3)."""
    with pm.Model(coords={"obs": ["c", "a", "b"]}) as model:
        mu, rate = pm.Normal("mu", prior_mean), pm.Gamma("rate", 3, 2)
        pm.Deterministic("product", mu * rate)
        pm.Normal("y", mu + pm.Data("shift", np.zeros(3), dims="obs"), observed=Y, dims="obs")
        pm.Poisson("count", rate, observed=5)
    return model


def assert_right(thinned):
    table = raw_summary(thinned).loc[["mu", "rate"]]
    np.testing.assert_allclose(table["mean"], [0.9, 8 / 3], atol=0.02)
    np.testing.assert_allclose(table["sd"], [0.5, 8**0.5 / 3], rtol=0.05)


@pytest.fixture(scope="module")
def model():
    return conjugate()


@pytest.fixture(scope="module")
def idata(model):
    return pm.sample(500, model=model, nuts_sampler="pymc", **CHAINS)


@pytest.mark.parametrize(
    "steps",
    [
        lambda m: pm.Metropolis(),
        lambda m: pm.Slice(),
        lambda m: pm.DEMetropolisZ(),
        lambda m: pm.HamiltonianMC(),
        lambda m: [pm.NUTS([m["mu"]]), pm.Slice([m["rate"]])],
    ],
    ids=["Metropolis", "Slice", "DEMetropolisZ", "HamiltonianMC", "compound"],
)
def test_step_methods(model, steps):
    with model:
        assert_right(az.thin_cube(pm.sample(800, step=steps(model), **CHAINS), random_seed=0))


def test_smc(model):
    idata = pm.sample_smc(500, model=model, compute_convergence_checks=False, **RUN)
    thinned = az.thin_cube(idata, model, random_seed=0)
    assert_right(thinned)
    assert group(thinned, "sample_stats").sizes == group(idata, "sample_stats").sizes


def test_nutpie_with_and_without_stored_gradients(model, no_compiling, tmp_path):
    compiled = nutpie.compile_pymc_model(model)
    idata = nutpie.sample(
        compiled, draws=500, chains=2, seed=1, store_gradient=True, progress_bar=False
    )
    bare = container(
        posterior=group(idata), sample_stats=group(idata, "sample_stats")[["logp", "depth"]]
    )
    evaluated = az.thin_cube(bare, model, random_seed=0)
    for stored in (idata, bare):
        with pytest.raises(ValueError, match="log density differs"):
            az.thin_cube(stored, conjugate(0.5))
    no_compiling()
    assert MatchedModel(model, Trace.read(idata), []).stored_scores is not None
    thinned = az.thin_cube(idata, conjugate(), random_seed=0)
    assert_right(thinned)
    np.testing.assert_allclose(
        *(group(r)["rate"].attrs["cube_estimate"] for r in (thinned, evaluated))
    )


def test_the_result_feeds_pymc(model, idata, tmp_path):
    thinned = az.thin_cube(idata, model, 100, random_seed=0)
    assert_right(thinned)
    with model:
        pm.sample_posterior_predictive(thinned, extend_inferencedata=True, random_seed=0)
        pm.sample_posterior_predictive(thinned, predictions=True, extend_inferencedata=True)
        pm.compute_log_likelihood(thinned)
        again = pm.compute_deterministics(group(thinned))
    np.testing.assert_allclose(again["product"], group(thinned)["product"])
    assert expectation(thinned, again).mean["product"] == pytest.approx(
        weighted_mean(thinned, "product")
    )
    thinned.to_netcdf(tmp_path / "thinned.nc")
    saved = az.from_netcdf(tmp_path / "thinned.nc")
    assert names_of(saved) == names_of(thinned)
    for name in ("posterior_predictive", "predictions", "log_likelihood"):
        table = raw_summary(saved, group=name, var_names="y")
        np.testing.assert_allclose(table["mean"], group(thinned, name)["y"].mean(["chain", "draw"]))
        assert "ess_bulk" not in table


def test_changed_data_is_restored_or_an_error(idata, no_compiling):
    changed = conjugate()
    pm.set_data({"shift": [0, 0, 1.0]}, changed)
    no_compiling()
    assert_right(az.thin_cube(idata, changed, random_seed=0))
    edited = xr.Dataset({"y": ("obs", Y[::-1])}, {"obs": ["c", "a", "b"]})
    with pytest.raises(ValueError, match="'y' differs from idata.observed_data"):
        az.thin_cube(container(posterior=group(idata), observed_data=edited), conjugate())


@pytest.mark.usefixtures("uncompiled")
def test_another_model_is_an_error_or_a_warning(idata):
    other = conjugate(2.0)
    with pytest.raises(ValueError, match="log density differs"):
        az.thin_cube(idata, other)
    with pytest.warns(CubeThinWarning, match="'mu' do not have mean zero"):
        thinned = az.thin_cube(container(posterior=group(idata)), other, random_seed=0)
    assert weighted_mean(thinned, "mu") == pytest.approx(0.9, abs=0.06)


@pytest.mark.skipif(not NEW, reason="stores are read lazily on the new stack")
def test_zarr_trace(model, tmp_path):
    from pymc.backends.zarr import ZarrTrace

    trace = ZarrTrace(store=str(tmp_path / "trace.zarr"), draws_per_chunk=150)
    pm.sample(300, model=model, trace=trace, nuts_sampler="pymc", **CHAINS)
    opened = xr.open_datatree(tmp_path / "trace.zarr", engine="zarr", chunks={})
    thinned = az.thin_cube(opened, model, random_seed=0)
    assert_right(thinned)
    assert not any(name.startswith(("_", "warmup")) for name in names_of(thinned))


@pytest.mark.usefixtures("uncompiled")
def test_a_variational_fit_gets_no_error_bar():
    with conjugate():
        fitted = pm.fit(50, progressbar=False, random_seed=1).sample(500, random_seed=1)
        with pytest.warns(CubeThinWarning, match="not draws of the posterior.*pm.fit") as seen:
            thinned = az.thin_cube(fitted, random_seed=0)
    assert "\n" not in str(seen.pop(CubeThinWarning).message)
    ours, theirs = raw_summary(thinned), raw_summary(fitted, kind="stats")
    assert np.isinf(ours["mcse_mean"]).all()
    assert (abs(ours["mean"] - theirs["mean"]) < 0.02 * theirs["sd"]).all()
