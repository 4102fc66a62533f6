"""The dimensions and the data of a model's variables, in a form that needs no PyTensor to read.

`_views.py` compares these with what the trace holds. PyMC stores each `pm.Data` in the group
"constant_data", and the values of each observed variable in "observed_data".
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.scalar as ps
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from .._upstream import converts_named_dims, scalar_op_of
from ..core._arrays import Array
from ..core._layout import Axis, Layout
from ._named_dims import lowered, without_dims
from ._structure import current_value
from .evaluation._interpreter import Graph


class ModelData(NamedTuple):
    """One array of a model's data."""

    group: str  # the group of the trace in which PyMC stores it
    variable: Any  # the pm.Data or the observed variable, whose name and dimensions it has there
    # Where the graph gets its values: a shared variable, a constant, or an expression of those.
    holder: Any

    def current_values(self) -> Array:
        """Return the values that the model has now, or an empty array if it cannot compute them."""
        if self.holder.owner is None:
            return np.asarray(current_value(self.holder))
        try:
            outputs = lowered([without_dims(self.holder, like=self.variable)])
            return Graph([], outputs).interpret()[0]
        except (AssertionError, IndexError, ValueError):  # only some of its parts were resized
            return np.empty((0,) * self.holder.ndim, self.holder.dtype)


def model_data(model: pm.Model, used: Collection[Variable]) -> Iterator[ModelData]:
    """Yield the model's data among the `used` variables, except for random minibatches."""
    for data in model.data_vars:
        if data in used:
            yield ModelData("constant_data", data, _holder(data))
    for rv in model.observed_RVs:
        if rv not in used:
            continue
        observations = model.rvs_to_values[rv]
        is_minibatch = any(isinstance(v.type, RandomType) for v in ancestors([observations]))
        if not is_minibatch:
            yield ModelData("observed_data", rv, _holder(observations))


def layout(model: pm.Model, variable: Variable, changed_dims: Collection[str] = ()) -> Layout:
    """Return the name, length and labels that the model gives each dimension of a variable.

    Along the `changed_dims`, the model's present coordinates say nothing of the stored ones.
    """
    dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.type.ndim
    axes = []
    for dim, length in zip(dims, variable.type.shape, strict=True):
        if dim in changed_dims:
            axes.append(Axis(dim, length, None))
            continue
        if length is None:  # the variable's type does not fix it
            length = current_value(model.dim_lengths.get(dim))
        axes.append(Axis(dim, length, model.coords.get(dim)))
    return Layout(str(variable.name), tuple(axes))


def _holder(variable: Variable) -> Variable:
    """Return the array behind any conversions of type, or the variable itself if it is computed."""
    source = variable
    while source.owner is not None:
        op = source.owner.op
        is_conversion = isinstance(scalar_op_of(op), ps.Cast) or converts_named_dims(op)
        if not is_conversion:
            return variable
        source = source.owner.inputs[0]
    return source
