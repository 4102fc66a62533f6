"""Posterior variables as the columns of a table with one row per draw."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from .._upstream import is_in_memory
from ..core._arrays import Array
from ._trace import SAMPLE_DIMS, Trace


@dataclass(frozen=True)
class Columns:
    """Some elements of one variable, not yet read, and the order in which they are flattened.

    Picking and transposing wait until rows are read: xarray makes lazy ones very costly.
    """

    name: str
    array: xr.DataArray
    picks: Mapping[Hashable, Array]  # for each dimension in turn, the positions to read

    @classmethod
    def whole(cls, name: str, array: xr.DataArray, dims: Iterable[Hashable] = ()) -> "Columns":
        return cls(name, array, {dim: np.arange(array.sizes[dim]) for dim in dims})

    @classmethod
    def sorted(cls, name: str, array: xr.DataArray) -> "Columns":
        """Order dimensions by name and elements by label."""
        dims = sorted(set(array.dims) - set(SAMPLE_DIMS), key=str)
        return cls(name, array, {dim: _label_order(array.get_index(dim)) for dim in dims})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.picks.values()))

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    def grid(self, most: int) -> tuple["Columns", Array]:
        """Return at most `most` of the elements, on an even grid, and their flat positions."""
        parts = {}
        for k, dim in enumerate(sorted(self.picks, key=lambda dim: len(self.picks[dim]))):
            n = len(self.picks[dim])
            step = -(-n // max(int(most ** (1 / (len(self.picks) - k)) + 1e-9), 1))
            parts[dim] = slice(step // 2, None, step)
            most //= len(range(n)[parts[dim]])
        flat = np.arange(self.width).reshape(self.shape)[*(parts[dim] for dim in self.picks)]
        return replace(self, picks={d: p[parts[d]] for d, p in self.picks.items()}), np.ravel(flat)

    @cached_property
    def indexers(self) -> dict[Hashable, Array | slice]:
        return {dim: as_slice(positions) for dim, positions in self.picks.items()}

    @cached_property
    def in_memory(self) -> Array | None:
        """A view (chain, draw, ...) of all the variable's values, unless they are still stored."""
        variable = self.array.variable
        if not is_in_memory(variable):
            return None
        return variable.transpose(*SAMPLE_DIMS, *self.picks).values

    def read(self, chain: int, draws: slice) -> Array:
        """Return some draws of one chain, as (n, *shape)."""
        if self.in_memory is not None:
            piece = self.in_memory[chain, draws]
            for axis, index in enumerate(self.indexers.values(), start=1):
                piece = piece[*[slice(None)] * axis, index]
            return piece
        try:
            stored = self.array.variable.isel({"chain": chain, "draw": draws, **self.indexers})
            return stored.compute().transpose("draw", *self.picks).values
        except Exception as error:
            where = f"in chain {chain}, draws {draws.start} to {draws.stop - 1}"
            raise unreadable(self.name, where, error) from error


def sorted_columns(trace: Trace, names: Iterable[str]) -> list[Columns]:
    return [Columns.sorted(name, trace.posterior[name]) for name in names]


def unreadable(name: str, where: str, error: Exception) -> OSError:
    """Return the error for a part of the store that cannot be read."""
    return OSError(
        f"Could not read {name!r} {where} ({type(error).__name__}: {error}). Nothing was "
        "written. Restore that part of the store, or leave it out with .isel(...)."
    )


def spread(parts: Iterable[Columns], total: int, each: int) -> list[tuple[Columns, Array]]:
    """Return grids of `total` columns at most: small variables whole, and a share of wide ones."""
    parts = sorted(parts, key=lambda part: (part.width, part.name))[:total]
    chosen = []
    for k, part in enumerate(parts):
        chosen.append(part.grid(min(total // (len(parts) - k), each if k else total)))
        total -= chosen[-1][0].width
    return chosen


def owners(parts: Iterable[Columns]) -> list[str]:
    """Return the variable of each column."""
    return [part.name for part in parts for _ in range(part.width)]


def width(parts: Iterable[Columns]) -> int:
    return sum(part.width for part in parts)


def as_slice(positions: Array) -> Array | slice:
    """Return evenly rising positions as a slice, which every store reads fastest."""
    steps = np.diff(positions)
    if not len(positions) or (steps != steps[:1]).any() or (steps < 1).any():
        return positions
    return slice(int(positions[0]), int(positions[-1]) + 1, int(steps.max(initial=1)))


def _label_order(index: pd.Index) -> Array:
    """Return the positions that sort the labels, unless they are ambiguous."""
    if not index.is_unique or index.is_monotonic_increasing:
        return np.arange(len(index))
    try:
        return index.argsort()
    except TypeError:
        return index.map(str).argsort()
