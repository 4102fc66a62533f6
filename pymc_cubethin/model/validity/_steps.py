"""Find the operations in a graph that can make a density jump or end, or nearly so.

A "step" is an operation whose result is discontinuous in its input, such as a comparison or a
rounding. A "ramp" is a smoothed step, such as a sigmoid, which acts as a jump if it is steep
enough. Neither proves anything alone: `_suspects.py` looks at which of them the posterior reaches.
"""

from collections.abc import Iterable

import pytensor.scalar as ps
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.special import Softmax

from ..._upstream import core_op_of, scalar_op_of
from .._sampled import Sampled
from .._structure import free_parents, is_continuous, value_ancestors

ROUNDINGS = (ps.Floor, ps.Ceil, ps.Trunc, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero, ps.IntDiv)
COMPARISONS = (ps.LT, ps.LE, ps.GT, ps.GE)
STEP_OPS = (*ROUNDINGS, *COMPARISONS, ps.Mod, ps.Sign, ps.ArcTan2)
# Each bends where its argument is within about 1 of zero. People build sigmoids from `exp`.
RAMP_OPS = (ps.Sigmoid, ps.Tanh, ps.Erf, ps.Erfc, ps.ArcTan, ps.Exp, ps.Softplus)


def steps(variables: Iterable[Variable]) -> list[Variable]:
    """Return those of the variables that are the result of a step."""
    return [variable for variable in variables if variable.owner and _is_step(variable)]


def enters_written_step(view: Sampled) -> list[bool]:
    """Tell, for each free variable, whether it enters a step that the model's author wrote.

    The graph of the model as written does not have the steps that PyMC adds to a log density to
    check its arguments. Here an absolute value counts too, as people write a sign as |u| / u.
    """
    written = steps(view.used_variables)
    for variable in view.used_variables:
        if variable.owner and isinstance(scalar_op_of(variable.owner.op), ps.Abs):
            written.append(variable)
    entering = free_parents(view.model, written)
    return [rv in entering for rv in view.free]


def ramp_arguments(variables: Iterable[Variable]) -> list[Variable]:
    """Return the argument of each ramp among these variables, in units of the ramp's width."""
    arguments = []
    for variable in variables:
        node = variable.owner
        if node is None:
            continue
        scalar_op = scalar_op_of(node.op)
        if isinstance(scalar_op, RAMP_OPS) or isinstance(node.op, Softmax):
            arguments.append(node.inputs[0])
        elif isinstance(scalar_op, ps.Maximum | ps.Minimum) and len(node.inputs) == 2:
            # With one input, it would be a reduction.
            first, second = node.inputs
            arguments.append(first - second)
        elif isinstance(scalar_op, ps.Clip):
            x, low, high = node.inputs
            arguments.append(x / (high - low))
    return arguments


def _is_step(variable: Variable) -> bool:
    """Tell whether the node that computes a variable is a step, or has one inside."""
    node = variable.owner
    op = core_op_of(node.op)
    scalar_op = scalar_op_of(node.op)
    # These can turn floats into integers, but by reading a shape or by drawing a random variable.
    if isinstance(op, Shape | Shape_i | MeasurableOp) or isinstance(scalar_op, ps.Second):
        return False
    if isinstance(op, HasInnerGraph):
        return bool(steps(value_ancestors(op.inner_outputs)))
    # As in `argmax` or a cast.
    discretises = not is_continuous(variable) and any(map(is_continuous, node.inputs))
    return discretises or isinstance(scalar_op, STEP_OPS)
