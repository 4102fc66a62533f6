"""A graph of one draw, evaluated on many: in NumPy batches, or compiled if that is less work."""

import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pytensor.graph import clone_replace

from ...core._arrays import Array, side_by_side
from ._batches import Batches
from ._interpreter import Graph

Shapes = tuple[tuple[int, ...], ...]

UNKNOWN = 1e5  # the work of a draw that cannot go in batches

# Neither building a graph nor running it is thread-safe: even separate functions share Ops, which
# may hold state. Evaluation holds Python's own lock anyway, so threads lose nothing by waiting.
LOCK = threading.RLock()


@contextmanager
def alone() -> Iterator[None]:
    """Hold the lock, and silence what PyMC says of the model: sampling has said it already."""
    with LOCK, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


class Function:
    """Maps rows that hold the graph's inputs side by side to rows that so hold its outputs."""

    def __init__(self, graph: Graph, shapes: Shapes) -> None:
        self.graph, self.shapes, self.tried = graph, shapes, False
        self.counted: Batches | None = None

    def __call__(self, rows: Array, width: int, total: int, excuse: bool = False) -> Array:
        """Return (n, width) for some of `total` rows. With `excuse`, an Op's error gives NaN."""
        result, excused = np.full((len(rows), width), np.nan), Exception if excuse else ()
        with alone():
            left = np.flatnonzero(~np.isnan(rows).all(1))
            sound = np.isfinite(rows).all(1)
            if sound.any() and (batches := self._batches(rows[sound.argmax()], total)):
                for some in np.array_split(left, -(-len(left) // batches.rows)):
                    self._interpret(batches.graph, rows, some, result, excuse)
                # Compiling rewrites a graph, which can avoid the likes of 0 * inf.
                failed = np.isnan(result[:, 0]) | (
                    np.isnan(result).any(1) & (result[:, 0] > -np.inf)
                )
                left = np.flatnonzero(failed & sound & (not excuse))
            for k in left.tolist():
                try:  # noqa: SIM105 (`suppress` would cost as much as a small model)
                    result[k] = self._compiled(rows[k].copy())
                except excused:
                    pass
        return result

    def work(self, row: Array) -> float:
        """Return the work that a row like this takes."""
        with alone():
            self._batches(row, 0)
        return self.counted.work if self.counted else UNKNOWN

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.graph, self.shapes)

    def _interpret(
        self, graph: Graph, rows: Array, some: Array, result: Array, retry: bool
    ) -> None:
        try:
            found = graph.interpret(*split(rows[some], self.shapes))
        except Exception:  # which leaves NaN, in as few rows as `retry` asks
            for half in np.array_split(some, 2) if retry and len(some) > 1 else ():
                self._interpret(graph, rows, half, result, retry)
        else:
            found = [np.broadcast_to(a, (len(some), *a.shape[1:])) for a in found]
            result[some] = side_by_side(len(some), *found)

    def _batches(self, row: Array, total: int) -> Batches | None:
        """Return how to run in batches, if that is less work than compiling for so many rows."""
        if not self.tried:
            self.tried = True
            with suppress(Exception):  # not every Op runs uncompiled
                self.counted = Batches.of(self.graph, split(np.array([row, row]), self.shapes))
        return self.counted if self.counted and self.counted.pays(total) else None

    @cached_property
    def _compiled(self) -> Any:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes]).tolist()
        flat = pt.tensor(dtype="float64", shape=(ends[-1],))
        parts = zip(self.graph.inputs, self.shapes, [0, *ends], ends, strict=False)
        swaps = {
            x: x.type.filter_variable(flat[start:end].reshape(shape).astype(x.dtype))
            for x, shape, start, end in parts
        }
        output = pt.concatenate([part.ravel().astype("float64") for part in self.graph.outputs])
        function = compile_function([flat], clone_replace(output, swaps), on_unused_input="ignore")
        function.trust_input = True
        return function


def split(table: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    parts = np.split(table, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=1)
    return [part.reshape(len(table), *shape) for part, shape in zip(parts, shapes, strict=True)]
