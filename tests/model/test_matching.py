"""Which model and data a trace is matched to, and when it is refused."""

from types import ModuleType, SimpleNamespace

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from helpers import container, dataset
from scipy import special, stats

from pymc_cubethin.containers._readers import reader_for
from pymc_cubethin.containers._trace import Trace
from pymc_cubethin.model._agreement import StoredLogp, check_support, logp_gap
from pymc_cubethin.model._bambi import Restoration
from pymc_cubethin.model._sampled import Sampled
from pymc_cubethin.model._wrappers import pymc_model
from pymc_cubethin.pipeline._matching import MatchedModel

pytestmark = pytest.mark.usefixtures("uncompiled")
Z = np.random.default_rng(0).normal(size=(1, 40))


def matched_to(model, draws, lp=None, **groups):
    """Match a model to draws and, as NUTS would store it, their log density."""
    if lp is not None:
        groups["sample_stats"] = dataset({"lp": lp, "depth": 0 * Z})
    trace = Trace.read(container(posterior=dataset(draws), **groups))
    return MatchedModel(model, trace, [])


def scores_of(matched):
    """Return the coordinates and scores of all draws, which also checks the model."""
    return matched.scores_at(reader_for(matched.trace), np.arange(Z.size))


def test_rounding_a_constant_and_the_sign_are_no_difference_in_log_density():
    logp = Z[0] - 1000
    assert logp_gap(logp, StoredLogp(7 - logp, False)) == 0
    assert logp_gap(logp, StoredLogp(logp.astype("f").astype("d"), True)) == 0
    assert logp_gap(logp, StoredLogp(logp.astype("f").astype("d"), False)) > 0
    assert logp_gap(logp[:3], StoredLogp(2 * logp[:3], False)) == 0


def test_impossible_draws_are_an_error_unless_rounding_made_them():
    draws, logp = np.ones((100, 1)), np.zeros(100)
    check_support(0 * draws, np.nan * draws, np.nan * logp)
    logp[:2] = -np.inf
    check_support(draws, draws, logp)
    logp[:20] = -np.inf
    with pytest.raises(ValueError, match="20% of the draws have zero density"):
        check_support(draws, draws, logp)


def test_scores_for_a_few_draws_come_only_from_the_right_model_and_a_smooth_density(monkeypatch):
    with pm.Model() as model:
        a = pm.Normal("a", pm.Data("centre", 0.0))
    with pytest.raises(ValueError, match="log density differs"):
        scores_of(matched_to(model, {"a": Z}, lp=-(Z**2)))
    monkeypatch.setattr(Sampled, "set_data_advice", None)  # it is for a mismatch only
    np.testing.assert_allclose(scores_of(matched_to(model, {"a": Z}, lp=-(Z**2) / 2))[1], -Z.T)
    with model:
        pm.Potential("jump", 1.0 * (a > 0))
    assert scores_of(matched_to(model, {"a": Z})) is None


def test_a_stored_density_that_cannot_be_reproduced_is_not_compared():
    with pm.Model() as near_a_bound:
        pm.Beta("p", 1, 0.03)
    u = 33 + Z
    lp = special.log_expit(u) + 0.03 * special.log_expit(-u)
    scores_of(matched_to(near_a_bound, {"p": special.expit(u)}, lp))

    with pm.Model() as with_a_discrete_step:
        pm.Normal("a"), pm.Bernoulli("k", 0.5)
    scores_of(matched_to(with_a_discrete_step, {"a": Z, "k": 1 * (Z > 0)}, lp=Z))

    with pm.Model() as with_an_unknown_term:
        pm.Normal("a"), pm.CustomDist("f", random=lambda rng, size: rng.normal(size=size))
    scores_of(matched_to(with_an_unknown_term, {"a": Z, "f": Z}, lp=Z))


@pytest.mark.parametrize(
    ("draws", "message"), [({"a": Z}, "no free variables"), ({"other": Z}, "'a' is in the model")]
)
def test_a_model_without_any_drawn_variable_is_an_error(draws, message):
    with pm.Model() as model:
        if "a" not in draws:
            pm.Normal("a")
    with pytest.raises(ValueError, match=message):
        matched_to(model, draws)


