"""Loops and indexing on a whole batch of draws. Uncompiled, PyTensor takes them one by one.

Every array has a leading dimension over the draws, of length 1 if they all share it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import subtensor
from pytensor.tensor.basic import Alloc

from ...core._arrays import Array
from ._interpreter import Graph, Step, own_step

MOST_TURNS = 250  # even a trial of a longer loop is wasted: compiling is less work
READS = subtensor.Subtensor, subtensor.AdvancedSubtensor
WRITES = subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor
BASIC = READS[0], WRITES[0]


def one_by_one(node: Any) -> Step:
    """Return a Blockwise as a loop that raises if the shape of a result differs by draw.

    PyTensor's own would broadcast such a result, as of x[:k] or x[x > 0], to the first one's shape.
    """
    k = node.op.batch_ndim(node)
    inputs = [pt.tensor(dtype=v.dtype, shape=v.type.shape[k:]) for v in node.inputs]
    core = own_step(node.op.core_op.make_node(*inputs))

    def step(*arrays: Array) -> list[Array]:
        shape = np.broadcast_shapes(*(a.shape[:k] for a in arrays))
        full = [np.broadcast_to(a, shape + a.shape[k:]) for a in arrays]
        found = [core(*[a[*at, ...] for a in full]) for at in np.ndindex(shape)]
        return [np.array(a).reshape(shape + np.shape(a[0])) for a in zip(*found, strict=True)]

    return step


class Shared:
    """An Op of integers, such as `arange`. They mostly come from shapes, and all draws agree."""

    def __init__(self, node: Any) -> None:
        self.one_by_one = one_by_one(node)
        self.at_once = False  # in the latest call

    @staticmethod
    def suits(node: Any) -> bool:
        return all(getattr(v.type, "dtype", "").startswith("int") for v in node.inputs)

    def __call__(self, *arrays: Array) -> Sequence[Any]:
        self.at_once, n = _alike(arrays), max(map(len, arrays))
        found = self.one_by_one(*(a[:1] if self.at_once else a for a in arrays))
        return [_for_all(a, n) for a in found]


class Indexing:
    """Where all draws have the same indices or shape, an Op takes them as one more, last axis."""

    def __init__(self, node: Any) -> None:
        op, self.one_by_one = node.op.core_op, one_by_one(node)
        self.data = 1 + isinstance(op, WRITES)  # the number of inputs that are no index
        inputs = [
            pt.tensor(dtype=v.dtype, shape=(*v.type.shape[1:], *[None] * (k < self.data)))
            for k, v in enumerate(node.inputs)
        ]
        indices = [
            pt.scalar_from_tensor(v) if isinstance(op, BASIC) else v for v in inputs[self.data :]
        ]
        draws = [inputs[0].shape[-1]] * isinstance(op, Alloc)
        self.graph = Graph(inputs, [op(*inputs[: self.data], *indices, *draws)])
        self.at_once = False  # in the latest call

    @staticmethod
    def suits(node: Any) -> bool:
        known = isinstance(node.op.core_op, (*READS, *WRITES, Alloc))
        return known and all(isinstance(v.type, pt.TensorType) for v in node.inputs)

    def __call__(self, *arrays: Array) -> Sequence[Any]:
        data, indices = arrays[: self.data], arrays[self.data :]
        self.at_once = _alike(indices)
        if not self.at_once:
            return self.one_by_one(*arrays)
        n = max(map(len, arrays))
        data = tuple(np.moveaxis(_for_all(a, n), 0, -1) for a in data)
        (result,) = self.graph.interpret(*data, *(a[0, ...] for a in indices))
        return [np.moveaxis(result, -1, 0)]


class Loop:
    """A Scan as it is before any rewrite: each state has a place for every turn."""

    def __init__(self, info: Any, body: Graph) -> None:
        if info.as_while or info.n_untraced_sit_sot:
            raise NotImplementedError("Only a loop of fixed length goes in batches.")
        self.body, self.sequences, self.outputs = body, info.n_seqs, info.n_nit_sot
        # For each state, the places that a turn reads and writes, counted from the earliest.
        reads = [*info.mit_mot_in_slices, *info.mit_sot_in_slices, *info.sit_sot_in_slices]
        writes = [*info.mit_mot_out_slices, *[[0]] * (len(reads) - info.n_mit_mot)]
        self.reads, self.writes = (
            [(j, tap - min(reads[j])) for j, own in enumerate(taps) for tap in own]
            for taps in (reads, writes)
        )
        self.states = len(reads)
        self.latest: tuple[int, list[Array]] = 0, []  # the turns, and the first one's inputs

    @staticmethod
    def lengths(node: Any) -> list[int | None]:
        """Return the length of the batch for each input of the body: 1, or None for any."""
        info, given = node.op.core_op.info, [v.type.shape[0] for v in node.inputs]
        states = len(node.op.core_op.inner_inputs) - info.n_seqs - info.n_non_seqs
        return [
            *given[1 : 1 + info.n_seqs],
            *[None] * states,
            *given[len(given) - info.n_non_seqs :],
        ]

    def __call__(self, counts: Array, *arrays: Array) -> Sequence[Any]:
        turns, n = int(counts[0]), max(map(len, (counts, *arrays)))
        first, end = self.sequences, self.sequences + self.states
        sequences, lengths, fixed = (
            arrays[:first],
            arrays[end : end + self.outputs],
            arrays[end + self.outputs :],
        )
        states = [_for_all(a, n).swapaxes(0, 1).copy() for a in arrays[first:end]]
        whole = all(
            len(a) == turns + max(k for i, k in self.reads + self.writes if i == j)
            for j, a in enumerate(states)
        )
        if not whole or any((a != turns).any() for a in (counts, *lengths)):
            raise NotImplementedError("Only a loop that keeps every turn goes in batches.")
        if not 0 < turns <= MOST_TURNS:
            raise NotImplementedError("The loop is too long.")

        outputs = []
        for t in range(turns):
            given = [
                *(a[:, t] for a in sequences),
                *(states[j][t + k] for j, k in self.reads),
                *fixed,
            ]
            if not t:
                self.latest = turns, [a[:2].copy() for a in given]
            found = self.body.interpret(*given)
            for (j, k), value in zip(self.writes, found, strict=False):
                states[j][t + k] = value
            outputs.append([_for_all(a, n) for a in found[len(self.writes) :]])
        return [
            *(a.swapaxes(0, 1) for a in states),
            *(np.stack(a, 1) for a in zip(*outputs, strict=True)),
        ]


def _alike(arrays: Sequence[Array]) -> bool:
    return all((a == a[:1]).all() for a in arrays)


def _for_all(array: Array, draws: int) -> Array:
    return np.broadcast_to(array, (draws, *array.shape[1:]))
