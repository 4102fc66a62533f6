"""Indexing, and operations on shapes, for a whole batch of draws.

When PyTensor has no batched form of an operation, it wraps it in a `Blockwise`, which calls the
operation (its `core_op`) once for each draw. Indices and shapes are mostly the same at all draws,
and then one call is enough. `_batching.py` puts the functions here in place of such nodes.

Every array has a leading axis over the n draws, which has length 1 if all draws share the array.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.tensor.basic import Alloc
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
)

from ...core._arrays import Array
from .._structure import dtype_of
from ._interpreter import Graph, NodeFunction, python_function

READING_OPS = (Subtensor, AdvancedSubtensor)  # x[indices]
WRITING_OPS = (IncSubtensor, AdvancedIncSubtensor)  # x[indices] = y, or += y


def draw_by_draw(node: Apply) -> NodeFunction:
    """Return a Blockwise node as a loop, which raises if the shape of a result differs by draw.

    PyTensor's loop would broadcast such a result, as of x[:k] or x[x > 0], to the shape of the
    first one. The node may have further leading axes beside that of the draws.
    """
    n_leading = node.op.batch_ndim(node)
    core_inputs = [pt.tensor(dtype=v.dtype, shape=v.type.shape[n_leading:]) for v in node.inputs]
    core_function = python_function(node.op.core_op.make_node(*core_inputs))

    def evaluate(*arrays: Array) -> list[Array]:
        leading = np.broadcast_shapes(*(array.shape[:n_leading] for array in arrays))
        broadcast = [np.broadcast_to(array, leading + array.shape[n_leading:]) for array in arrays]
        results = []
        for index in np.ndindex(leading):
            results.append(core_function(*[array[*index, ...] for array in broadcast]))
        outputs = []
        for blocks in zip(*results, strict=True):
            stacked = np.array(blocks)  # it raises if their shapes differ
            outputs.append(stacked.reshape(leading + stacked.shape[1:]))
        return outputs

    return evaluate


class IntegerOp:
    """An operation on integers alone, such as `arange`. It runs once if all draws agree on them."""

    def __init__(self, node: Apply) -> None:
        self.draw_by_draw = draw_by_draw(node)
        self.ran_once = False  # in the latest call; `_work.py` reads this

    @staticmethod
    def suits(node: Apply) -> bool:
        """Tell whether a Blockwise node is of this kind."""
        return all(dtype_of(variable).startswith("int") for variable in node.inputs)

    def __call__(self, *arrays: Array) -> Sequence[Any]:
        self.ran_once = _same_at_all_draws(arrays)
        if not self.ran_once:
            return self.draw_by_draw(*arrays)
        results = self.draw_by_draw(*(array[:1] for array in arrays))
        n = batch_length(arrays)
        return [for_all_draws(result, n) for result in results]


class Indexing:
    """An operation that reads or writes at some indices, or that fills an array of some shape.

    If all draws have the same indices, it runs once: the draws become a last axis of the data,
    which the indices leave alone. The lengths that `Alloc` takes count as its indices.
    """

    def __init__(self, node: Apply) -> None:
        op = node.op.core_op
        self.n_data = 2 if isinstance(op, WRITING_OPS) else 1  # the inputs before the indices
        self.draw_by_draw = draw_by_draw(node)
        self.ran_once = False  # in the latest call; `_work.py` reads this

        data = [
            pt.tensor(dtype=variable.dtype, shape=(*variable.type.shape[1:], None))
            for variable in node.inputs[: self.n_data]
        ]
        indices = [
            pt.tensor(dtype=variable.dtype, shape=variable.type.shape[1:])
            for variable in node.inputs[self.n_data :]
        ]
        if isinstance(op, Subtensor | IncSubtensor):  # these take scalars, not 0-d tensors
            output = op(*data, *map(pt.scalar_from_tensor, indices))
        elif isinstance(op, Alloc):  # the new shape ends with the number of draws
            output = op(*data, *indices, data[0].shape[-1])
        else:
            output = op(*data, *indices)
        self.with_draws_last = Graph([*data, *indices], [output])

    @staticmethod
    def suits(node: Apply) -> bool:
        """Tell whether a Blockwise node is of this kind."""
        is_indexing = isinstance(node.op.core_op, (*READING_OPS, *WRITING_OPS, Alloc))
        return is_indexing and all(isinstance(v.type, pt.TensorType) for v in node.inputs)

    def __call__(self, *arrays: Array) -> Sequence[Any]:
        data = arrays[: self.n_data]
        indices = arrays[self.n_data :]
        self.ran_once = _same_at_all_draws(indices)
        if not self.ran_once:
            return self.draw_by_draw(*arrays)
        n = batch_length(arrays)
        draws_last = [np.moveaxis(for_all_draws(array, n), 0, -1) for array in data]
        common_indices = [index[0, ...] for index in indices]
        (result,) = self.with_draws_last.interpret(*draws_last, *common_indices)
        return [np.moveaxis(result, -1, 0)]


def batch_length(arrays: Sequence[Array]) -> int:
    """Return the number of draws n, from arrays whose leading axes have length n or 1."""
    return max(len(array) for array in arrays)


def for_all_draws(array: Array, n: int) -> Array:
    """Return an array (n, ...) or (1, ...) as a read-only view (n, ...)."""
    return np.broadcast_to(array, (n, *array.shape[1:]))


def _same_at_all_draws(arrays: Sequence[Array]) -> bool:
    return all((array == array[:1]).all() for array in arrays)
