"""The corners of evaluating a graph without compiling it, against exact answers."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import wrap_py
from pytensor.ifelse import ifelse
from pytensor.scan.utils import until

from pymc_cubethin.model._density import Density
from pymc_cubethin.model._sampled import Sampled
from pymc_cubethin.model._structure import shape_ancestors
from pymc_cubethin.model.evaluation._batching import batched
from pymc_cubethin.model.evaluation._function import Function
from pymc_cubethin.model.evaluation._interpreter import Graph
from pymc_cubethin.model.evaluation._work import CALL, Batches

pytestmark = pytest.mark.usefixtures("uncompiled")
TABLE = pt.as_tensor(np.arange(5.0))


def of_a_scalar(formula):
    x = pt.dscalar()
    return Graph([x], [formula(x)])


def loop(step, x, n_steps, **options):
    return pytensor.scan(step, None, [x], n_steps=n_steps, return_updates=False, **options)


@pytest.mark.parametrize(
    ("formula", "x", "expected"),
    [
        (pt.softplus, 800.0, 800.0),
        (pt.log1mexp, -1e-20, np.log(1e-20)),
        (pt.log1mexp, -50.0, -np.exp(-50)),
        (lambda x: pt.clip(x, 2.0, 1.0), 0.0, 2.0),
        (lambda x: pt.log(x.astype("int8")), 3.0, np.log(3)),
        (lambda x: pt.switch(x, 1, 2), 0.5, 1),
        (lambda x: ifelse(x > 0, x + 1, x - 1), 2.0, 3.0),
    ],
)
def test_operations_keep_their_meaning_and_their_digits(formula, x, expected):
    (result,) = of_a_scalar(formula).interpret(np.array(x))
    np.testing.assert_allclose(result, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "sets_shape"),
    [
        (lambda x: pt.arange(x), True),
        (lambda x: pt.unique(x * TABLE), True),
        (lambda x: (x * TABLE).nonzero()[0], True),
        (lambda x: loop(lambda y: (2 * y, until(y > 9)), x * TABLE[1], 5), True),
        (lambda x: pytensor.shared(np.ones(5))[(x * pt.vector()).astype(int)], False),
    ],
    ids=["arange", "unique", "nonzero", "while", "indices"],
)
def test_values_that_set_a_shape_are_found(formula, sets_shape):
    x = pt.dscalar()
    assert (x in shape_ancestors([formula(x)])) == sets_shape


@pytest.mark.parametrize(
    "formula",
    [
        wrap_py([pt.dscalar], [pt.dscalar])(np.copy),
        lambda x: pt.arange(x).sum(),
        lambda x: loop(pt.sin, x, 251)[-1],
        lambda x: loop(lambda y: loop(lambda z: (2 * z, until(z > 9)), y, 5)[-1], x, 2)[-1],
        lambda x: pytensor.grad(loop(pt.sin, x, 6, truncate_gradient=2)[-1], x),
    ],
    ids=["custom Op", "varying shape", "long scan", "while inside a scan", "truncated gradient"],
)
def test_what_is_always_compiled(formula):
    with pytest.raises(NotImplementedError):
        Batches.of(of_a_scalar(formula), [np.ones(2)])


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: (x * TABLE)[[0, 3]],
        lambda x: pt.arange((x * pytensor.shared(np.ones(3))).shape[0]) * x,
        lambda x: OpFromGraph([y := x.type()], [pt.exp(y)])(x),
    ],
    ids=["indices", "arange", "wrapped graph"],
)
def test_what_takes_no_call_for_each_draw(formula):
    assert Batches.of(of_a_scalar(formula), [np.ones(2)]).work < CALL


def test_a_shape_that_differs_by_draw_inside_a_scan_is_not_broadcast():
    graph = of_a_scalar(lambda x: loop(lambda y: (1 + pt.arange(y)).sum(), x, 1)[-1])
    np.testing.assert_allclose(batched(graph).interpret(np.array([3.0, 3.0])), [[6, 6]])
    with pytest.raises(ValueError, match="inhomogeneous"):
        batched(graph).interpret(np.array([3.0, 1.0]))


def test_a_failed_check_of_parameters_gives_zero_density_in_batches(no_compiling):
    graph = of_a_scalar(lambda x: pm.logp(pm.Exponential.dist(scale=x), 0.0))
    no_compiling()
    result = Function(graph, ((),))(np.array([[2.0], [-1.0]]), 1, 10)
    np.testing.assert_allclose(result[:, 0], [-np.log(2), -np.inf])


def test_an_error_at_one_row_costs_only_that_row_or_is_passed_on():
    graph = of_a_scalar(lambda x: TABLE[x.astype(int)[None]])
    rows = np.array([[1.0], [2], [7], [3]])
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), pytest.raises(IndexError):
        Function(graph, ((),))(rows, 1, 10)

    function = Function(graph, ((),))
    result = function(rows, 1, 10, errors_as_nan=True)
    np.testing.assert_array_equal(result[:, 0], [1, 2, np.nan, 3])
    assert "_compiled" not in vars(function)


def test_another_process_unpickles_a_density_once_for_each_state_of_the_data():
    with pm.Model() as model:
        pm.Normal("a", pm.Data("centre", 0.0))

    def sent():
        return pickle.loads(pickle.dumps(Density.of(Sampled.whole(model), ((),))))

    density = Density.of(Sampled.whole(model), ((),))
    assert pickle.loads(pickle.dumps(density)) is pickle.loads(pickle.dumps(density))
    pm.set_data({"centre": 7.0}, model)
    assert sent().evaluate(np.zeros((1, 1)), 10)[0, 1] == pytest.approx(7)
