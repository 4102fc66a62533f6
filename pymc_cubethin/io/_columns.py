"""Posterior variables as the columns of a table with one row per draw."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ._run import SAMPLE_DIMS


@dataclass(frozen=True)
class Columns:
    """One variable, not yet read, and the order in which its dimensions are flattened.

    The transposition waits until rows are read: xarray makes a lazy one very costly.
    """

    name: str
    array: xr.DataArray
    dims: tuple[Hashable, ...]

    @classmethod
    def sorted(cls, name: str, array: xr.DataArray, most: int | None = None) -> "Columns":
        """Order dimensions by name and elements by label; keep `most` on an even grid."""
        dims = tuple(sorted(set(array.dims) - set(SAMPLE_DIMS), key=str))
        room, picks = most or array.size, {}
        for k, dim in enumerate(sorted(dims, key=lambda dim: array.sizes[dim])):
            n = array.sizes[dim]
            share = room if most is None else int(room ** (1 / (len(dims) - k)) + 1e-9)
            step = -(-n // max(share, 1))
            order, part = _label_order(array.get_index(dim)), slice(step // 2, None, step)
            picks[dim] = part if order is None else order[part]
            room //= len(range(n)[part])
        return cls(name, array.isel(picks), dims)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.sizes[dim] for dim in self.dims)

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    def read(self, chain: int, draws: slice) -> Array:
        """Return some draws of one chain, as (n, width)."""
        try:
            piece = self.array.variable.isel(chain=chain, draw=draws).compute()
        except Exception as error:
            where = f"in chain {chain}, draws {draws.start} to {draws.stop - 1}"
            raise unreadable(self.name, where, error) from error
        return piece.transpose("draw", *self.dims).values.reshape(piece.sizes["draw"], self.width)


def unreadable(name: str, where: str, error: Exception) -> OSError:
    """Return the error for a part of the store that cannot be read."""
    return OSError(
        f"Could not read {name!r} {where} ({type(error).__name__}: {error}). Nothing was "
        "written. Restore that part of the store, or leave it out with .isel(...)."
    )


def side_by_side(rows: int, *blocks: Array) -> Array:
    """Return blocks, each holding `rows` draws, as one float64 table."""
    flat = [block.reshape(rows, -1) for block in blocks]
    table = np.empty((rows, sum(block.shape[1] for block in flat)))
    return np.concatenate([table[:, :0], *flat], axis=1, out=table)


def spread(arrays: Mapping[str, xr.DataArray], total: int, each: int) -> list[Columns]:
    """Return at most `total` columns: small variables whole, and an even share of wide ones."""
    names = sorted(arrays, key=lambda name: (arrays[name].size, name))[:total]
    chosen = []
    for k, name in enumerate(names):
        share = total // (len(names) - k)
        chosen.append(Columns.sorted(name, arrays[name], min(share, each if k else total)))
        total -= chosen[-1].width
    return chosen


def owners(parts: Iterable[Columns]) -> list[str]:
    """Return the variable of each column."""
    return [part.name for part in parts for _ in range(part.width)]


def width(parts: Sequence[Columns]) -> int:
    return sum(part.width for part in parts)


def _label_order(index: pd.Index) -> Array | None:
    """Return the positions that sort the labels, or None if they are sorted or ambiguous."""
    if not index.is_unique or index.is_monotonic_increasing:
        return None
    try:
        return index.argsort()
    except TypeError:
        return index.map(str).argsort()
