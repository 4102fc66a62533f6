"""Passes that read columns of a posterior, one chunk at a time: in this process, or as Dask tasks.

A reader is a `core._passes.Passes` with one more method, `read`, which gives the chunks of some
`Columns` as lazy handles.
"""

import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from .._upstream import is_cluster_scheduler
from ..core._arrays import Array, batch_slices, side_by_side
from ..core._passes import Chunked, Passes
from ..core._threads import one_blas_thread
from ._columns import Columns, sorted_columns, unreadable
from ._containers import SAMPLE_DIMS, is_on_dask
from ._trace import Trace

T = TypeVar("T")

NUMBERS_PER_ELEMENT = 4  # refinement turns each value into several test functions
WIDEST_ROW = 1024  # in numbers; no pass holds much more per draw, however wide the posterior is
LOCAL_TASKS = 48  # at a time; a local scheduler reads far ahead, and would fill the memory


def reader_for(trace: Trace, row_width: int = 0) -> "Reader":
    """Return the reader that suits how the posterior is stored.

    `row_width` is how many numbers the caller's passes hold for each draw, beyond its values.
    """
    n_elements = sum(trace.posterior.variables[name].size for name in trace.names) // trace.size
    width = max(row_width, min(NUMBERS_PER_ELEMENT * n_elements, WIDEST_ROW))
    reader = DaskReader if is_on_dask(trace.stored) else Reader
    return reader(trace.shape, width)


def present_rows(trace: Trace) -> Array:
    """Mark the rows (N,) that are not padding. Padding is NaN in every variable."""
    reader = reader_for(trace)
    present = np.zeros(trace.size, dtype=bool)
    for part in sorted(sorted_columns(trace, trace.names), key=lambda part: part.width):
        one_element = reader.read([part.grid(1).columns])
        present |= ~np.concatenate(list(reader.map(np.isnan, one_element)))[:, 0]
        if present.all():
            break
    return present


class Reader(Passes):
    """Reads in this process. A file that was opened lazily is read one chunk at a time too."""

    def read(self, parts: Sequence[Columns]) -> Chunked:
        """Return handles for these columns side by side: (n, width) for each chunk."""
        lengths = np.diff(self.edges).tolist()
        return self.lazy(side_by_side, lengths, *map(self._chunks_of, parts))

    def read_rows(self, parts: Sequence[Columns], rows: Array) -> Array:
        """Return these columns side by side, at any rows."""
        return self.take(self.read(parts), rows)

    def load(self, dataset: xr.Dataset) -> xr.Dataset:
        """Return a dataset of kept draws, in memory."""
        return dataset.compute()

    def _chunks_of(self, part: Columns) -> Chunked:
        chains, draws = zip(*self.spans, strict=True)
        return self.lazy(part.read, chains, draws)


class _Stored(NamedTuple):
    name: str
    variable: xr.Variable


class DaskReader(Reader):
    """Makes a task of every chunk that must be read, on whichever scheduler is active."""

    def __init__(self, shape: tuple[int, int], width: int) -> None:
        super().__init__(shape, width)
        self._read_so_far: list[_Stored] = []  # to find which is at fault, if a task fails

    def lazy(self, function: Callable[..., Any], /, *arguments: Chunked) -> Chunked:
        from dask import delayed
        from dask.utils import funcname

        # The function is a node of its own, so that each worker receives it once.
        shared = delayed(function, traverse=False)
        call = delayed(_call)
        # A cluster learns by name how long tasks take, and shares out only the slow ones.
        name = f"{funcname(function).strip('_')}-{uuid.uuid4().hex}"
        return [
            call(shared, *of_chunk, dask_key_name=(name, k))
            for k, of_chunk in enumerate(zip(*arguments, strict=True))
        ]

    def persist(self, handles: Iterable[Any]) -> Chunked:
        from dask import persist

        if not _on_a_cluster():
            return list(self._computed(list(handles)))
        with _naming_unreadable(self._read_so_far):
            return list(persist(*handles))

    def map(self, function: Callable[..., T], /, *arguments: Chunked) -> Iterable[T]:
        from dask import is_dask_collection

        has_tasks = any(is_dask_collection(chunked[0]) for chunked in arguments if len(chunked))
        if has_tasks or _on_a_cluster():
            return self._computed(self.lazy(function, *arguments))
        return super().map(function, *arguments)

    def load(self, dataset: xr.Dataset) -> xr.Dataset:
        stored = [_Stored(str(name), array.variable) for name, array in dataset.data_vars.items()]
        with _naming_unreadable(stored, "among the kept draws"):
            return dataset.compute()

    def _computed(self, handles: Chunked) -> Iterator[Any]:
        from dask import compute

        at_a_time = len(handles) if _on_a_cluster() else LOCAL_TASKS
        for batch in batch_slices(len(handles), at_a_time):
            with _naming_unreadable(self._read_so_far):
                results = compute(*handles[batch])
            yield from results

    def _chunks_of(self, part: Columns) -> Chunked:
        if part.array.chunks is None and part.in_memory is not None:  # Dask would copy it
            return [part.read(*span) for span in self.spans]
        lengths = tuple(draws.stop - draws.start for chain, draws in self.spans if chain == 0)
        variable = part.array.variable.isel(part.indexers)
        if variable.chunks is None:
            variable = variable.chunk({"chain": 1, "draw": lengths})
        self._read_so_far.append(_Stored(part.name, variable))

        array = variable.transpose(*SAMPLE_DIMS, *part.picks).data
        whole_elements = [-1] * len(part.picks)
        blocks = array.rechunk((1, lengths, *whole_elements), method="tasks")
        return list(blocks.to_delayed().ravel())


def _call(function: Callable[..., T], *arguments: Any) -> T:
    """Run one task. Its worker runs others on the other cores, so BLAS must not use those."""
    with one_blas_thread():
        return function(*arguments)


def _on_a_cluster() -> bool:
    from dask.base import get_scheduler

    return is_cluster_scheduler(get_scheduler())


@contextmanager
def _naming_unreadable(candidates: list[_Stored], place: str = "") -> Iterator[None]:
    """If a computation fails, name the variable that cannot be read. A codec's error does not."""
    try:
        with warnings.catch_warnings():
            # The weights travel with the graph, so that a lost worker loses nothing.
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    except Exception as error:
        for name, variable in candidates:
            for chain in range(variable.sizes.get("chain", 0)):
                if _reading_fails_with(error, variable.isel(chain=chain)):
                    raise unreadable(name, place or f"in chain {chain}", error) from error
        raise


def _reading_fails_with(error: Exception, variable: xr.Variable) -> bool:
    try:
        variable.isnull().any().compute()
    except Exception as again:
        return type(again) is type(error)
    return False
