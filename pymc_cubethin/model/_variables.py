"""A model's variables and data, described without PyTensor."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from ..core._arrays import Array
from ..core._layout import Axis, Layout
from ._named_dims import as_tensor, lowered
from ._structure import current_value
from .evaluation._interpreter import Graph


def layout(model: pm.Model, variable: Variable, changed: Collection[str] = ()) -> Layout:
    """Return the dimensions and labels that the model gives a variable, unless they `changed`."""
    dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.type.ndim
    axes = [
        Axis(dim, n, None)
        if dim in changed
        else Axis(dim, current_value(model.dim_lengths.get(dim)) if n is None else n, labels)
        for dim, n, labels in zip(
            dims, variable.type.shape, map(model.coords.get, dims), strict=True
        )
    ]
    return Layout(str(variable.name), tuple(axes))


def data_of(model: pm.Model, used: set[Variable]) -> Iterator[tuple[str, Any, Any]]:
    """Yield the data in a graph: the group that stores it, its variable there, and its holder."""
    for data in model.data_vars:
        if data in used:
            yield "constant_data", data, _holder(data)
    for rv in model.observed_RVs:
        value = model.rvs_to_values[rv]
        if rv in used and not any(isinstance(v.type, RandomType) for v in ancestors([value])):
            yield "observed_data", rv, _holder(value)


def value_of(holder: Any, like: Variable) -> Array:
    """Return the data that a holder has now; nothing, if its parts do not fit together."""
    if not holder.owner:
        return np.asarray(current_value(holder))
    try:
        return Graph([], lowered([as_tensor(holder, like)])).interpret()[0]
    except (AssertionError, IndexError, ValueError):
        return np.empty((0,) * holder.ndim, holder.dtype)


def is_shared(variable: Any) -> bool:
    return isinstance(variable, SharedVariable)


def _holder(variable: Variable) -> Variable:
    """Return the array behind a cast or a change of type, or the variable if it is computed."""
    inner = variable
    while (node := inner.owner) and len(node.inputs) == 1:
        op = getattr(node.op, "scalar_op", node.op)
        if type(op).__name__ not in ("Cast", "XTensorFromTensor", "TensorFromXTensor"):
            break
        inner = node.inputs[0]
    return variable if inner.owner else inner
