"""MCMC output as chunks of rows, and passes over them.

No step holds more than the draws, their scores and a few numbers per draw. Each is a
pure function that `Trace.run` applies to every chunk, here or on a cluster.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import getitem
from typing import Any, Protocol, TypeVar

import numpy as np

from ._arrays import Array

T = TypeVar("T")

CHUNK_NUMBERS = 2**21  # 16 MB of float64
FEWEST_ROWS, MOST_ROWS = 1000, 2**15  # between Python's overhead and the size of the cache
PARALLEL_CHUNKS = 16  # enough to keep a few workers busy


class Runner(Protocol):
    """Like the built-in `map`, but it first loads the arguments that are handles."""

    def __call__(self, function: Callable[..., T], /, *columns: Sequence[Any]) -> Iterable[T]: ...


@dataclass(frozen=True)
class Chunk:
    """Some rows of the output. A row whose draws are all NaN is padding."""

    draws: Array  # (n, d)
    scores: Array  # (n, k): gradient of the log density along the first k columns of draws
    extras: Array  # (n, e): ready-made control variates
    second_half: Array  # (n,): whether the row is past the middle of the flattened chains

    def __getitem__(self, rows: Array | slice) -> "Chunk":
        return Chunk(*(field[rows] for field in vars(self).values()))


@dataclass(frozen=True)
class Trace:
    """The chunks of all chains, in order. Rows are numbered through the flattened chains."""

    shape: tuple[int, int]  # chains, draws
    edges: Array  # chunk i holds rows edges[i] to edges[i + 1], all from one chain
    chunks: Sequence[Any]  # handles of Chunk
    values: Sequence[Any]  # handles of (n, p) arrays: the quantities to represent best
    run: Runner
    score_names: Sequence[str]  # each score's variable; empty if scores serve burn-in only
    extra_names: Sequence[str]
    own: int  # the first `own` extras are the caller's, and are never left out

    def split(self, array: Array) -> list[Array]:
        """Cut an array with one entry per row into the chunks' parts."""
        return np.split(array, self.edges[1:-1])

    def take(self, rows: Array) -> Chunk:
        """Return the given sorted rows."""
        parts = pick(self.run, self.edges, self.chunks, rows)
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return Chunk(*map(np.concatenate, fields))

    def take_from(self, table: Sequence[Any], rows: Array) -> Array:
        """Return the given sorted rows of a table that is chunked like the trace."""
        return np.concatenate(pick(self.run, self.edges, table, rows))


def pick(run: Runner, edges: Array, table: Sequence[Any], rows: Array) -> list[Any]:
    """Return the given sorted rows, chunk by chunk, touching only the chunks that hold them."""
    parts = np.split(rows, np.searchsorted(rows, edges[1:-1]))
    used = [k for k, part in enumerate(parts) if len(part)]
    return list(run(getitem, [table[k] for k in used], [parts[k] - edges[k] for k in used]))


def chunk_edges(chains: int, draws: int, width: int) -> Array:
    """Return the row numbers that bound the chunks, for rows of `width` numbers.

    They depend on the shape alone, so that how the data is stored cannot change a result.
    """
    rows = min(chains * draws // PARALLEL_CHUNKS, CHUNK_NUMBERS // max(width, 1), MOST_ROWS)
    pieces = max(1, draws // max(rows, FEWEST_ROWS))
    within = np.arange(pieces) * draws // pieces
    return np.append(np.add.outer(np.arange(chains) * draws, within), chains * draws)


def spans(edges: Array, draws: int) -> list[tuple[int, slice]]:
    """Return each chunk's chain, and its draws within that chain."""
    return [(a // draws, slice(a % draws, a % draws + b - a)) for a, b in pairwise(edges.tolist())]


def second_halves(edges: Array) -> list[Array]:
    """Return `Chunk.second_half` for each chunk."""
    return [np.arange(a, b) >= edges[-1] // 2 for a, b in pairwise(edges)]


def runs(labels: Array) -> list[tuple[int, slice]]:
    """Return each run of equal labels with its rows."""
    bounds = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [(int(labels[a]), slice(a, b)) for a, b in pairwise(bounds) if a < b]


def where(mask: Array) -> Array | slice:
    """Return an index for the rows in `mask`, which copies nothing if they are all."""
    return slice(None) if mask.all() else np.flatnonzero(mask)


def label_blocks(live: Array, count: int) -> Array:
    """Number the live rows by contiguous blocks of equal size, and the others -1."""
    total = np.count_nonzero(live)
    labels = np.full(len(live), -1, dtype=np.int16)
    sizes = np.diff(np.arange(count + 1) * total // count)
    labels[live] = np.repeat(np.arange(count, dtype=np.int16), sizes)
    return labels
