"""Where the passes over chunks run: in this process, or as Dask tasks.

A table is a list with one handle per chunk. `read` and `later` make handles without doing
any work, `keep` does the work once for all later passes, and `run` makes a pass.
"""

import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ..core._chains import pick, spans
from ._columns import Columns, side_by_side, unreadable
from ._run import SAMPLE_DIMS

T = TypeVar("T")


@dataclass(frozen=True)
class _Later:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def _loaded(handle: Any) -> Any:
    if isinstance(handle, _Later):
        return handle.function(*map(_loaded, handle.arguments))
    return handle


class Serial:
    """One chunk at a time. A file that is opened lazily is read one chunk at a time too."""

    def __init__(self, edges: Array, draws: int) -> None:
        self.edges = edges
        self.spans = spans(edges, draws)

    def read(self, parts: Sequence[Columns]) -> list[Any]:
        return self.later(side_by_side, np.diff(self.edges).tolist(), *map(self._blocks, parts))

    def later(self, function: Callable[..., Any], /, *columns: Sequence[Any]) -> list[Any]:
        return [_Later(function, row) for row in zip(*columns, strict=True)]

    def keep(self, handles: Iterable[Any]) -> list[Any]:
        return [_loaded(handle) for handle in handles]

    def run(self, function: Callable[..., T], /, *columns: Sequence[Any]) -> Iterable[T]:
        return map(_loaded, self.later(function, *columns))

    def take(self, table: Sequence[Any], rows: Array) -> Array:
        return np.concatenate(pick(self.run, self.edges, table, rows))

    def load(self, dataset: xr.Dataset) -> xr.Dataset:
        return dataset.compute()

    def _blocks(self, part: Columns) -> list[Any]:
        return [_Later(part.read, span) for span in self.spans]


class OnDask(Serial):
    """Every chunk is a task, on whichever scheduler is active."""

    def __init__(self, edges: Array, draws: int) -> None:
        super().__init__(edges, draws)
        self.sources: list[tuple[str, xr.Variable]] = []

    def later(self, function: Callable[..., Any], /, *columns: Sequence[Any]) -> list[Any]:
        from dask import delayed

        # A node of its own, so that each worker receives the function once.
        shared, call = delayed(function, traverse=False), delayed(operator.call)
        return [call(shared, *row) for row in zip(*columns, strict=True)]

    def keep(self, handles: Iterable[Any]) -> list[Any]:
        from dask import persist

        with self._explained(self.sources):
            return list(persist(*handles))

    def run(self, function: Callable[..., T], /, *columns: Sequence[Any]) -> Iterable[T]:
        from dask import compute

        with self._explained(self.sources):
            return list(compute(*self.later(function, *columns)))

    def load(self, dataset: xr.Dataset) -> xr.Dataset:
        sources = [(str(name), array.variable) for name, array in dataset.data_vars.items()]
        with self._explained(sources, "among the kept draws"):
            return dataset.compute()

    def _blocks(self, part: Columns) -> list[Any]:
        lengths = tuple(draws.stop - draws.start for chain, draws in self.spans if chain == 0)
        variable = part.array.variable
        if variable.chunks is None:
            variable = variable.chunk({"chain": 1, "draw": lengths})
        self.sources.append((part.name, variable))
        array = variable.transpose(*SAMPLE_DIMS, *part.dims).data
        blocks = array.rechunk((1, lengths, *[-1] * len(part.dims)), method="tasks")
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
                if _fails_with(error, variable):
                    place = where or _first_bad_chain(error, variable)
                    raise unreadable(name, place, error) from error
            raise


def _first_bad_chain(error: Exception, variable: xr.Variable) -> str:
    for chain in range(variable.sizes["chain"]):
        if _fails_with(error, variable.isel(chain=chain)):
            return f"in chain {chain}"
    return "in the posterior"


def _fails_with(error: Exception, variable: xr.Variable) -> bool:
    try:
        variable.isnull().any().compute()
    except Exception as again:
        return type(again) is type(error)
    return False
