"""Questions about a model's graph."""

from collections.abc import Iterable

import pymc as pm
import pytensor.scalar as ps
from pymc.logprob.abstract import MeasurableOp
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.scan.op import Scan
from pytensor.tensor.shape import Shape, Shape_i

from ..core._arrays import Array

ROUNDINGS = (ps.Floor, ps.Ceil, ps.Trunc, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero, ps.IntDiv)
STEPS = (*ROUNDINGS, ps.Mod, ps.Sign, ps.LT, ps.LE, ps.GT, ps.GE, ps.ArcTan2)
AT_A_POINT = (ps.EQ, ps.NEQ, ps.IsNan, ps.IsInf, ps.Second)
RAMPS = (ps.Sigmoid, ps.Tanh, ps.Erf, ps.Erfc, ps.ArcTan)


def steps(graph: Iterable[Variable]) -> list[Variable]:
    """Return the results of the operations that can make a jump or an edge."""
    return [variable for variable in graph if variable.owner and _is_step(variable)]


def _is_step(variable: Variable) -> bool:
    node, scalar = variable.owner, _scalar_op(variable)
    op = getattr(node.op, "core_op", node.op)
    if isinstance(op, Shape | Shape_i | MeasurableOp) or isinstance(scalar, AT_A_POINT):
        return False
    if isinstance(op, HasInnerGraph):
        return bool(steps(upstream(op.inner_outputs)))
    whole = not is_continuous(variable) and any(map(is_continuous, node.inputs))  # as argmax
    return whole or isinstance(scalar, STEPS)


def moduli(graph: Iterable[Variable]) -> list[Variable]:
    """Return the absolute values, of which people make a step as |u| / u."""
    return [variable for variable in graph if isinstance(_scalar_op(variable), ps.Abs)]


def ramps(graph: Iterable[Variable]) -> list[Variable]:
    """Return the arguments of smoothed steps, in units of their width."""
    found = []
    for variable in graph:
        if isinstance(op := _scalar_op(variable), RAMPS):
            found.append(variable.owner.inputs[0])
        elif isinstance(op, ps.Clip):
            x, low, high = variable.owner.inputs
            found.append(x / (high - low))
    return found


def _scalar_op(variable: Variable) -> object:
    return getattr(variable.owner and variable.owner.op, "scalar_op", None)


def current_value(variable: Variable | None) -> Array | None:
    """Return the value of a constant or shared variable, and None for any other."""
    if isinstance(variable, SharedVariable):
        return variable.get_value(borrow=True)
    return variable.data if isinstance(variable, Constant) else None


def is_loop(variable: Variable) -> bool:
    """Tell whether a variable comes from a scan, which is slow uncompiled."""
    return isinstance(variable.owner and variable.owner.op, Scan)


def is_continuous(variable: Variable) -> bool:
    return str(getattr(variable.type, "dtype", "")).startswith("float")


def upstream(outputs: Iterable[Variable], stop: Iterable[Variable] = ()) -> set[Variable]:
    """Return the variables whose values, and not just shapes, the outputs depend on."""
    seen, stack, ends = set(), list(outputs), set(stop)
    while stack:
        variable = stack.pop()
        if variable not in seen:
            seen.add(variable)
            node = variable.owner
            if node and variable not in ends and not isinstance(node.op, Shape | Shape_i):
                fills = isinstance(getattr(node.op, "scalar_op", None), ps.Second)
                stack.extend(node.inputs[fills:])
    return seen


def free_parents(model: pm.Model, outputs: Iterable[object]) -> set[Variable]:
    variables = [output for output in outputs if isinstance(output, Variable)]
    return upstream(variables, model.basic_RVs) & set(model.free_RVs)
