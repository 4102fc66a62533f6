"""Posterior variables as the columns of a table with one row per draw."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._upstream import is_in_memory
from ..core._arrays import Array
from ._containers import SAMPLE_DIMS
from ._trace import Trace

ROOT_ROUNDING = 1e-9  # so that the cube root of 64 counts as 4


@dataclass(frozen=True)
class Columns:
    """Some elements of one variable, not yet read, and the order in which they are flattened.

    Picking and transposing wait until rows are read: xarray makes lazy ones very costly.
    """

    name: str
    array: xr.DataArray  # over chain, draw and the keys of `picks`, in any order
    picks: Mapping[Hashable, Array]  # for each further dimension in turn, the positions to read

    @classmethod
    def whole(cls, name: str, array: xr.DataArray, dims: Iterable[Hashable] = ()) -> "Columns":
        """Take every element as stored, with the further dimensions in the order of `dims`."""
        return cls(name, array, {dim: np.arange(array.sizes[dim]) for dim in dims})

    @classmethod
    def sorted(cls, name: str, array: xr.DataArray) -> "Columns":
        """Take every element, with dimensions in the order of their names, and then by label."""
        dims = sorted(set(array.dims) - set(SAMPLE_DIMS), key=str)
        return cls(name, array, {dim: _label_order(array.get_index(dim)) for dim in dims})

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the elements of one draw."""
        return tuple(map(len, self.picks.values()))

    @property
    def width(self) -> int:
        """The number of columns."""
        return math.prod(self.shape)

    def grid(self, most: int) -> "Grid":
        """Return at most `most` of the elements, evenly spaced along every dimension.

        The shortest dimension goes first, and takes at most its equal share, a root of `most`.
        What it does not need is left for the longer ones.
        """
        slices = {}
        shortest_first = sorted(self.picks, key=lambda dim: len(self.picks[dim]))
        for k, dim in enumerate(shortest_first):
            length = len(self.picks[dim])
            dims_left = len(self.picks) - k
            share = max(int(most ** (1 / dims_left) + ROOT_ROUNDING), 1)
            step = math.ceil(length / share)
            slices[dim] = slice(step // 2, None, step)
            most //= len(range(length)[slices[dim]])

        picks = {dim: positions[slices[dim]] for dim, positions in self.picks.items()}
        numbered = np.arange(self.width).reshape(self.shape)
        positions = np.ravel(numbered[tuple(slices[dim] for dim in self.picks)])
        return Grid(replace(self, picks=picks), positions)

    @cached_property
    def indexers(self) -> dict[Hashable, Array | slice]:
        """The picks, for `isel`."""
        return {dim: as_slice(positions) for dim, positions in self.picks.items()}

    @cached_property
    def in_memory(self) -> Array | None:
        """A view (chain, draw, ...) of all the variable's values, or None if they are in a file."""
        variable = self.array.variable
        if not is_in_memory(variable):
            return None
        return variable.transpose(*SAMPLE_DIMS, *self.picks).values

    def read(self, chain: int, draws: slice) -> Array:
        """Return some draws of one chain, as (n, *shape)."""
        if self.in_memory is not None:
            values = self.in_memory[chain, draws]
            for axis, indexer in enumerate(self.indexers.values(), start=1):
                earlier_axes = (slice(None),) * axis
                values = values[*earlier_axes, indexer]
            return values
        try:
            stored = self.array.variable.isel({"chain": chain, "draw": draws, **self.indexers})
            return stored.compute().transpose("draw", *self.picks).values
        except Exception as error:
            place = f"in chain {chain}, draws {draws.start} to {draws.stop - 1}"
            raise unreadable(self.name, place, error) from error


class Grid(NamedTuple):
    """Some columns that stand for a wider variable."""

    columns: Columns
    positions: Array  # where they are among all its columns


def sorted_columns(trace: Trace, names: Iterable[str]) -> list[Columns]:
    """Return all the elements of these variables, in an order that their storage cannot change."""
    return [Columns.sorted(name, trace.posterior[name]) for name in names]


def grids_within(parts: Iterable[Columns], total: int, most_each: int) -> list[Grid]:
    """Return at most `total` columns: small variables whole, and an equal share of each wide one.

    Only the narrowest variable may have more than `most_each`, so that a lone one can take all.
    """
    narrowest_first = sorted(parts, key=lambda part: (part.width, part.name))[:total]
    grids = []
    for k, part in enumerate(narrowest_first):
        share = total // (len(narrowest_first) - k)
        grid = part.grid(share if k == 0 else min(share, most_each))
        grids.append(grid)
        total -= grid.columns.width
    return grids


def column_names(parts: Iterable[Columns]) -> list[str]:
    """Return the variable of each column."""
    return [part.name for part in parts for _ in range(part.width)]


def total_width(parts: Iterable[Columns]) -> int:
    """Return the number of columns in all these parts."""
    return sum(part.width for part in parts)


def as_slice(positions: Array) -> Array | slice:
    """Return evenly rising positions as a slice, which every store reads fastest."""
    steps = np.diff(positions)
    if not len(positions) or (steps != steps[:1]).any() or (steps < 1).any():
        return positions
    return slice(int(positions[0]), int(positions[-1]) + 1, int(steps.max(initial=1)))


def unreadable(name: str, place: str, error: Exception) -> OSError:
    """Return the error for a part of the store that cannot be read."""
    return OSError(
        f"Could not read {name!r} {place} ({type(error).__name__}: {error}). Nothing was "
        "written. Restore that part of the store, or leave it out with .isel(...)."
    )


def _label_order(index: pd.Index) -> Array:
    """Return the positions that sort the labels. Repeated labels stay as they are stored."""
    if not index.is_unique or index.is_monotonic_increasing:
        return np.arange(len(index))
    try:
        return index.argsort()
    except TypeError:  # labels of mixed types
        return index.map(str).argsort()
