"""Models as libraries and people leave them after sampling."""

from types import SimpleNamespace

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from helpers import container, dataset, group, weighted_mean
from pymc.backends.arviz import find_constants, find_observations
from scipy import stats

from pymc_cubethin import CubeThinWarning, describe, reweight

pytestmark = pytest.mark.usefixtures("uncompiled")
X, Y, WHO = np.array([1.0, -1, 2]), np.array([2.0, 0, 3]), ["c", "a", "b"]
MEAN, SD = X @ Y / (1 + X @ X), (1 + X @ X) ** -0.5
B = np.random.default_rng(0).normal(MEAN, SD, (2, 200))


def regression():
    with pm.Model(coords={"who": WHO}) as model:
        x, y = pm.Data("x", X, dims="who"), pm.Data("y_data", Y, dims="who")
        pm.Normal("y", pm.Normal("b") * x, observed=y, dims="who")
    return model


def run_of(model, lp=True, without=(), **more):
    """What NUTS would have stored."""
    groups = {"constant_data": find_constants(model), "observed_data": find_observations(model)}
    groups = {
        name: xr.Dataset({k: ("who", v.copy()) for k, v in data.items()}, {"who": WHO})
        for name, data in groups.items()
    }
    if lp:
        groups["sample_stats"] = dataset({"lp": stats.norm.logpdf(B, MEAN, SD), "depth": 0 * B})
    groups = {name: data for name, data in groups.items() if name not in without}
    return container(posterior=dataset({"b": B, **more}), **groups)


def assert_exact(idata, model):
    result = reweight(idata, model)
    assert weighted_mean(result, "b") == pytest.approx(MEAN, abs=1e-9)
    return describe(result)


@pytest.mark.parametrize("lp", [True, False])
def test_a_forecast_that_was_added_is_ignored(lp):
    idata = run_of(model := regression(), lp)
    with model:
        level = pm.Normal("level", model["b"], pm.HalfNormal("drift"))
        pm.Normal("future", level, observed=[9.0])
        pm.Normal("again", model["b"], observed=[9.0])
        pm.CustomDist("simulated", level, random=lambda level, rng, size: level)
    assert "Ignored 'drift', 'level', 'simulated', 'future', 'again'" in assert_exact(idata, model)


def test_a_forecast_does_not_hide_other_data():
    pm.set_data({"x": 1.02 * X}, model := regression())
    with model:
        pm.Normal("level", model["b"])
    with pytest.raises(ValueError, match="not from this model.*prediction may have overwritten"):
        reweight(run_of(model), model)


def test_a_forecast_that_was_sampled_and_not_stored_may_explain_the_stored_density():
    with regression() as model:
        pm.Normal("level", model["b"])
    lp = stats.norm.logpdf(B, MEAN, SD) - np.random.default_rng(1).normal(size=B.shape) ** 2 / 2
    idata = container(posterior=dataset({"b": B}), sample_stats=dataset({"lp": lp, "depth": 0 * B}))
    with pytest.warns(CubeThinWarning, match="if 'level' was sampled and not stored"):
        assert_exact(idata, model)


def test_observed_data_that_was_only_dropped_from_the_run_still_counts():
    idata = run_of(model := regression())
    other = group(idata, "observed_data").rename(y="other")
    stats_ = group(idata, "sample_stats")
    assert_exact(container(posterior=group(idata), sample_stats=stats_, observed_data=other), model)


@pytest.mark.parametrize(
    "tie",
    [
        lambda b, u: pm.Normal("w", u),
        lambda b, u: pm.Potential("p", b * u),
        lambda b, u: pm.Potential("p", -(pm.Normal("child", u + b) ** 2)),
    ],
)
def test_a_missing_variable_that_the_rest_feels_is_an_error(tie):
    idata = run_of(model := regression(), w=B)
    with model:
        tie(model["b"], pm.Normal("u"))
    with pytest.raises(ValueError, match="'u'.* is in the model but not in idata.posterior"):
        reweight(idata, model)


@pytest.mark.parametrize("lp", [True, False])
@pytest.mark.parametrize("who", [WHO, ["p", "q", "r"], [1, 2, 3, 4, 5]])
def test_stored_data_is_restored_on_a_copy(who, lp):
    idata, new = run_of(model := regression(), lp), np.arange(len(who), dtype=float)
    pm.set_data({"x": new, "y_data": 0 * new}, model, coords={"who": who})
    assert "Used the values of 'x', 'y_data'" in assert_exact(idata, model)
    np.testing.assert_array_equal(model["x"].get_value(), new)
    assert list(model.coords["who"]) == who
    assert model.dim_lengths["who"].get_value() == len(who)


