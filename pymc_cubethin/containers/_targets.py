"""The elements of a posterior that get an error bar, and those that the kept draws should match.

A posterior may have millions of elements. M draws cannot match so many, and error bars for all
would cost more than the thinning. So both sets are bounded.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core._arrays import Array, adjacent_slices
from ..core._warnings import listed
from ..core.refinement._test_functions import MOST_MATCHED
from ._columns import Columns, Grid, column_names, grids_within, sorted_columns, total_width
from ._quantities import read_quantities
from ._roles import looks_like_weights
from ._trace import Trace

MOST_MEASURED = 2000  # elements with an error bar; together they take a second or two
MOST_MATCHED_EACH = 128  # of one variable, so that a wide deterministic cannot crowd out the rest


@dataclass(frozen=True)
class Targets:
    """What the arguments `var_names` and `quantities` ask for."""

    measured: list[Columns]  # whole variables that get error bars
    values: list[Columns]  # those, and then grids of any matched variables that are too wide
    matched: Array  # the columns of `values` that the kept draws should match
    diagnosed: Array  # marks the columns of `values` that can show the chains to be unhealthy
    quantities: list[Columns]  # what else they should match
    carried: list[str]  # the variables that only ride along

    @classmethod
    def read(
        cls, trace: Trace, var_names: Any, quantities: Any, holders: Collection[str]
    ) -> "Targets":
        """Choose the elements. Variables that are `holders` of other arguments are no targets."""
        focus = trace.select(var_names, holders)

        measured = _measured_variables(trace, focus)
        places = adjacent_slices(part.width for part in measured)
        starts = {part.name: place.start for part, place in zip(measured, places, strict=True)}
        values = list(measured)
        matched = [np.arange(0)]
        for columns, positions in representatives(trace, focus):
            if columns.name in starts:
                matched.append(starts[columns.name] + positions)
            else:
                matched.append(total_width(values) + np.arange(columns.width))
                values.append(columns)
        parameters = {*focus, *(name for name in trace.parameters if name not in holders)}
        diagnosed = np.isin(column_names(values), list(parameters))
        carried = [name for name in trace.names if name not in parameters]
        further = read_quantities(trace, quantities)
        return cls(measured, values, np.concatenate(matched), diagnosed, further, carried)


def warn_of_weights(trace: Trace, var_names: Any, notes: list[str]) -> None:
    """Warn if a variable seems to hold the draws' weights, unless `var_names` has settled it."""
    named = [] if var_names is None else trace.select(var_names)
    suspects = [name for name in weight_variables(trace) if name not in named]
    if suspects:
        notes.append(
            f"{listed(suspects)} looks like the draws' weights, but every draw was counted "
            "equally. If the draws are weighted, pass sample_weights=..., with np.exp of "
            "logarithms. If it is a parameter, rename it or name it in var_names."
        )


def weight_variables(trace: Trace) -> list[Hashable]:
    """Return the variables and coordinates that seem to hold the draws' weights."""
    if trace.made_by_pymc:
        return []
    groups = (trace.posterior, trace.sample_stats)
    return [name for group in groups for name in group.variables if looks_like_weights(group[name])]


def representatives(trace: Trace, names: Sequence[str]) -> list[Grid]:
    """Return as many elements as the kept draws can match, to stand for these variables."""
    return grids_within(sorted_columns(trace, names), MOST_MATCHED, MOST_MATCHED_EACH)


def _measured_variables(trace: Trace, focus: Sequence[str]) -> list[Columns]:
    """Return the variables that get error bars: those in focus first, then the smallest."""
    candidates = sorted_columns(trace, trace.drawn)
    candidates.sort(key=lambda part: (part.name not in focus, part.width))
    measured = []
    room = MOST_MEASURED
    for part in candidates:
        if part.width <= room:
            measured.append(part)
            room -= part.width
    return measured