def test_the_search_for_a_model_does_not_enter_modules():
    module = ModuleType("script")
    module.unrelated = pm.Model()
    with pytest.raises(TypeError, match="holds none"):
        pymc_model(SimpleNamespace(module=module))


def test_stored_data_is_read_as_pymc_stores_it():
    with pm.Model() as model:
        centre = pm.Data("centre", 5.0) + pm.Data("labelled", [0.0]).sum()
        pm.Normal("y", pm.Normal("a", centre), observed=[0.1])
    constants = xr.Dataset({"centre": ("centre_dim_0", [2.0]), "labelled": ("k", ["text"])})
    observed = xr.Dataset({"y": ("y_dim_0", np.float32([0.1]))})
    matched = matched_to(model, {"a": Z}, constant_data=constants, observed_data=observed)
    np.testing.assert_allclose(scores_of(matched)[1], 2.1 - 2 * Z.T)

    constants["centre"] = ("centre_dim_0", [2.0, 3.0])
    with pytest.raises(ValueError, match="'centre' differs .* cannot be restored"):
        matched_to(model, {"a": Z}, constant_data=constants)


def test_each_trace_gets_its_own_restored_data():
    with pm.Model() as model:
        pm.Normal("a", pm.Data("centre", 5.0))
    for centre in (1.0, 2.0):
        matched = matched_to(model, {"a": Z}, constant_data=xr.Dataset({"centre": centre}))
        np.testing.assert_allclose(scores_of(matched)[1], centre - Z.T)


def test_a_view_that_does_not_fit_the_draws_does_not_hide_the_real_mismatch():
    with pm.Model(coords={"k": [0, 1]}) as model:
        pm.Normal("a", pm.Data("x", [0.0, 0], dims="k"), dims="k")
    posterior = dataset({"a": Z[..., None]}, {"a": ["k"]})
    constants = xr.Dataset({"x": ("k", [1.0])}, {"k": [0]})
    sample_stats = dataset({"lp": Z, "depth": 0 * Z})
    idata = container(posterior=posterior, constant_data=constants, sample_stats=sample_stats)
    with pytest.raises(ValueError, match="log density differs"):
        scores_of(MatchedModel(model, Trace.read(idata), []))


def test_the_density_of_an_ignored_forecast_is_never_built():
    with pm.Model() as model:
        pm.CustomDist("forecast", pm.Normal("a"), logp=lambda value, a: 1 / 0)
    np.testing.assert_allclose(scores_of(matched_to(model, {"a": Z}))[1], -Z.T)


def test_observations_behind_a_cast_are_restored_wherever_their_data_is_used():
    with pm.Model() as model:
        counts = pm.Data("counts", np.array([9], "int32"))
        pm.Poisson("y", pt.exp(pm.Flat("a")), observed=counts)
        pm.Potential("again", counts.sum() * model["a"])
    matched = matched_to(model, {"a": Z}, observed_data=xr.Dataset({"y": ("y_dim_0", [2])}))
    np.testing.assert_allclose(scores_of(matched)[1], 4 - np.exp(Z.T))


def test_observations_whose_parts_were_resized_apart_are_restored():
    with pm.Model() as model:
        sales = pm.Data("sales", [1.0, 1, 1]) / pm.Data("scale", [1.0, 1])
        pm.Normal("y", pm.Flat("a"), observed=sales, shape=2)
    matched = matched_to(model, {"a": Z}, observed_data=xr.Dataset({"y": ("y_dim_0", [1.0, 2])}))
    np.testing.assert_allclose(scores_of(matched)[1], 3 - 2 * Z.T)


def test_a_minibatch_is_not_compared_with_stored_data():
    with pm.Model() as model:
        batch = pm.Minibatch(np.arange(99.0), batch_size=5)
        pm.Normal("y", pm.Normal("a"), observed=batch, total_size=99)
    observed = xr.Dataset({"y": ("y_dim_0", np.zeros(5))})
    assert "random" in matched_to(model, {"a": Z}, observed_data=observed).unscored["a"]