def test_observed_values_that_are_computed_from_data():
    with pm.Model(coords={"who": WHO}) as model:
        x, y = pm.Data("x", X, dims="who"), pm.Data("sales", 10 * Y, dims="who")
        pm.Normal("y", pm.Normal("b") * x, observed=y / 10, dims="who")
    idata = run_of(regression())
    pm.set_data({"x": [1.0], "sales": [0.0]}, model, coords={"who": ["new"]})
    assert "Used the values of 'x', 'y'" in assert_exact(idata, model)


def test_a_free_variable_along_a_changed_dimension():
    with pm.Model(coords={"who": WHO}) as model:
        pm.Normal("a", pm.Data("x", X, dims="who"), dims="who")
    z = X + np.random.default_rng(0).normal(size=(2, 200, 3))
    posterior = dataset({"a": z}, {"a": ["who"]}, {"who": WHO})
    idata = container(
        posterior=posterior, constant_data=xr.Dataset({"x": ("who", X)}, {"who": WHO})
    )
    pm.set_data({"x": [7.0]}, model, coords={"who": ["new"]})
    np.testing.assert_allclose(weighted_mean(reweight(idata, model), "a"), X)


def test_the_models_own_data_wins_if_the_stored_copy_was_overwritten():
    pm.set_data({"x": -X}, changed := regression())
    assert "Used the values" not in assert_exact(run_of(changed), regression())
    with pytest.raises(
        ValueError, match="changed 'x', 'y_data', a prediction may have overwritten"
    ):
        reweight(run_of(changed), changed)


@pytest.mark.parametrize("new", [-X, np.ones(5)])
def test_data_that_cannot_be_restored_is_named(new):
    idata = run_of(model := regression(), without=["constant_data"])
    pm.set_data({"x": new}, model, coords={"who": WHO if len(new) == 3 else range(5)})
    with pytest.raises(ValueError, match="changed 'x', set it back: idata holds no copy"):
        reweight(idata, model)


class Lazy:
    @property
    def model(self):
        return regression()


def test_any_object_that_holds_a_model():
    idata, model = run_of(regression()), regression()
    for holder in (
        SimpleNamespace(model=model, prior_model=regression()),
        SimpleNamespace(fitted=SimpleNamespace(_inner=model, again=model)),
        Lazy(),
    ):
        assert_exact(idata, holder)
    with pytest.raises(ValueError, match="several PyMC models: 'model.one', 'model.two'"):
        reweight(idata, SimpleNamespace(one=model, two=regression()))
    with pytest.raises(ValueError, match="holds none.*fit or build"):
        reweight(idata, SimpleNamespace(model=None))


@pytest.mark.parametrize("density", [{"logp": lambda x: pt.zeros_like(x)}, {}])
def test_a_variable_without_a_density_costs_only_its_own(density):
    """It stands for BART, whose sampler knows a prior that PyMC does not."""
    rng = np.random.default_rng(0)
    f = rng.gamma(2, size=(2, 400))
    with pm.Model() as model:
        trees = pm.CustomDist("f", random=lambda rng, size: rng.gamma(2, size=size), **density)
        pm.Normal("b", trees)
    idata = dataset({"f": f, "b": f + rng.normal(size=f.shape)})
    with pytest.warns(CubeThinWarning, match="PyMC has no density for the variable 'f'") as seen:
        result = reweight(idata, model)
    assert "\n" not in str(seen[0].message)
    assert weighted_mean(result, "b") == pytest.approx(weighted_mean(result, "f"))


def test_a_flat_prior_is_a_density():
    with pm.Model() as model:
        b = pm.CustomDist("b", logp=lambda x: pt.zeros_like(x)) + pm.Flat("c")
        pm.Potential("p", -((model["b"] - MEAN) ** 2 + (b - model["b"]) ** 2 * SD**2) / SD**2 / 2)
    assert_exact(dataset({"b": B, "c": np.random.default_rng(1).normal(size=B.shape)}), model)


def test_labels_that_were_summed_out_and_then_recovered():
    """As pymc-extras leaves them: in the posterior, and not in the model."""
    label = (np.random.default_rng(1).random((*B.shape, 5)) < 0.5).astype(int)
    idata = run_of(model := regression(), z=label, lp_z=np.where(label, 0, -np.inf))
    assert_exact(idata, model)
    assert group(az.thin_cube(idata, model, 20))["z"].dtype == label.dtype
