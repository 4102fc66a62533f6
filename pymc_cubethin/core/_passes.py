"""Rows cut into chunks, and passes over them.

No step holds more than the draws, their scores and a few numbers per draw. Each is a pure
function that `Passes.run` applies to every chunk, here or on a cluster.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context, copy_context
from dataclasses import dataclass
from itertools import pairwise, repeat
from operator import getitem
from typing import Any, TypeVar

import numpy as np

from ._arrays import Array, evenly_spaced

T = TypeVar("T")
Chunked = Sequence[Any]  # an entry for each chunk: its rows, or a handle that will yield them

CHUNK_NUMBERS = 2**21  # 16 MB of float64
FEWEST_ROWS, MOST_ROWS = 1000, 2**15  # between Python's overhead and the size of the cache
THREADED_ROWS, MOST_THREADS = 2**18, 8  # with fewer rows or more threads, Python's lock rules
PARALLEL_CHUNKS = 16  # enough to keep a few workers busy


class Passes:
    """Passes in this process, on threads if the run is long.

    Rows are numbered through the flattened chains. Chunk i holds rows `edges[i]` to
    `edges[i + 1]`, all from one chain. The edges depend on the shape and the `width` of a row
    alone, so that how the data is stored cannot change a result.
    """

    def __init__(self, shape: tuple[int, int], width: int) -> None:
        chains, draws = self.shape = shape
        rows = min(chains * draws // PARALLEL_CHUNKS, CHUNK_NUMBERS // max(width, 1), MOST_ROWS)
        pieces = max(1, draws // max(rows, FEWEST_ROWS))
        within = np.arange(pieces + 1) * draws // pieces
        self.edges = np.append(np.add.outer(np.arange(chains) * draws, within[:-1]), chains * draws)
        self.spans = [
            (c, slice(*ends)) for c in range(chains) for ends in pairwise(within.tolist())
        ]

    def lazy(self, function: Callable[..., Any], /, *tables: Chunked) -> Chunked:
        """Return handles for the function of each chunk, without doing any work."""
        return [_Later(function, row) for row in zip(*tables, strict=True)]

    def persist(self, table: Iterable[Any]) -> Chunked:
        """Do a table's work once, for all later passes."""
        return [_loaded(handle) for handle in table]

    def map(self, function: Callable[..., T], /, *tables: Chunked) -> Iterable[T]:
        """Like the built-in `map`, but it first loads the arguments that are handles."""
        handles = Passes.lazy(self, function, *tables)
        if self.edges[-1] < THREADED_ROWS or (count := min(threads(), len(handles))) < 2:
            return map(_loaded, handles)
        # The results come in order, so that the threads cannot change a sum.
        with ThreadPoolExecutor(count) as pool:
            return list(
                pool.map(Context.run, [copy_context() for _ in handles], repeat(_loaded), handles)
            )

    def cut(self, array: Array) -> Chunked:
        """Return the table of an array (chain, draw, ...). Nothing is copied."""
        return [array[span] for span in self.spans]

    def split(self, array: Array) -> Chunked:
        """Return the table of an array (N, ...)."""
        return np.split(array, self.edges[1:-1])

    def pick(self, table: Chunked, rows: Array) -> list[Any]:
        """Return the given sorted rows, chunk by chunk, touching only the chunks that hold them."""
        parts = self.within(rows)
        used = [k for k, part in enumerate(parts) if len(part)]
        return list(self.map(getitem, [table[k] for k in used], [parts[k] for k in used]))

    def take(self, table: Chunked, rows: Array) -> Array:
        """Return any rows of a table of arrays, in one pass."""
        distinct, inverse = np.unique(rows, return_inverse=True)
        return np.concatenate(self.pick(table, distinct))[inverse]

    def within(self, rows: Array) -> list[Array]:
        """Return the table of sorted rows, numbered from the start of their chunk."""
        parts = np.split(rows, np.searchsorted(rows, self.edges[1:-1]))
        return [part - start for part, start in zip(parts, self.edges, strict=False)]


def threads() -> int:
    """Return how many threads the process's affinity and OMP_NUM_THREADS allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(
        cores or 1, MOST_THREADS, int(asked) if asked.isdigit() and int(asked) else MOST_THREADS
    )


@dataclass(frozen=True)
class _Later:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def _loaded(handle: Any) -> Any:
    if isinstance(handle, _Later):
        return handle.function(*map(_loaded, handle.arguments))
    return handle


def runs(labels: Array) -> list[tuple[int, slice]]:
    """Return each run of equal labels, which must be sorted, with its rows."""
    if len(labels) and labels[0] == labels[-1]:
        return [(int(labels[0]), slice(0, len(labels)))]
    bounds = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [(int(labels[a]), slice(a, b)) for a, b in pairwise(bounds) if a < b]


def where(mask: Array) -> Array | slice:
    """Return an index for the rows in `mask`, which copies nothing if they are all."""
    return slice(None) if mask.all() else np.flatnonzero(mask)


def evenly_spaced_among(mask: Array, most: int) -> Array:
    """Return at most `most` evenly spaced ones of the rows that a mask marks."""
    if mask.all():
        return evenly_spaced(len(mask), most)
    rows = np.flatnonzero(mask)
    return rows[evenly_spaced(len(rows), most)]


def label_blocks(live: Array, count: int) -> Array:
    """Number the live rows by contiguous blocks of equal size, and the others -1."""
    total = np.count_nonzero(live)
    labels = np.full(len(live), -1, dtype=np.int16)
    sizes = np.diff(np.arange(count + 1) * total // count)
    labels[live] = np.repeat(np.arange(count, dtype=np.int16), sizes)
    return labels
