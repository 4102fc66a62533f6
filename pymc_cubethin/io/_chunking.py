"""Turn a posterior, and perhaps its scores, into the chunks that the core works on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core._arrays import Array
from ..core._chains import Chunk, Trace, chunk_edges, second_halves
from ..core.refinement._features import MOST_VALUES
from ..core.weights._weighted_chains import Weighting
from ._columns import Columns, spread, width
from ._containers import is_lazy
from ._given import Extras
from ._readers import OnDask, Serial
from ._run import Source

MOST_VALUES_EACH = 128  # so that one wide deterministic does not crowd out the rest
MOST_COORDINATES_EACH = 32  # without a model; these stay in memory for every draw
WIDEST_ROW = 1024  # in numbers; no pass holds much more per draw, however wide the posterior is


@dataclass(frozen=True)
class Scores:
    """A table whose rows start with the unconstrained draw, then hold its first scores."""

    table: Sequence[Any]
    coordinates: int
    names: Sequence[str]


@dataclass(frozen=True)
class Weighted:
    """A source, loaded and weighted."""

    source: Source
    backend: Serial
    trace: Trace
    weighting: Weighting
    focus: list[str]  # the variables to represent best


def backend_for(source: Source, row_width: int = 0) -> Serial:
    """Return the backend that suits how the posterior is stored."""
    elements = sum(source.posterior[name].size for name in source.names) // source.size
    # Refinement turns each value into several features.
    edges = chunk_edges(*source.shape, max(row_width, min(4 * elements, WIDEST_ROW)))
    return (OnDask if is_lazy(source.posterior) else Serial)(edges, source.shape[1])


def values_of(source: Source, names: Iterable[str]) -> list[Columns]:
    """Return a bounded number of columns that stand for these variables."""
    return spread({n: source.posterior[n] for n in names}, MOST_VALUES, MOST_VALUES_EACH)


def load(
    source: Source, backend: Serial, focus: list[str], extras: Extras, scores: Scores | None
) -> Trace:
    """Return the trace. Without scores, the posterior's own variables are the coordinates."""
    if scores is None:
        names = [name for name in source.names if name not in extras.holders]
        arrays = {name: source.posterior[name] for name in names}
        covered = max((part.width for part in extras.variables), default=0)
        parts = spread(arrays, MOST_VALUES, max(MOST_COORDINATES_EACH, covered))
        scores = Scores(backend.read(parts), width(parts), [])
    build: Callable[..., Chunk] = partial(
        _chunk, scores.coordinates, len(scores.names), extras.names
    )
    tables = [backend.read(parts) for parts in (extras.own, extras.variables, extras.means)]
    chunks = backend.later(build, scores.table, *tables, second_halves(backend.edges))
    return Trace(
        source.shape,
        backend.edges,
        backend.keep(chunks),
        backend.read(values_of(source, focus)),
        backend.run,
        scores.names,
        extras.names,
        width(extras.own),
    )


def _chunk(
    d: int, k: int, names: list[str], table: Array, own: Array, x: Array, means: Array, half: Array
) -> Chunk:
    draws = table[:, :d]
    with np.errstate(invalid="ignore"):
        extras = np.hstack([own, x - means])
    bad = ~np.isfinite(extras[~np.isnan(draws).all(1)]).all(0)
    if bad.any():
        j = int(bad.argmax())
        what = names[j] if j < own.shape[1] else f"conditional_means[{names[j]!r}] or that variable"
        raise ValueError(f"{what} holds NaN or inf. Mend those values; all must be finite.")
    return Chunk(draws, table[:, d : d + k], extras, half)
