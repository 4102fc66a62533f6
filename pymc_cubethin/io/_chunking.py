"""A posterior as the chains that the core works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core._arrays import Array
from ..core._chains import Chains, Legend
from ..core._passes import Table
from ..core.refinement._features import MOST_VALUES
from ._columns import Columns, owners, spread, width
from ._given import GivenControls
from ._readers import Reader
from ._run import Run
from ._sampler_stats import approximation, divergences

MOST_ELEMENTS = 2000  # with an error bar, over all variables; together they take a second or two
MOST_VALUES_EACH = 128  # so that one wide deterministic does not crowd out the rest
MOST_COORDINATES_EACH = 32  # without a model; these stay in memory for every draw


@dataclass(frozen=True)
class Coordinates:
    """The draws in the space where the method works, and the scores of the leading columns."""

    draws: Table
    scores: Table
    scored: Sequence[str] = ()  # each score's variable
    distrusted: Mapping[str, str] = field(default_factory=dict)


def sorted_columns(run: Run, names: Sequence[str]) -> list[Columns]:
    return [Columns.sorted(name, run.posterior[name]) for name in names]


def representatives(run: Run, names: Sequence[str]) -> list[tuple[Columns, Array]]:
    """Return a bounded number of columns that stand for these variables, as `Columns.grid` does."""
    return spread(sorted_columns(run, names), MOST_VALUES, MOST_VALUES_EACH)


def measured_variables(run: Run, focus: Sequence[str]) -> list[Columns]:
    """Return the variables that get error bars: those in focus first, then the smallest."""
    parts, room = [], MOST_ELEMENTS
    for part in sorted(
        sorted_columns(run, run.drawn), key=lambda p: (p.name not in focus, p.width)
    ):
        if part.width <= room:
            parts.append(part)
            room -= part.width
    return parts


def plain_coordinates(run: Run, reader: Reader, given: GivenControls) -> Coordinates:
    """Without scores, the posterior's own variables are the coordinates."""
    parts = sorted_columns(run, [name for name in run.names if name not in given.holders])
    each = max([MOST_COORDINATES_EACH, *(part.width for part in given.variables)])
    grids = spread(parts, MOST_VALUES, each)
    return Coordinates(reader.read([part for part, _ in grids]), reader.read([]))


def read_chains(
    run: Run,
    reader: Reader,
    coordinates: Coordinates,
    given: GivenControls,
    measured: Sequence[Columns],
    matched: Sequence[tuple[Columns, Array]],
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
    legend = Legend(
        owners(values),
        coordinates.scored,
        width(given.own),
        owners(given.variables),
        coordinates.distrusted,
        divergences(run),
        approximation(run),
    )
    return Chains.build(
        reader,
        legend,
        draws=coordinates.draws,
        scores=coordinates.scores,
        own=reader.read(given.own),
        conditioned=reader.read(given.variables),
        conditional_means=reader.read(given.means),
        values=reader.read(values),
        matched=np.concatenate([np.arange(0), *columns]),
    )
