"""Find the runs of a simulator that failed, or that are missing, and name them.

A simulator that fails often writes a fill value, such as -999, and goes on. And a run that crashed
is simply absent. Neither happens at random: it happens at some parameters. So a mean over the other
runs is biased, and the caller must be told.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ..core._warnings import counted, listed

# The usual fill values, of either sign: rows of nines, and the least 16-bit and 32-bit integers.
FILL_VALUES = (
    99,
    99.9,
    99.99,
    999,
    999.9,
    999.99,
    9999,
    9999.9,
    99999,
    999999,
    32767,
    32768,
    2**31,
)
HUGE_FILL = 1e20  # and anything from here on, such as netCDF's 9.97e36
SAME = 1e-6  # relative; room for float32
APART = 10  # a run that lies this many of the others' ranges away from them is not one of them
FEWEST_OTHERS = 8  # runs, to have a range at all
MOST_APART = 0.25  # of the runs; more are a second mode, and not failures


def _runs_with_fill_values(y: Array) -> Array:
    """Mark the runs (n,) with a usual fill value in some output of (n, p), apart from the rest."""
    size = np.abs(y)
    is_fill = size >= HUGE_FILL
    for value in FILL_VALUES:
        is_fill |= np.abs(size - value) <= SAME * value

    failed = np.zeros(len(y), dtype=bool)
    for j in np.flatnonzero(is_fill.any(axis=0)):
        suspects = np.unique(y[is_fill[:, j], j])
        others = y[~is_fill[:, j], j]
        if len(suspects) > 1 or len(others) < FEWEST_OTHERS:  # a fill value is always the same
            continue
        # A real output may be 999 too, but then it has neighbours.
        gap = max(others.min() - suspects[0], suspects[0] - others.max())
        is_only_negative = suspects[0] < 0 <= others.min()
        if gap > np.ptp(others) or is_only_negative:
            failed |= is_fill[:, j]
    return failed


def _flat_runs_apart(y: Array) -> Array:
    """Mark the runs (n,) that have one value in all outputs of (n, p), far from every other run."""
    varying = y[:, (y != y[0]).any(axis=0)]
    is_flat = (varying == varying[:, :1]).all(axis=1)
    others = varying[~is_flat]
    if varying.shape[1] < 2 or len(others) < FEWEST_OTHERS or is_flat.mean() > MOST_APART:
        return np.zeros(len(y), dtype=bool)
    gaps = np.maximum(others.min(axis=0) - varying, varying - others.max(axis=0))
    ranges = np.ptp(others, axis=0)
    # Where the others agree, a 0 or a 1 is no sign: it may be an event that came early, or never.
    level = varying[:, 0]
    is_usual = np.isin(level, [0, 1])[:, None] & (ranges == 0)
    is_far = ((gaps > APART * ranges) & ~is_usual).any(axis=1)
    # Nearer, it must be a whole number outside every output's range, as -1 is for a positive one.
    is_only_whole = (level == level.round()) & (others != others.round()).any(axis=1).all()
    is_outside = (gaps > 0).all(axis=1) & (level <= 0) & (others > 0).all()
    # A price that never left its start is flat too, but the other runs pass through that level.
    is_real_level = np.isin(level, others) | ((level != 0) & np.isin(level, y[~is_flat]))
    return is_flat & ~is_real_level & (is_far | (is_only_whole & is_outside & (level < 0)))


def failed_runs(y: Array) -> Array:
    """Mark the runs (n,) whose outputs (n, p) look like a fill value. NaN is ignored."""
    y = y[:, np.isfinite(y).all(axis=0)]
    return _runs_with_fill_values(y) | _flat_runs_apart(y)


class Failures(NamedTuple):
    """The runs that look like a fill value."""

    runs: Array  # (n,): marks them
    outputs: list[Hashable]  # the variables that show it
    fill: float

    def note(self, names: Array, consequence: str) -> str:
        """Return the warning. The runs are those of the draws with these names (n,)."""
        return (
            f"The values of the kept draws {listed(names[self.runs])} look like a fill value "
            f"({self.fill:g} in {listed(self.outputs)}), as after a failed run. {consequence} Run "
            "those again. If the values are real, emulate that output apart from the others."
        )


def failures_in(outputs: xr.Dataset, sample_dims: Sequence[Hashable]) -> Failures | None:
    """Return the runs that failed in any variable, if any. The scalar ones are judged together."""
    n = math.prod(outputs.sizes[dim] for dim in sample_dims)
    tables = {
        name: array.transpose(*sample_dims, ...).values.reshape(n, -1).astype(float)
        for name, array in outputs.items()
        if set(sample_dims) <= set(array.dims)
    }
    scalars = [name for name, table in tables.items() if table.shape[1] == 1]
    groups = [scalars, *([name] for name in tables if name not in scalars)]

    failed = np.zeros(n, dtype=bool)
    fills: dict[Hashable, float] = {}
    for group in filter(None, groups):
        y = np.hstack([tables[name] for name in group])
        in_group = failed_runs(y)
        failed |= in_group
        for run in y[in_group]:
            fill = _farthest(run, y[~in_group])
            fills |= {name: fill for name in group if (tables[name][in_group] == fill).any()}
    if not fills:
        return None
    return Failures(failed, list(fills), max(fills.values(), key=abs))


def _farthest(run: Array, others: Array) -> float:
    """Return the value of a run (p,) that is farthest from the others (n, p), in their ranges."""
    if not len(others):
        return float(np.nanmax(run))
    with np.errstate(all="ignore"):
        distances = np.abs(run - np.median(others, axis=0)) / np.ptp(others, axis=0)
    return float(run[np.nan_to_num(distances).argmax()])


def absent_note(names: Array, n_kept: int, consequence: str) -> str:
    """Return the warning for the kept draws, with these names (k,), that have no value."""
    return (
        f"values lacks {counted(len(names), 'run')} of the {n_kept}: those of the kept draws "
        f"{listed(names)}. {consequence} Runs that crashed are seldom missing at random, so run "
        "those again. If they were left out on purpose, leave them out of thinned too."
    )
