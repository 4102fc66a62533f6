"""A gradient that is a little off leaves the chain right, and passes the test on the draws."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import dataset
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import disconnected_grad, grad_scale
from pytensor.graph import Op

from pymc_cubethin import CubeThinWarning, reweight

pytestmark = [
    pytest.mark.usefixtures("uncompiled"),
    pytest.mark.filterwarnings("ignore:.*(lop_overrides|object mode|pullback)"),
]


class Solver(Op):
    """The identity, to within a solver's noise, with the slope that its author claims."""

    itypes, otypes = [pt.dvector], [pt.dvector]

    def __init__(self, slope):
        self.slope = slope

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0] + 1e-5 * np.sin(1e7 * inputs[0])

    def L_op(self, inputs, outputs, gradients):
        return [self.slope * gradients[0]]


def loop(step, a, **options):
    options |= {"n_steps": 4, "return_updates": False}
    return pytensor.scan(step, None, [pt.zeros(2)], [a], **options)[-1]


def overridden(a):
    x = a.type()
    return OpFromGraph([x], [2 * x], lop_overrides=lambda _, __, g: [1.9 * g[0]])(a) / 2


IDENTITIES = {
    "own Op": Solver(0.97),
    "overridden": overridden,
    "truncated": lambda a: loop(lambda x, a: (x + a) / 2, a, truncate_gradient=3) * 16 / 15,
    "inside a loop": lambda a: loop(lambda x, a: x + grad_scale(a, 0.97) / 4, a),
}


def reweighted(identity):
    rng = np.random.default_rng(0)
    a, b = rng.normal(0, np.sqrt(0.5), (2, 300, 2)), rng.normal(5, 1, (2, 300))
    with pm.Model():
        pm.Normal("y", identity(pm.Normal("a", shape=2)), observed=[0.0, 0.0])
        pm.Normal("b", 5, 1)
        result = reweight(dataset({"a": a, "b": b}), progressbar=False)
    return result, result["cube_weight"]


@pytest.mark.parametrize("name", IDENTITIES)
def test_an_inexact_gradient_is_named_and_the_rest_kept(name):
    with pytest.warns(CubeThinWarning, match="scores of 'a' do .*gradient that does not match"):
        result, w = reweighted(IDENTITIES[name])
    assert float((w * result["b"]).sum()) == pytest.approx(5)


@pytest.mark.parametrize(
    "identity",
    [Solver(1.0), lambda a: grad_scale(a, 1.03), lambda a: 0.97 * a + 0.03 * disconnected_grad(a)],
    ids=["noisy", "scaled, which PyMC undoes", "cut, which PyMC undoes"],
)
def test_a_right_gradient_is_used(identity):
    result, w = reweighted(identity)
    np.testing.assert_allclose((w * result["a"] ** 2).sum(["chain", "draw"]), 0.5, atol=1e-4)
