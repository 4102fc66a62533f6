"""Conversions between plain tensors and the variables of `pymc.dims`.

The variables of `pymc.dims` carry the names of their dimensions, as xarray's arrays do. The rest
of this folder works with plain tensors, so `_graphs.py` and `_variables.py` convert at the inputs
and outputs of a graph. For a model without such variables, the conversions change nothing.
"""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph import rewrite_graph
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from .._upstream import has_named_dims


def tensor_like(variable: Variable) -> Any:
    """Return a new plain input tensor with the dtype and shape of a variable."""
    return pt.tensor(dtype=variable.type.dtype, shape=variable.type.shape)


def with_dims(tensor: Any, like: Variable) -> Any:
    """Return a plain tensor with the dimension names of `like`, if that has any."""
    if not has_named_dims(like):
        return tensor
    from pytensor.xtensor import as_xtensor  # not at the top: the import warns on PyTensor 2

    return as_xtensor(tensor, dims=like.type.dims)


def without_dims(variable: Any, like: Variable) -> Any:
    """Return a variable as a plain tensor, with its dimensions in the order of those of `like`."""
    if not has_named_dims(variable):
        return variable
    return variable.transpose(*like.type.dims).values


def lowered(outputs: Sequence[Any]) -> list[Any]:
    """Return the graph with each operation on named dimensions rewritten as one on tensors."""
    if not any(has_named_dims(variable) for variable in ancestors(outputs)):
        return list(outputs)
    return list(rewrite_graph(outputs, include=("lower_xtensor",)))