@pytest.mark.parametrize("draws_from_it", [True, False])
def test_a_scan_with_a_generator_is_random_only_if_it_draws(draws_from_it):
    def step(x, rng):
        return pm.Normal.dist(x, rng=rng) if draws_from_it else x / 2

    with pm.Model() as model:
        start, rng = pm.Normal("a"), pytensor.shared(np.random.default_rng(0))
        pm.Potential("p", pytensor.scan(step, None, start, rng, n_steps=2, return_updates=False))
    assert ("random" in matched_to(model, {"a": Z}).unscored.get("a", "")) == draws_from_it


def test_an_observed_variable_that_is_listed_twice_counts_once():
    with pm.Model() as model:
        model.observed_RVs.append(pm.Normal("y", pm.Flat("a"), observed=0.0))
    assert len(Sampled.whole(model).observed) == 1


def test_a_bound_that_is_an_observed_variable():
    with pm.Model() as model:
        pm.Uniform("a", 0, pm.Exponential("top", 1, observed=3.0))
    coordinates, _ = scores_of(matched_to(model, {"a": 3 * special.expit(Z)}))
    np.testing.assert_allclose(coordinates, Z.T)


def test_the_score_of_a_density_that_overflows_as_written():
    with pm.Model() as model:
        a = pm.Normal("a")
        pm.Potential("tilt", pt.log(1 + pt.exp(800 + a)))
    np.testing.assert_allclose(scores_of(matched_to(model, {"a": Z}))[1], 1 - Z.T)


def test_scored_coordinates_come_first_and_padding_stays_nan():
    with pm.Model() as model:
        pm.Bernoulli("k", 0.5), pm.Normal("a")
    evaluator = matched_to(model, {"k": 1 * (Z > 0), "a": Z}).evaluator
    table = evaluator.score(np.array([[1, 0.5], [np.nan, np.nan]]))
    np.testing.assert_allclose(table[0, :3], [0.5, 1, -0.5])
    assert np.isnan(table[1]).all()


def test_a_trial_draw_leaves_the_models_generators_alone():
    with pm.Model() as model:
        f = pm.CustomDist("f", random=lambda rng, size: rng.normal(size=size), logp=pt.zeros_like)
    generator = f.owner.inputs[0].get_value(borrow=True)
    state = generator.bit_generator.state
    assert "no density" in matched_to(model, {"f": Z}).unscored["f"]
    assert generator.bit_generator.state == state


def test_bart_has_no_density_even_if_its_trees_are_gone():
    with pm.Model() as model:
        pm.CustomDist("f", logp=pt.zeros_like, class_name="BART_f")
    assert "no density for the BART variable" in matched_to(model, {"f": Z}).unscored["f"]


def test_stored_gradients_serve_only_for_the_density_that_was_sampled():
    def stored_scores(model, lp):
        gradient = np.stack([-Z, -2 * Z], axis=-1)
        flat = "unconstrained_parameter"
        variables = {"gradient": gradient, "logp": lp, "depth": 0 * Z}
        sample_stats = dataset(variables, {"gradient": [flat]}, {flat: ["a_0.1", "a_0.0"]})
        draws = {"a": np.stack([2 * Z, Z], axis=-1)[:, :, None]}
        return matched_to(model, draws, sample_stats=sample_stats).stored_scores

    with pm.Model() as model:
        pm.Normal("a", shape=(1, 2))
    lp = stats.norm.logpdf(Z) + stats.norm.logpdf(2 * Z)
    assert stored_scores(model, lp) is not None
    assert stored_scores(model, 2 * lp) is None
    with model:
        pm.Normal("not_stored")
    assert stored_scores(model, lp) is None


@pytest.mark.parametrize("centred", [True, False])
def test_bambis_intercept_under_an_alias(centred):
    data = pd.DataFrame({"x": [1.0, 2, 6], "y": [0.0, 1, 3]})
    model = bambi.Model("y ~ x", data, center_predictors=centred)
    model.set_alias({"Intercept": "a", "x": "b"})
    model.build()
    stored = {"a": np.array([1.0]), "b": np.array([2.0])}
    restoration = Restoration.of(model, model.backend.model, stored)
    assert restoration.sampled_draws("a", stored) == pytest.approx(7 if centred else 1)
