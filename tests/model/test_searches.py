"""The searches for jumps, edges and wrong gradients, without the test of means behind them."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special

from pymc_cubethin.model._bambi import Restoration
from pymc_cubethin.model._evaluator import Evaluator
from pymc_cubethin.model._sampled import Sampled
from pymc_cubethin.model.validity._jumps import has_jump
from pymc_cubethin.model.validity._slopes import gradient_is_wrong
from pymc_cubethin.model.validity._steps import steps
from pymc_cubethin.model.validity._suspects import find_suspects

pytestmark = pytest.mark.usefixtures("uncompiled")
Z = np.random.default_rng(0).normal(size=(200, 2))
BOTH = np.arange(2)
JUMP, EDGE = "a jump in the density", "a hard edge in the density"


def normal_plus(term, slope=np.zeros_like):
    """Return the log density and gradient of a standard normal, with one more term."""
    return lambda x: (term(x) - (x**2).sum(1) / 2, slope(x) - x)


def evaluator_of(model):
    shapes = {rv.name: () for rv in model.free_RVs}
    return Evaluator.of(Sampled.whole(model), Restoration(), shapes, len(Z))


@pytest.mark.parametrize(
    "evaluate",
    [
        normal_plus(
            lambda x: 3e-4 * np.sin(1e7 * x).sum(1) + np.sin(2 * x).sum(1),
            lambda x: 2 * np.cos(2 * x),
        ),
        normal_plus(lambda x: np.sin(2000 * x).sum(1), lambda x: 2000 * np.cos(2000 * x)),
        normal_plus(lambda x: np.full(len(x), np.nan)),
    ],
    ids=["noisy and curved", "very curved", "nowhere finite"],
)
def test_a_right_gradient_passes_at_some_length(evaluate):
    assert not gradient_is_wrong(evaluate, Z, BOTH)


def test_lengths_that_leave_the_support_do_not_clear_a_wrong_gradient():
    def only_near_a_draw(x):
        distance = np.abs(x[:, None] - Z).max(2).min(1)
        return np.where(distance < 0.001, x[:, 0], -np.inf)

    assert gradient_is_wrong(normal_plus(only_near_a_draw), Z, BOTH)


def test_a_jump_across_the_diagonal_or_in_any_one_column_is_found():
    alike = np.column_stack([Z[:, 0], Z[::-1, 0]])  # so that the diagonal has x0 = x1
    assert has_jump(normal_plus(lambda x: x[:, 0] - x[:, 1] > 1), alike, BOTH, 1e-3, 0)
    wide = np.random.default_rng(0).normal(size=(200, 40))
    assert has_jump(normal_plus(lambda x: x[:, 17] > 2), wide, np.arange(40), 1e-3, 0)


@pytest.mark.parametrize(
    "term",
    [lambda x: np.full(len(x), -1e15), lambda x: np.where(x[:, 0] > 1, -np.inf, 0)],
    ids=["rounding", "edge"],
)
def test_what_is_no_jump(term):
    assert not has_jump(normal_plus(term), Z, BOTH, 1e-3, 0)


def test_only_the_variable_that_jumps_is_named():
    with pm.Model() as model:
        a, b = pm.Flat("a"), pm.Flat("b")
        pm.Potential("p", (a > 0) + pt.switch(b > 0, b, 0))
    assert evaluator_of(model).distrusted(Z) == {"a": JUMP}


def test_a_jump_that_takes_two_variables_to_reach_names_both():
    with pm.Model() as model:
        pm.Potential("p", 1.0 * (pt.minimum(pm.Flat("a"), pm.Flat("b")) > 1.8))
    assert evaluator_of(model).distrusted(Z) == {"a": JUMP, "b": JUMP}


def test_a_kink_in_large_units_is_no_steep_step():
    with pm.Model() as model:
        pm.Potential("p", -pt.maximum(1000 * pm.Flat("a"), 0) / 600)
    for offset in (0, 0.001, 0.002):
        assert evaluator_of(model).distrusted(Z[:, :1] + offset) == {}


def test_an_edge_that_only_pymcs_own_check_makes():
    with pm.Model() as transformed:
        pm.Uniform("y", 0, pm.HalfFlat("a"), observed=1.0)
    assert evaluator_of(transformed).distrusted(1 + np.abs(Z[:, :1])) == {"a": EDGE}

    with pm.Model() as on_a_contrast:
        pm.Poisson("y", pm.Flat("a") - pm.Flat("b") + 2, observed=0)
    draws = Z[Z[:, 0] - Z[:, 1] > -2]
    assert evaluator_of(on_a_contrast).distrusted(draws) == {"a": EDGE, "b": EDGE}


def test_an_ordinary_model_has_no_suspects_and_so_needs_no_search():
    with pm.Model() as model:
        rate = pm.HalfNormal("a") * pt.arange(1.0, 6)[pm.DiscreteUniform("k", 0, 4)]
        pm.Poisson("y", rate, observed=3)
    draws = np.column_stack([Z[:, 0], np.arange(len(Z)) % 5])
    assert not any(find_suspects(evaluator_of(model).density, draws, scores_were_stored=False))


def test_reading_a_shape_or_drawing_a_count_is_no_step():
    x = pt.vector()
    assert steps([x.shape, pt.zeros_like(x, dtype=int), pm.Poisson.dist(x)]) == []


def test_draws_that_round_to_a_bound_are_not_circular():
    with pm.Model() as model:
        pm.Beta("a", 1, 0.03)
    evaluator = evaluator_of(model)
    assert evaluator.distrusted(special.expit([[35.35], [36.04]] * 50)) == {}
    assert evaluator.distrusted(np.ones((50, 1))) == {}
