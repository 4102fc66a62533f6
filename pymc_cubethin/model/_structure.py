"""Questions about a model's graph."""

from collections.abc import Iterable

import pymc as pm
import pytensor.scalar as ps
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.scan.op import Scan
from pytensor.tensor.shape import Shape, Shape_i

from ..core._arrays import Array

ROUNDINGS = (ps.Floor, ps.Ceil, ps.Trunc, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero, ps.IntDiv)
STEPS = (*ROUNDINGS, ps.Mod, ps.Sign, ps.LT, ps.LE, ps.GT, ps.GE)


def steps(graph: Iterable[Variable]) -> list[Variable]:
    """Return the results of the operations that can make a jump or an edge."""
    ops = ((v, getattr(v.owner and v.owner.op, "scalar_op", None)) for v in graph)
    return [variable for variable, op in ops if isinstance(op, STEPS)]


def current_value(variable: Variable | None) -> Array | None:
    """Return the value of a constant or shared variable, and None for any other."""
    if isinstance(variable, SharedVariable):
        return variable.get_value(borrow=True)
    return variable.data if isinstance(variable, Constant) else None


def is_loop(variable: Variable) -> bool:
    """Tell whether a variable comes from a scan, which is slow uncompiled."""
    return isinstance(variable.owner and variable.owner.op, Scan)


def is_continuous(variable: Variable) -> bool:
    return str(variable.type.dtype).startswith("float")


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
