"""A graph of one draw, evaluated at many: in NumPy batches, or compiled if that is less work.

Draws come as a table with one row for each. A row holds all the inputs of the graph, flattened and
side by side, and the result holds the outputs in the same way. `_work.py` counts the work that
decides between the two ways.
"""

import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pytensor.graph import clone_replace

from ...core._arrays import Array, side_by_side
from ...core._threads import callers_threads
from ._indexing import for_all_draws
from ._interpreter import Graph
from ._work import Batches

Shapes = tuple[tuple[int, ...], ...]  # of each variable in a table, for one draw

UNKNOWN_WORK = 1e5  # assumed for one draw of a graph that cannot go in batches, and so be counted

# Neither building a graph nor running it is thread-safe: even separate functions share Ops, which
# may hold state. Evaluation holds Python's global lock anyway, so threads lose nothing by waiting.
LOCK = threading.RLock()


@contextmanager
def locked_and_quiet() -> Iterator[None]:
    """Hold the lock, and silence warnings about the model: sampling has raised them already."""
    with LOCK, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def split(table: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Cut a table (n, d) into an array (n, *shape) for each shape."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    blocks = np.split(table, ends[:-1], axis=1)
    return [block.reshape(len(table), *shape) for block, shape in zip(blocks, shapes, strict=True)]


def split_row(row: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Cut one row (d,) of a table into an array of each shape."""
    return [block[0, ...] for block in split(row[None], shapes)]


class Function:
    """A graph as a function from a table of its inputs to a table of its outputs."""

    def __init__(self, graph: Graph, shapes: Shapes) -> None:
        self.graph = graph
        self.shapes = shapes  # of the inputs
        self._tried_batches = False
        self._counted: Batches | None = None

    def __call__(
        self,
        rows: Array,
        width: int,
        total_rows: int,
        *,
        errors_as_nan: bool = False,
        recompute_nan: bool = True,
    ) -> Array:
        """Return the outputs (n, width) at the rows (n, d). Padding, which is all NaN, stays NaN.

        Parameters
        ----------
        total_rows
            The number of rows in all the calls together, which decides whether compiling pays.
        errors_as_nan
            Give NaN at a row where an Op raises. Otherwise the error is passed on.
        recompute_nan
            Where a batch gives NaN at a finite row, use the compiled function there. Compiling
            rewrites the graph, which can avoid the likes of 0 * inf and inf / inf.
        """
        result = np.full((len(rows), width), np.nan)
        present = np.flatnonzero(~np.isnan(rows).all(axis=1))
        is_finite = np.isfinite(rows).all(axis=1)

        with locked_and_quiet():
            batches = None
            if is_finite.any():
                batches = self._batches(rows[is_finite.argmax()], total_rows)
            if batches is None:
                self._fill_compiled(result, rows, present, errors_as_nan)
                return result

            raised = []
            for batch in np.array_split(present, math.ceil(len(present) / batches.rows)):
                raised += self._fill_batch(result, rows, batch, batches.graph, errors_as_nan)
            if recompute_nan:
                failed = is_finite & np.isnan(result).any(axis=1)
                if errors_as_nan:  # these are settled, and compiled code may not check an index
                    failed[raised] = False
                self._fill_compiled(result, rows, np.flatnonzero(failed), errors_as_nan)
        return result

    def work(self, row: Array) -> float:
        """Return the work of evaluating one row (d,), in the units of `_work.py`."""
        with locked_and_quiet():
            batches = self._count_once(row)
        return UNKNOWN_WORK if batches is None else batches.work

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the graph alone. Another process batches or compiles it again."""
        return Function, (self.graph, self.shapes)

    def _batches(self, row: Array, total_rows: int) -> Batches | None:
        """Return how to run in batches, or None if that fails or is more work than compiling."""
        batches = self._count_once(row)
        if batches is not None and batches.pays(total_rows):
            return batches
        return None

    def _count_once(self, row: Array) -> Batches | None:
        """Return the batched graph and its work, from a trial on the first row that comes here."""
        if not self._tried_batches:
            self._tried_batches = True
            trial = split(np.array([row, row]), self.shapes)
            try:
                self._counted = Batches.of(self.graph, trial)
            except Exception:  # not every Op runs uncompiled, and each fails in its own way
                self._counted = None
        return self._counted

    def _fill_batch(
        self, result: Array, rows: Array, batch: Array, graph: Graph, isolate_errors: bool
    ) -> list[int]:
        """Fill `result` at the positions `batch`. Return those left as NaN because an Op raised.

        With `isolate_errors`, a batch that raises is halved until only the rows at fault are left.
        """
        try:
            outputs = graph.interpret(*split(rows[batch], self.shapes))
        except Exception:
            if not isolate_errors or len(batch) == 1:
                return batch.tolist()
            raised = []
            for half in np.array_split(batch, 2):
                raised += self._fill_batch(result, rows, half, graph, isolate_errors)
            return raised
        n = len(batch)
        result[batch] = side_by_side(n, *(for_all_draws(output, n) for output in outputs))
        return []

    def _fill_compiled(
        self, result: Array, rows: Array, positions: Array, errors_as_nan: bool
    ) -> None:
        """Fill `result` at these positions, one row at a time. With none, nothing is compiled."""
        if len(positions) == 0:
            return
        try:
            compiled = self._compiled
        except Exception:
            if errors_as_nan:
                return
            raise
        with callers_threads():  # the graph may hold their simulator
            for position in positions.tolist():
                try:
                    result[position] = compiled(rows[position].copy())
                except Exception:
                    if not errors_as_nan:
                        raise

    @cached_property
    def _compiled(self) -> Callable[[Array], Array]:
        """The compiled function from one row of inputs (d,) to one row of outputs (width,)."""
        sizes = [math.prod(shape) for shape in self.shapes]
        row = pt.tensor(dtype="float64", shape=(sum(sizes),))

        replacements = {}
        start = 0
        for variable, shape, size in zip(self.graph.inputs, self.shapes, sizes, strict=True):
            block = row[start : start + size].reshape(shape).astype(variable.dtype)
            replacements[variable] = variable.type.filter_variable(block)
            start += size

        flat_outputs = [output.ravel().astype("float64") for output in self.graph.outputs]
        output_row = clone_replace(pt.concatenate(flat_outputs), replacements)
        function = compile_function([row], output_row, on_unused_input="ignore")
        function.trust_input = True  # a row is always float64, so PyTensor need not check each
        return function
