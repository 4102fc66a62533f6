"""The parts of a derived conditional distribution: its terms, colouring, values and plan."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import dataset
from pymc.distributions.dist_math import check_parameters
from scipy import stats
from scipy.special import expit, softmax

from pymc_cubethin.containers._readers import reader_for
from pymc_cubethin.containers._trace import Trace
from pymc_cubethin.core.control_variates._gibbs import Gibbs
from pymc_cubethin.model._density import Density
from pymc_cubethin.model._sampled import Sampled
from pymc_cubethin.model.discrete._colouring import colourings
from pymc_cubethin.model.discrete._conditional import Conditional, ValueRange
from pymc_cubethin.model.discrete._summands import summands
from pymc_cubethin.model.discrete._support import support, trimmed
from pymc_cubethin.model.evaluation._interpreter import Graph
from pymc_cubethin.pipeline import _deriving, _planning
from pymc_cubethin.pipeline._matching import MatchedModel

pytestmark = pytest.mark.usefixtures("uncompiled")
BITS = np.random.default_rng(0).integers(2, size=(120, 8))


def density_of(model):
    return Density.of(Sampled.whole(model), tuple(rv.type.shape for rv in model.free_RVs))


def between(low, high):
    return ValueRange(np.atleast_1d(low), np.atleast_1d(high))


def first_plan(model, pilot, high):
    """Return the first variable's conditional on 0 to `high`, with the fewest colours."""
    values, pilot = between(0 * np.array(high), high), np.array(pilot, float)
    conditional = Conditional.of(density_of(model), 0, np.arange(len(high)), values, pilot[0], 10)
    return next(colourings(conditional, pilot))


def derive(model, draws, only_if_cheap=False):
    """Return the derived control variates, and the reasons why variables have none."""
    trace = Trace.read(dataset({name: values[None] for name, values in draws.items()}))
    matched, reader = MatchedModel(model, trace, []), reader_for(trace)
    coordinates = matched.coordinates(reader, False)
    return matched.derive(reader, coordinates, None, only_if_cheap, False, []), matched.unscored


@pytest.mark.parametrize(
    ("formula", "n_terms"),
    [
        (lambda x: -(x**2).sum(), 3),
        (lambda x: x.sum() + 2 * (x**2).sum(), 6),
        (lambda x: check_parameters((x**2).sum(), pytensor.shared(1) > 0), 3),
        (lambda x: x.sum() + pt.as_tensor([1.0, -1.0]), 2),
    ],
    ids=["negated", "added", "checked", "broadcast"],
)
def test_sums_are_undone_and_keep_their_total(formula, n_terms):
    x, at = pt.tensor(shape=(3,)), np.array([1.0, 2, 4])
    whole, *parts = Graph([x], [formula(x), *summands([formula(x)], x)]).interpret(at)
    assert sum(part.size for part in parts) == n_terms
    assert sum(part.sum() for part in parts) == pytest.approx(whole.sum())


@pytest.mark.parametrize(
    ("size", "potential", "n_colours"),
    [
        (8, lambda k: k[1:] * k[:-1], 2),
        (6, lambda k: k[2:] + k[1:-1] * k[:-2] * (1 + k[2:]), 3),
        (3, lambda k: k.sum() % 2, 3),
    ],
    ids=["Markov chain", "second order", "parity"],
)
def test_the_number_of_colours(size, potential, n_colours):
    with pm.Model() as model:
        pm.Potential("p", 1.0 * potential(pm.Bernoulli("k", 0.5, shape=size)))
    assert len(first_plan(model, BITS[:, :size], [1] * size).colour_classes) == n_colours


@pytest.mark.parametrize(
    ("term", "at"),
    [(lambda k, on: k * (1 + on * k[::-1]), np.any), (lambda k, on: on * k, np.all)],
    ids=["gains a second member", "gains its first"],
)
def test_a_colouring_that_fails_at_a_later_draw_gives_nan_there(term, at):
    with pm.Model() as model:
        k = pm.Bernoulli("k", 0.5, shape=2)
        pm.Potential("p", term(k, pm.Flat("on")))
    plan = first_plan(model, np.column_stack([BITS[:, :2], np.zeros(120)]), [1, 1])
    assert len(plan.colour_classes) == 1
    assert at(np.isnan(plan(np.column_stack([BITS[:, :2], np.ones(120)]))))


@pytest.mark.parametrize("top", [1.5, 2.0], ids=["NaN", "zero"])
def test_neither_an_impossible_draw_nor_padding_gives_nan(top):
    with pm.Model() as model:
        pm.Potential("p", pt.log(top - pm.DiscreteUniform("k", 0, 2)))
    probabilities = first_plan(model, [[0]], [2])(np.array([[0.0], [2], [np.nan]]))
    possible = np.array([top, top - 1, 0]) / (2 * top - 1)
    np.testing.assert_allclose(probabilities[:, 0], [possible, [0, 0, 1], [0, 0, 0]], rtol=1e-6)


def test_a_term_that_is_nan_only_as_written_is_not_impossible():
    with pm.Model() as model:
        k = pm.DiscreteUniform("k", 0, 2)
        pm.Potential("p", k * (pt.exp(400.0 * k + pm.Flat("u")) / pt.exp(400.0 * k)))
    with pytensor.config.change_flags(mode=pytensor.compile.Mode("py", "fast_run")):
        probabilities = first_plan(model, [[0, 0]], [2])(np.zeros((1, 2)))
    np.testing.assert_allclose(probabilities[0, 0], softmax([0, 1, 2]), rtol=1e-6)


