"""A model's variables and data, described without PyTensor."""

from collections.abc import Iterator

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from ..core._arrays import Array
from ..core._layout import Axis, Layout
from ._structure import current_value, density_graph


def layout(model: pm.Model, variable: Variable) -> Layout:
    """Return the dimensions and labels that the model gives a variable."""
    dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.type.ndim
    axes = [
        Axis(
            dim,
            current_value(model.dim_lengths.get(dim)) if n is None else n,
            model.coords.get(dim),
        )
        for dim, n in zip(dims, variable.type.shape, strict=True)
    ]
    return Layout(str(variable.name), tuple(axes))


def data(model: pm.Model) -> Iterator[tuple[str, Layout, Array]]:
    """Yield the data in the model's density, each with the group where sampling stores it."""
    used = density_graph(model)
    holders = [("constant_data", data, data) for data in model.data_vars if data in used]
    holders += [("observed_data", rv, model.rvs_to_values[rv]) for rv in model.observed_RVs]
    for group, variable, holder in holders:
        if (value := _data_in(holder)) is not None:
            yield group, layout(model, variable), value


def _data_in(variable: Variable) -> Array | None:
    """Return the data that a variable holds, looking through a cast or a change of type."""
    while (node := variable.owner) and len(node.inputs) == 1:
        op = getattr(node.op, "scalar_op", node.op)
        if type(op).__name__ not in ("Cast", "XTensorFromTensor", "TensorFromXTensor"):
            return None
        variable = node.inputs[0]
    value = current_value(variable)
    return value if isinstance(value, np.ndarray) else None
