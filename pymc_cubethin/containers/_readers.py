"""Passes that read a posterior: in this process, or as Dask tasks."""

import operator
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from .._upstream import is_cluster_scheduler
from ..core._arrays import Array, side_by_side
from ..core._passes import Chunked, Passes
from ._columns import Columns, sorted_columns, unreadable
from ._containers import is_lazy
from ._trace import SAMPLE_DIMS, Trace

T = TypeVar("T")

WIDEST_ROW = 1024  # in numbers; no pass holds much more per draw, however wide the posterior is
LOCAL_TASKS = 48


def reader_for(trace: Trace, row_width: int = 0) -> "Reader":
    """Return the reader that suits how the posterior is stored."""
    elements = sum(trace.posterior.variables[name].size for name in trace.names) // trace.size
    # Refinement turns each value into several features.
    width = max(row_width, min(4 * elements, WIDEST_ROW))
    return (DaskReader if is_lazy(trace.stored) else Reader)(trace.shape, width)


def present_rows(trace: Trace) -> Array:
    """Mark the rows (N,) that are not padding, which is NaN in every variable."""
    reader = reader_for(trace)
    parts = sorted_columns(trace, trace.names)
    smallest = [part.grid(1)[0] for part in sorted(parts, key=lambda part: part.width)]
    present = np.zeros(trace.size, bool)
    for part in smallest:
        present |= ~np.concatenate(list(reader.map(np.isnan, reader.read([part]))))[:, 0]
        if present.all():
            break
    return present


class Reader(Passes):
    """One chunk at a time. A file that is opened lazily is read one chunk at a time too."""

    def read(self, parts: Sequence[Columns]) -> Chunked:
        """Return handles for these columns side by side."""
        return self.lazy(side_by_side, np.diff(self.edges).tolist(), *map(self._blocks, parts))

    def load(self, dataset: xr.Dataset) -> xr.Dataset:
        return dataset.compute()

    def _blocks(self, part: Columns) -> Chunked:
        return self.lazy(part.read, *zip(*self.spans, strict=True))


class DaskReader(Reader):
    """Every chunk that must be read is a task, on whichever scheduler is active."""

    def __init__(self, shape: tuple[int, int], width: int) -> None:
        super().__init__(shape, width)
        self.sources: list[tuple[str, xr.Variable]] = []

    def lazy(self, function: Callable[..., Any], /, *tables: Chunked) -> Chunked:
        from dask import delayed
        from dask.utils import funcname

        # A node of its own, so that each worker receives the function once.
        shared, call = delayed(function, traverse=False), delayed(operator.call)
        # A cluster learns by name how long tasks take, and shares out only the slow ones.
        name = f"{funcname(function).strip('_')}-{uuid.uuid4().hex}"
        rows = enumerate(zip(*tables, strict=True))
        return [call(shared, *row, dask_key_name=(name, k)) for k, row in rows]

    def persist(self, table: Iterable[Any]) -> Chunked:
        from dask import persist

        if not _on_a_cluster():
            return list(self._computed(list(table)))
        with self._explained(self.sources):
            return list(persist(*table))

    def map(self, function: Callable[..., T], /, *tables: Chunked) -> Iterable[T]:
        from dask import is_dask_collection

        if _on_a_cluster() or any(is_dask_collection(table[0]) for table in tables if len(table)):
            return self._computed(self.lazy(function, *tables))
        return super().map(function, *tables)

    def load(self, dataset: xr.Dataset) -> xr.Dataset:
        sources = [(str(name), array.variable) for name, array in dataset.data_vars.items()]
        with self._explained(sources, "among the kept draws"):
            return dataset.compute()

    def _computed(self, handles: Chunked) -> Iterator[Any]:
        """Yield the results. A local scheduler reads far ahead, so it gets a few at a time."""
        from dask import compute

        step = max(len(handles), 1) if _on_a_cluster() else LOCAL_TASKS
        for start in range(0, len(handles), step):
            with self._explained(self.sources):
                results = compute(*handles[start : start + step])
            yield from results

    def _blocks(self, part: Columns) -> Chunked:
        if part.array.chunks is None and part.in_memory is not None:  # which Dask would copy
            return [part.read(*span) for span in self.spans]
        lengths = tuple(draws.stop - draws.start for chain, draws in self.spans if chain == 0)
        variable = part.array.variable.isel(part.indexers)
        if variable.chunks is None:
            variable = variable.chunk({"chain": 1, "draw": lengths})
        self.sources.append((part.name, variable))
        array = variable.transpose(*SAMPLE_DIMS, *part.picks).data
        blocks = array.rechunk((1, lengths, *[-1] * len(part.picks)), method="tasks")
        return list(blocks.to_delayed().ravel())

    @contextmanager
    def _explained(self, sources: list[tuple[str, xr.Variable]], where: str = "") -> Iterator[None]:
        """Name the variable that cannot be read: a codec's own error does not."""
        try:
            with warnings.catch_warnings():
                # The weights travel with the graph, so that a lost worker loses nothing.
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except Exception as error:
            for name, variable in sources:
                for chain in range(variable.sizes.get("chain", 0)):
                    if _fails_with(error, variable.isel(chain=chain)):
                        raise unreadable(name, where or f"in chain {chain}", error) from error
            raise


def _on_a_cluster() -> bool:
    from dask.base import get_scheduler

    return is_cluster_scheduler(get_scheduler())


def _fails_with(error: Exception, variable: xr.Variable) -> bool:
    try:
        variable.isnull().any().compute()
    except Exception as again:
        return type(again) is type(error)
    return False