def test_a_colour_class_whose_members_have_a_single_value():
    high = [0, 1, 1, 0, 1, 1]
    with pm.Model() as model:
        k = pm.Binomial("k", high, 0.5)
        pm.Potential("p", 1.0 * k[[1, 2]] * k[[2, 4]])
    plan = first_plan(model, BITS[:, :6] * high, high)
    assert plan.colour_classes[0].members.tolist() == [0, 3]
    means = plan(np.array([high], float))[0, :, 1]
    np.testing.assert_allclose(means, high * expit([0, 1, 2, 0, 1, 0]))


def test_the_support_is_followed_across_a_gap_and_under_a_joint_prior():
    with pm.Model() as model:
        pm.Categorical("k", [0.5, 0, 0, 0.5])
    limits = support(density_of(model), "k", np.arange(1), np.zeros((1, 1)), between(0, 0))
    np.testing.assert_array_equal(limits, [[0], [3]])

    def logp(k):
        return pt.switch((k >= 0) & (k < 5), 0.0, -np.inf).sum()

    with pm.Model() as model:
        pm.CustomDist("k", logp=logp, shape=2, dtype="int64")
    seen = between([1, 2], [1, 3])
    limits = support(density_of(model), "k", np.arange(2), np.ones((1, 2)), seen)
    np.testing.assert_array_equal(limits, [[0, 0], [4, 4]])


def test_a_trimmed_window_holds_the_mass_and_all_the_draws():
    probabilities = stats.norm.pdf(np.arange(100, 200), 120, 2)[None, None]
    limits, seen = between(0, 2000), between(118, 170)
    np.testing.assert_array_equal(
        trimmed(between(100, 199), probabilities, seen, limits), [[105], [170]]
    )
    assert trimmed(between(110, 199), probabilities[..., 10:], seen, limits) is None


def test_a_colouring_that_fails_outside_the_pilot_gives_way_to_the_next(monkeypatch):
    monkeypatch.setattr(_deriving, "PILOT_DRAWS", 2)
    with pm.Model() as model:
        k = pm.Bernoulli("k", 0.5, shape=2)
        pm.Potential("p", pt.maximum(pm.Flat("u"), 0) * k * k[::-1])
    u = np.where(np.arange(120) > 100, 1.0, -1.0)
    ((derived,), _) = derive(model, {"k": BITS[:, :2], "u": u})
    assert np.isfinite(np.vstack(derived.chunks)).all()


def test_each_refusal_gives_its_own_reason():
    draws = {"k": BITS[:, 0]}
    with pm.Model() as model:
        pm.Potential("p", pt.switch(pm.DiscreteUniform("k", 0, 2) > 1, np.inf, 0))
    assert derive(model, draws)[1] == {"k": "its conditional density is not finite"}

    with pm.Model() as model:
        pm.CustomDist("y", pm.Bernoulli("k", 0.5), random=lambda k, rng, size: k, observed=1.0)
    assert derive(model, draws)[1] == {"k": "PyMC has no density for the variable 'y'"}

    with pm.Model() as model:
        pm.CustomDist("k", logp=lambda k: pt.zeros(()), dtype="int64")
    assert "does not depend on it" in derive(model, draws)[1]["k"]

    with pm.Model() as model:
        pm.Potential("p", pt.as_tensor([0.0, 1.0])[pm.Bernoulli("k", 0.5) + 2])
    assert "raised IndexError" in derive(model, draws)[1]["k"]


def test_our_own_errors_are_not_blamed_on_the_model(monkeypatch):
    monkeypatch.setattr(Gibbs, "fitted", None)
    with pm.Model() as model:
        pm.Bernoulli("k", 0.5)
    with pytest.raises(TypeError, match="not callable"):
        derive(model, {"k": BITS[:, 0]})


def test_invalid_scores_do_not_enter_the_derived_columns():
    rng = np.random.default_rng(0)
    draws = {"k": BITS[:, 0], "a": rng.normal(0, 1 + 9 * BITS[:, 0])}
    widths = []
    for jump in (0.0, 1.0):
        with pm.Model() as model:
            a = pm.Normal("a", 0, 1 + 9 * pm.Bernoulli("k", 0.5))
            pm.Potential("p", jump * (a > 0))
        ((derived,), _) = derive(model, draws)
        widths.append(len(derived.kinds))
    assert widths[1] < widths[0]


@pytest.mark.parametrize("before_the_pilot", [True, False])
def test_a_costly_plan_is_refused_as_early_as_is_certain(before_the_pilot, monkeypatch):
    monkeypatch.setattr(_planning, "ALLOWANCE", 0)
    monkeypatch.setattr(_planning, "SAMPLER_UPKEEP", 0)
    monkeypatch.setattr(_planning, "CALL", 0)
    if before_the_pilot:
        monkeypatch.setattr(Conditional, "__call__", None)
    with pm.Model() as model:
        pm.DiscreteUniform("k", 0, 9 if before_the_pilot else 2)
    assert "would take" in derive(model, {"k": BITS[:, 0]}, only_if_cheap=True)[1]["k"]
