"""The places in a graph where the density may jump, end or nearly so."""

from collections.abc import Iterable

import pytensor.scalar as ps
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.tensor.shape import Shape, Shape_i

from ._structure import is_continuous, scalar_op, upstream

ROUNDINGS = (ps.Floor, ps.Ceil, ps.Trunc, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero, ps.IntDiv)
STEPS = (*ROUNDINGS, ps.Mod, ps.Sign, ps.LT, ps.LE, ps.GT, ps.GE, ps.ArcTan2)
RAMPS = (ps.Sigmoid, ps.Tanh, ps.Erf, ps.Erfc, ps.ArcTan, ps.Exp, ps.Softplus)


def steps(graph: Iterable[Variable]) -> list[Variable]:
    """Return the results of the operations that can make a jump or an edge."""
    return [variable for variable in graph if variable.owner and _is_step(variable)]


def _is_step(variable: Variable) -> bool:
    node, scalar = variable.owner, scalar_op(variable)
    op = getattr(node.op, "core_op", node.op)
    if isinstance(op, Shape | Shape_i | MeasurableOp) or isinstance(scalar, ps.Second):
        return False
    if isinstance(op, HasInnerGraph):
        return bool(steps(upstream(op.inner_outputs)))
    whole = not is_continuous(variable) and any(map(is_continuous, node.inputs))  # as argmax
    return whole or isinstance(scalar, STEPS)


def moduli(graph: Iterable[Variable]) -> list[Variable]:
    """Return the absolute values, of which people make a step as |u| / u."""
    return [variable for variable in graph if isinstance(scalar_op(variable), ps.Abs)]


def ramps(graph: Iterable[Variable]) -> list[Variable]:
    """Return the arguments of smoothed steps, in units of their width."""
    found = []
    for variable in graph:
        node, op = variable.owner, scalar_op(variable)
        name = type(op or (node and node.op)).__name__  # the classes differ by version
        if isinstance(op, RAMPS) or name == "Softmax":
            found.append(node.inputs[0])
        elif name.endswith(("Maximum", "Minimum")) and len(node.inputs) == 2:
            found.append(node.inputs[0] - node.inputs[1])
        elif isinstance(op, ps.Clip):
            x, low, high = node.inputs
            found.append(x / (high - low))
    return found
