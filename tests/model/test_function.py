"""A graph is compiled once if that pays, and otherwise not at all."""

import arviz as az
import numpy as np
import posteriors
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import idata_of, weighted_mean
from pytensor.compile import Mode
from pytensor.tensor.blockwise import Blockwise

from pymc_cubethin import reweight
from pymc_cubethin.model._density import Density
from pymc_cubethin.model._sampled import Sampled
from pymc_cubethin.model.evaluation._function import split
from pymc_cubethin.model.evaluation._indexing import draw_by_draw


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.usefixtures("always_compiling")
def test_one_function_is_compiled_and_repeats_are_evaluated_once(monkeypatch):
    from pymc_cubethin.model.evaluation import _function

    compiled, calls, real = [], [], _function.compile_function

    def counting(*args, **kwargs):
        compiled.append(function := real(*args, **kwargs))
        return lambda row: calls.append(1) or function(row)

    monkeypatch.setattr(_function, "compile_function", counting)
    with pm.Model() as model:
        pm.Normal("a", pm.Data("centre", 0.0))
    z = np.random.default_rng(0).normal(size=(2, 100)).repeat(3, axis=1)
    az.thin_cube(idata_of({"a": z}), model, 20)
    assert (len(compiled), len(calls)) == (1, 200)

    pm.set_data({"centre": 7.0}, model)
    assert weighted_mean(reweight(idata_of({"a": z + 7}), model), "a") == pytest.approx(7)
    assert len(compiled) == 1
    with model:
        pm.Potential("tilt", model["a"] + 1)
    assert weighted_mean(reweight(idata_of({"a": z + 8}), model), "a") == pytest.approx(8)


def test_the_counted_work_decides(no_compiling):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a"), observed=np.linspace(-1, 1, 1000))
    density, rows = Density.of(Sampled.whole(model), ((),)), np.array([[0.5], [-2.0]])
    no_compiling()
    np.testing.assert_allclose(density.evaluate(rows, n_draws=4000)[:, 1], -1001 * rows[:, 0])
    with pytest.raises(AssertionError, match="a function was compiled"):
        density.evaluate(rows, n_draws=4_000_000)


Y = np.random.default_rng(0).normal(size=12)


def garch():
    a, b = pm.Beta("a", 2, 8), pm.Beta("b", 2, 4)
    pm.GARCH11("y", pm.HalfNormal("omega"), a, b, 1.0, observed=Y)


def two_taps_on_a_latent_series():
    a, shocks = pm.Normal("a", shape=2), pm.Normal("shocks", shape=12)

    def step(now, before, older, old, a):
        return pt.tanh(a[0] * older + a[1] * old) + now * before

    taps = (
        [{"input": shocks, "taps": [0, -1]}],
        [{"initial": pm.Normal("x", shape=3), "taps": [-3, -1]}],
    )
    pm.Normal("y", pytensor.scan(step, *taps, [a], return_updates=False), observed=Y[1:])


def a_counter_as_an_index():
    rates = pm.Normal("rates", shape=(4, 2))

    def step(k, x, rates):
        return k + 1, pt.inc_subtensor(x[::-1][k % 2], pt.sin(rates[k % 4] @ x))

    start = [pt.constant(0, dtype="int64"), pt.ones(2)]
    path = pytensor.scan(step, None, start, [rates], n_steps=6, return_updates=False)[1]
    pm.Normal("y", path.ravel(), observed=Y)


def nested_and_backwards():
    def inner(a, y, shock):
        return pt.sin(y * a) + shock

    def step(shock, x, a):
        return pytensor.scan(inner, [a], [x], [shock], return_updates=False)[-1]

    given = [pm.Normal("shocks", shape=3)], [pm.Normal("x")], [pm.Normal("a", shape=2)]
    path = pytensor.scan(step, *given, go_backwards=True, return_updates=False)
    pm.Normal("y", path, observed=Y[:3])


def indices_that_differ_by_draw():
    a = pm.Normal("a", shape=(3, 4))
    picked = a[a[:, 0].argmax()][[0, 2, 2]] * a[[1, 1, 0], [3, 3, 2]] * a[1:, 2].sum()
    pm.Normal("y", pt.set_subtensor(pt.zeros(12)[[4, 1, 7]], picked), observed=Y)


def checks_on_data_of_unknown_length():
    pm.Normal("y", pm.Normal("a") * pm.Data("x", Y), pm.HalfNormal("s"), observed=pm.Data("z", Y))


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    "build",
    [
        posteriors.state_space,
        garch,
        two_taps_on_a_latent_series,
        a_counter_as_an_index,
        nested_and_backwards,
        indices_that_differ_by_draw,
        checks_on_data_of_unknown_length,
    ],
)
def test_loops_and_indexing_go_in_batches(build, no_compiling):
    with pm.Model() as model:
        build()
    shapes = tuple(rv.type.shape for rv in model.free_RVs)
    rows = np.random.default_rng(1).normal(0, 0.5, (5, sum(np.prod(s, dtype=int) for s in shapes)))
    # The reference runs in Python throughout; a scan would compile its body in the default mode.
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        logp = model.logp()
        outputs = [logp, *pytensor.grad(logp, model.value_vars)]
        theirs = pytensor.function(model.value_vars, outputs, mode=Mode("py", None))
        points = zip(*split(rows, shapes), strict=True)
        expected = [np.concatenate([np.ravel(a) for a in theirs(*point)]) for point in points]
    no_compiling()
    found = Density.of(Sampled.whole(model), shapes).evaluate(rows, n_draws=4000)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    "part",
    [
        lambda a: pt.as_tensor(Y)[a > np.arange(12)],
        lambda a: pt.as_tensor(Y)[: pt.ceil(a).astype(int)],
        lambda a: pt.as_tensor(Y)[(a > np.arange(12)).nonzero()],
        lambda a: pt.as_tensor(Y)[pt.arange(pt.ceil(a).astype(int))],
    ],
    ids=["mask", "slice", "nonzero", "arange"],
)
@pytest.mark.parametrize("probing", [False, True])
def test_shapes_that_differ_by_draw_are_not_broadcast(part, probing):
    with pm.Model() as model:
        pm.Potential("p", part(pm.Flat("a")).sum())
    density = Density.of(Sampled.whole(model), ((),))
    for first in (-0.5, 2.5, 4.0):
        for second in (0.5, 0.75, 1.0):
            found = density.evaluate(np.array([[first], [second]]), 4000, probing)
            np.testing.assert_allclose(found[:, 0], [Y[: int(np.ceil(first))].sum(), Y[0]])


def test_a_step_refuses_results_whose_shape_differs_by_draw():
    stop = pt.lscalar()
    one = pt.arange(stop).owner
    batch = Blockwise(one.op, signature="(),(),()->(n)")(*(v[None] for v in one.inputs))
    step, zero, unit = draw_by_draw(batch.owner), np.zeros(1, int), np.ones(1, int)
    np.testing.assert_array_equal(step(zero, np.array([3, 3]), unit), [[[0, 1, 2]] * 2])
    with pytest.raises(ValueError, match="inhomogeneous"):
        step(zero, np.array([3, 1]), unit)
