"""A posterior as the chains that the core works on."""

from collections.abc import Sequence

import numpy as np

from ..core._arrays import Array
from ..core._chains import Chains, Metadata, gibbs_controls, own_controls
from ..core.refinement._features import MOST_VALUES
from ._columns import Columns, owners, sorted_columns, spread, width
from ._coordinates import Coordinates
from ._given import GivenControls
from ._readers import Reader
from ._sampler_stats import approximation, divergences
from ._trace import Trace

MOST_ELEMENTS = 2000  # with an error bar, over all variables; together they take a second or two
MOST_VALUES_EACH = 128  # so that one wide deterministic does not crowd out the rest


def representatives(trace: Trace, names: Sequence[str]) -> list[tuple[Columns, Array]]:
    """Return a bounded number of columns that stand for these variables, as `Columns.grid` does."""
    return spread(sorted_columns(trace, names), MOST_VALUES, MOST_VALUES_EACH)


def measured_variables(trace: Trace, focus: Sequence[str]) -> list[Columns]:
    """Return the variables that get error bars: those in focus first, then the smallest."""
    parts, room = [], MOST_ELEMENTS
    for part in sorted(
        sorted_columns(trace, trace.drawn), key=lambda p: (p.name not in focus, p.width)
    ):
        if part.width <= room:
            parts.append(part)
            room -= part.width
    return parts


def read_chains(
    trace: Trace,
    reader: Reader,
    coordinates: Coordinates,
    given: GivenControls,
    measured: Sequence[Columns],
    matched: Sequence[tuple[Columns, Array]],
    quantities: Sequence[Columns],
) -> Chains:
    """Return the chains. Their values start with the `measured` variables."""
    values, columns = list(measured), []
    ends = np.cumsum([0, *(part.width for part in measured)])
    starts = {part.name: start for part, start in zip(measured, ends, strict=False)}
    for part, positions in matched:
        if part.name in starts:
            columns.append(starts[part.name] + positions)
        else:
            columns.append(width(values) + np.arange(part.width))
            values.append(part)
    legend = Metadata(
        owners(values),
        coordinates.scored,
        coordinates.distrusted,
        divergences(trace),
        approximation(trace),
    )
    x, means = given.means.variables, given.means.arrays
    return Chains.build(
        reader,
        legend,
        draws=coordinates.draws,
        scores=coordinates.scores,
        ready=[
            own_controls(reader.read(given.own), width(given.own)),
            gibbs_controls(reader, reader.read(x), reader.read(means), owners(x)),
            *coordinates.ready,
        ],
        values=reader.read(values),
        matched=np.concatenate([np.arange(0), *columns]),
        quantities=reader.read(quantities),
    )
