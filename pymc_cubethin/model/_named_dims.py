"""The variables of pymc.dims carry dimension names. We work with plain tensors."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph import rewrite_graph
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors


def tensor_like(variable: Variable) -> Any:
    return pt.tensor(dtype=variable.type.dtype, shape=variable.type.shape)


def typed_as(variable: Variable, tensor: Any) -> Any:
    if not hasattr(variable.type, "dims"):
        return tensor
    from pytensor.xtensor import as_xtensor

    return as_xtensor(tensor, dims=variable.type.dims)


def as_tensor(value: Any, like: Variable) -> Any:
    return value.transpose(*like.type.dims).values if hasattr(value.type, "dims") else value


def lowered(outputs: Sequence[Any]) -> list[Any]:
    if not any(hasattr(v.type, "dims") for v in ancestors(outputs)):
        return list(outputs)
    return list(rewrite_graph(outputs, include=("lower_xtensor",)))
