"""Questions about a model's graph."""

from collections.abc import Iterable
from typing import Any

import pymc as pm
import pytensor.scalar as ps
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.basic import ARange, Nonzero
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.extra_ops import Unique
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.subtensor import AdvancedSubtensor

from ..core._arrays import Array


def current_value(variable: Variable | None) -> Array | None:
    """Return the value of a constant or shared variable, and None for any other."""
    if isinstance(variable, SharedVariable):
        return variable.get_value(borrow=True)
    return variable.data if isinstance(variable, Constant) else None


def is_loop(variable: Variable) -> bool:
    """Tell whether a variable comes from a scan, which is slow uncompiled."""
    return isinstance(variable.owner and variable.owner.op, Scan)


def scalar_op(variable: Variable) -> object:
    """Return the operation that made a variable element by element, or None."""
    return getattr(variable.owner and variable.owner.op, "scalar_op", None)


def is_continuous(variable: Variable) -> bool:
    return str(getattr(variable.type, "dtype", "")).startswith("float")


def upstream(
    outputs: Iterable[Variable], stop: Iterable[Variable] = (), shapes: bool = False
) -> set[Variable]:
    """Return the variables on whose values the outputs depend, or only their `shapes` do."""
    seen, stack, ends = set(), [(variable, shapes) for variable in outputs], set(stop)
    while stack:
        variable, shape_only = item = stack.pop()
        if item in seen or (shape_only and None not in getattr(variable.type, "shape", [None])):
            continue
        seen.add(item)
        if (node := variable.owner) and variable not in ends:
            measures = isinstance(node.op, Shape | Shape_i)
            fills = isinstance(scalar_op(variable), ps.Second)
            for k, given in enumerate(node.inputs):
                unread = shape_only and not _sets_shape(node, k)
                stack.append((given, unread or measures or (fills and not k)))
    return {variable for variable, shape_only in seen if not shape_only}


def _sets_shape(node: Any, k: int) -> bool:
    """Tell whether the values of input k may decide the shape of a result, as in x[:n]."""
    op, given = node.op, node.inputs[k]
    ndim = getattr(given.type, "ndim", 1)
    if isinstance(op, Nonzero | Unique | ARange) or (isinstance(op, Scan) and op.info.as_while):
        return True
    if isinstance(op, Scan) and 0 < k < len(node.inputs) - op.info.n_non_seqs and ndim:
        return False  # its sequences and states
    picks = isinstance(op, AdvancedSubtensor) and getattr(given.type, "dtype", "") != "bool"
    keeps = isinstance(op, Elemwise | DimShuffle | CheckAndRaise)
    if keeps or is_continuous(given) or (picks and ndim):
        return False
    return k > 0 or not ndim


def free_parents(model: pm.Model, outputs: Iterable[object]) -> set[Variable]:
    variables = [output for output in outputs if isinstance(output, Variable)]
    return upstream(variables, model.basic_RVs) & set(model.free_RVs)
