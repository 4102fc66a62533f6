"""Questions about a PyTensor graph, which the rest of this folder asks.

A graph is made of variables. Each is an input, a constant, a shared variable (data that can be
changed), or an output of a node, which is then its `owner`. A node applies an operation, its
`op`, to other variables.

The main question is what a result depends on. PyTensor's `ancestors` gives too much for our
purpose: `zeros_like(x)` has x as an ancestor, but reads only its shape. So the functions here tell
a dependence on values from a dependence on shapes.
"""

from collections.abc import Iterable

import pymc as pm
import pytensor.scalar as ps
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.type import HasDataType, HasShape
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.basic import ARange, Nonzero
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.extra_ops import Unique
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.subtensor import AdvancedSubtensor

from .._upstream import scalar_op_of
from ..core._arrays import Array


def current_value(variable: Variable | None) -> Array | None:
    """Return the value of a constant or shared variable, and None for any other."""
    if isinstance(variable, SharedVariable):
        return variable.get_value(borrow=True)
    if isinstance(variable, Constant):
        return variable.data
    return None


def dtype_of(variable: Variable) -> str:
    """Return the name of a variable's dtype, or "" if it has none, as a slice or a generator."""
    return variable.type.dtype if isinstance(variable.type, HasDataType) else ""


def is_continuous(variable: Variable) -> bool:
    """Tell whether a variable holds floating-point numbers."""
    return dtype_of(variable).startswith("float")


def free_parents(model: pm.Model, outputs: Iterable[Variable]) -> set[Variable]:
    """Return the free variables that the outputs depend on, not through another random variable."""
    return value_ancestors(outputs, stop=model.basic_RVs) & set(model.free_RVs)


def value_ancestors(outputs: Iterable[Variable], stop: Iterable[Variable] = ()) -> set[Variable]:
    """Return the outputs and the variables whose values they depend on, not looking past `stop`."""
    return _ancestors(outputs, set(stop), of_shapes=False)


def shape_ancestors(outputs: Iterable[Variable]) -> set[Variable]:
    """Return the variables whose values may decide the shapes of the outputs, as n in x[:n]."""
    return _ancestors(outputs, set(), of_shapes=True)


def _ancestors(outputs: Iterable[Variable], stop: set[Variable], of_shapes: bool) -> set[Variable]:
    """Walk back from the outputs, noting for each variable whether only its shape is needed."""
    visited = set()
    pending = [(output, of_shapes) for output in outputs]
    while pending:
        visit = pending.pop()
        variable, shape_only = visit
        if visit in visited or (shape_only and _has_static_shape(variable)):
            continue
        visited.add(visit)
        node = variable.owner
        if node is None or variable in stop:
            continue
        for position, parent in enumerate(node.inputs):
            value_is_needed = not _reads_shape_only(node, position)
            if shape_only and value_is_needed:
                value_is_needed = _may_set_shape(node, position)
            pending.append((parent, not value_is_needed))
    return {variable for variable, shape_only in visited if not shape_only}


def _has_static_shape(variable: Variable) -> bool:
    """Tell whether a variable's type fixes all of its shape."""
    return isinstance(variable.type, HasShape) and None not in variable.type.shape


def _reads_shape_only(node: Apply, position: int) -> bool:
    """Tell whether a node ignores the values of one of its inputs."""
    if isinstance(node.op, Shape | Shape_i):
        return True
    # second(a, b) is b, broadcast to the shape of a.
    return position == 0 and isinstance(scalar_op_of(node.op), ps.Second)


def _may_set_shape(node: Apply, position: int) -> bool:
    """Tell whether the values of one of a node's inputs may decide the shape of an output."""
    op = node.op
    parent = node.inputs[position]
    is_scalar = isinstance(parent.type, HasShape) and parent.type.ndim == 0

    if isinstance(op, Nonzero | Unique | ARange):
        return True
    if isinstance(op, Scan):
        if op.info.as_while:  # any input may decide when it stops
            return True
        is_sequence_or_state = 0 < position < len(node.inputs) - op.info.n_non_seqs
        if is_sequence_or_state and not is_scalar:
            return False
    if isinstance(op, Elemwise | DimShuffle | CheckAndRaise) or is_continuous(parent):
        return False
    if isinstance(op, AdvancedSubtensor) and not is_scalar and dtype_of(parent) != "bool":
        return False  # an array of indices picks one element for each of its entries
    # Any other Op is taken to have its data first, and then lengths, bounds or masks.
    return position > 0 or is_scalar
