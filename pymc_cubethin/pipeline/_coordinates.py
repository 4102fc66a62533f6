"""The coordinates in which the method works, when no model gives them.

Stein's identity pairs each score with the coordinate that it is the derivative along, so the scored
coordinates come first. Other variables follow them. They have no control variates, but they help to
find the burn-in, and the sample is balanced on them too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..containers._columns import Columns, column_names, grids_within, sorted_columns
from ..containers._readers import Reader
from ..containers._supplied import Supplied
from ..containers._trace import Trace
from ..core._arrays import adjacent_slices, evenly_spaced, joined
from ..core._chains import Precomputed
from ..core._passes import Chunked
from ..core._scaling import robust_z
from ..core.refinement._test_functions import MOST_MATCHED

MOST_UNSCORED_EACH = 32  # elements of one variable; they stay in memory for every draw
PILOT_ROWS = 1000  # for the regression of the other variables on the scored ones
ROWS_PER_REGRESSOR = 4  # in it; with fewer, it would explain much by chance
CLIPPED = 3  # in sd; so that a transform such as exp leaves the relation roughly linear
EXPLAINED = 0.5  # a variable that the scored ones explain so well is most likely made from them


@dataclass(frozen=True)
class Coordinates:
    """The draws in the space where the method works, and the scores of the leading columns."""

    draws: Chunked  # of (n, d) arrays
    scores: Chunked  # of (n, k) arrays
    score_names: Sequence[str] = ()  # (k,): each score's variable
    distrusted: Mapping[str, str] = field(default_factory=dict)  # variable: why its scores fail
    precomputed: Sequence[Precomputed] = ()


def unscored_coordinates(trace: Trace, reader: Reader, supplied: Supplied) -> Coordinates:
    """Without scores, the posterior's own variables are the coordinates."""
    return Coordinates(reader.read(_unscored_variables(trace, supplied, ())), reader.read([]))


def supplied_coordinates(trace: Trace, reader: Reader, supplied: Supplied) -> Coordinates:
    """The variables that the caller gave scores for, and then the others."""
    names = column_names(supplied.scores.variables)
    scored = reader.read(supplied.scores.variables)
    draws = with_other_variables(trace, reader, supplied, scored, names)
    return Coordinates(draws, reader.read(supplied.scores.arrays), names)


def with_other_variables(
    trace: Trace, reader: Reader, supplied: Supplied, scored: Chunked, names: Sequence[str]
) -> Chunked:
    """Append the variables without scores, except those that seem to be made from the scored."""
    candidates = _unscored_variables(trace, supplied, names)
    if not candidates:
        return scored
    rows = evenly_spaced(trace.size, PILOT_ROWS)
    x = robust_z(reader.take(scored, rows)).clip(-CLIPPED, CLIPPED)
    y = robust_z(reader.read_rows(candidates, rows)).clip(-CLIPPED, CLIPPED)
    x = x[:, evenly_spaced(x.shape[1], len(x) // ROWS_PER_REGRESSOR)]
    x = x - x.mean(axis=0)
    y = y - y.mean(axis=0)
    residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]

    places = adjacent_slices(part.width for part in candidates)
    others = [
        part
        for part, columns in zip(candidates, places, strict=True)
        if (residuals[:, columns] ** 2).sum() >= (1 - EXPLAINED) * (y[:, columns] ** 2).sum()
    ]
    return reader.lazy(joined, scored, reader.read(others)) if others else scored


def _unscored_variables(trace: Trace, supplied: Supplied, scored: Sequence[str]) -> list[Columns]:
    """Return a bounded number of their elements. Those with conditional means may stay whole."""
    excluded = {*supplied.holders, *scored}
    parts = sorted_columns(trace, [name for name in trace.parameters if name not in excluded])
    most_each = max([MOST_UNSCORED_EACH, *(part.width for part in supplied.means.variables)])
    return [grid.columns for grid in grids_within(parts, MOST_MATCHED, most_each)]
