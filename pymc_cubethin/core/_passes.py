"""The draws cut into chunks of rows, and passes over those chunks.

No step of the method holds more than the draws, their scores and a few numbers per draw. Each is
a pure function that `Passes.map` applies to every chunk; its results are then summed or joined.
Subclasses in `containers` make the same passes over a file, or on a Dask cluster.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import getitem
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ._arrays import Array
from ._threads import serially, threaded_map

T = TypeVar("T")
# Anything with an entry for each chunk: the chunk's rows, or a lazy handle that will yield them.
Chunked = Sequence[Any]

CHUNK_NUMBERS = 2**21  # 16 MB of float64
FEWEST_ROWS = 1000  # in a smaller chunk, Python's overhead is most of the work
MOST_ROWS = 2**15  # a larger chunk leaves the cache
FEWEST_CHUNKS = 16  # enough to keep a few workers busy
THREADED_NUMBERS = 2**19  # in a chunk; with fewer, threads only wait for Python's lock


class Span(NamedTuple):
    """Where a chunk lies. It indexes an array (chain, draw, ...)."""

    chain: int
    draws: slice


class Passes:
    """Passes in this process, on threads if the chunks are large.

    The N rows are numbered through the flattened chains. Chunk i holds the rows from `edges[i]`
    to `edges[i + 1]`, which all come from one chain. The edges depend only on the `shape`
    (chain, draw) and on the `width`, the numbers that a pass holds for each row. So how the draws
    are stored cannot change a result.
    """

    def __init__(self, shape: tuple[int, int], width: int) -> None:
        n_chains, n_draws = shape
        self.shape = shape
        self.size = n_chains * n_draws

        chunk_rows = min(self.size // FEWEST_CHUNKS, CHUNK_NUMBERS // max(width, 1), MOST_ROWS)
        per_chain = max(1, n_draws // max(chunk_rows, FEWEST_ROWS))
        cuts = (np.arange(per_chain + 1) * n_draws // per_chain).tolist()
        self.spans = [
            Span(chain, slice(start, stop))
            for chain in range(n_chains)
            for start, stop in pairwise(cuts)
        ]
        starts = [span.chain * n_draws + span.draws.start for span in self.spans]
        self.edges = np.array([*starts, self.size])
        self.threaded = n_draws // per_chain * width >= THREADED_NUMBERS

    def lazy(self, function: Callable[..., Any], /, *arguments: Chunked) -> Chunked:
        """Return handles for the function of each chunk's arguments, without doing any work."""
        return _handles(function, *arguments)

    def persist(self, handles: Iterable[Any]) -> Chunked:
        """Do the work behind some handles once, for all later passes."""
        return [_computed(handle) for handle in handles]

    def map(self, function: Callable[..., T], /, *arguments: Chunked) -> Iterable[T]:
        """Like the built-in `map`, but first compute the arguments that are handles."""
        handles = _handles(function, *arguments)
        return threaded_map(_computed, handles) if self.threaded else map(_computed, handles)

    def light_map(self, function: Callable[..., T], /, *arguments: Chunked) -> list[T]:
        """The same, for a function that does too little to repay a thread."""
        with serially():
            return list(self.map(function, *arguments))

    def cut(self, array: Array) -> Chunked:
        """Return the chunks of an array (chain, draw, ...). Nothing is copied."""
        return [array[span] for span in self.spans]

    def split(self, array: Array) -> Chunked:
        """Return the chunks of an array (N, ...). Nothing is copied."""
        return np.split(array, self.edges[1:-1])

    def local_rows(self, rows: Array) -> list[Array]:
        """Share out sorted row numbers among the chunks, each counted from its chunk's start."""
        parts = np.split(rows, np.searchsorted(rows, self.edges[1:-1]))
        return [part - start for part, start in zip(parts, self.edges[:-1], strict=True)]

    def pick(self, chunked: Chunked, rows: Array) -> list[Any]:
        """Return the given sorted rows, chunk by chunk, touching only the chunks that hold them."""
        local = self.local_rows(rows)
        needed = [k for k, part in enumerate(local) if len(part)]
        return self.light_map(getitem, [chunked[k] for k in needed], [local[k] for k in needed])

    def take(self, chunked: Chunked, rows: Array) -> Array:
        """Return any rows of chunked arrays, in the order given, in one pass."""
        distinct, inverse = np.unique(rows, return_inverse=True)
        return np.concatenate(self.pick(chunked, distinct))[inverse]


@dataclass(frozen=True)
class _Handle:
    """A call that has not been made yet. Its arguments may be handles too."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def _handles(function: Callable[..., Any], *arguments: Chunked) -> list[_Handle]:
    return [_Handle(function, of_chunk) for of_chunk in zip(*arguments, strict=True)]


def _computed(entry: Any) -> Any:
    if isinstance(entry, _Handle):
        return entry.function(*map(_computed, entry.arguments))
    return entry
