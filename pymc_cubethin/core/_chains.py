"""MCMC output as the method sees it. Arrays and posteriors both become this through `build`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ._arrays import Array, take_rows
from ._passes import Chunked, Passes, evenly_spaced_among

# The kinds of ready-made control variates. A lone score is one whose coordinate is not known.
OWN, GIVEN, LONE = "own", "conditional means", "scores"
# Those derived from a model, which `control_variates/_gibbs.py` makes.
POOLED, DERIVED, PRODUCTS = TIERS = "pooled means", "derived conditional means", "their products"


class Precomputed(NamedTuple):
    """Some ready-made control variates."""

    table: Chunked  # of (n, e) arrays
    names: Sequence[str]  # each column's variable
    kinds: Sequence[str]


@dataclass(frozen=True)
class Chunk:
    """Some rows of the output. A row whose draws are all NaN is padding."""

    draws: Array  # (n, d)
    scores: Array  # (n, k): gradient of the log density along the first k columns of draws
    ready: Array  # (n, e): ready-made control variates, the caller's own first
    second_half: Array  # (n,): whether the row is past the middle of the flattened chains

    def __getitem__(self, rows: Array | slice) -> "Chunk":
        if isinstance(rows, slice) or rows.dtype == bool:
            return Chunk(*(part[rows] for part in vars(self).values()))
        return Chunk(*(take_rows(part, rows) for part in vars(self).values()))


@dataclass(frozen=True)
class Metadata:
    """What is known of the chunks besides their numbers. A column bears its variable's name."""

    values: Sequence[str]
    scored: Sequence[str] = ()  # empty if the scores only help to find the burn-in
    distrusted: Mapping[str, str] = field(default_factory=dict)  # variable: why its scores fail
    divergences: int = 0
    approximation: str = ""  # why the draws seem to come from one, if they do
    ready: Sequence[str] = ()
    kinds: Sequence[str] = ()  # of the ready

    @property
    def own(self) -> int:
        """The number of the caller's own control variates, which are never left out."""
        return self.kinds.count(OWN)


@dataclass(frozen=True)
class Chains:
    """The chunks of all chains, in order."""

    passes: Passes
    legend: Metadata
    chunks: Chunked  # of Chunk
    values: Chunked  # of (n, p) arrays: the quantities that get an error bar
    matched: Array  # those of their columns that the sample should represent best
    quantities: Chunked  # of (n, q) arrays: what else it should match

    @classmethod
    def build(
        cls,
        passes: Passes,
        legend: Metadata,
        *,
        draws: Chunked,
        scores: Chunked,
        ready: Sequence[Precomputed],
        values: Chunked,
        matched: Array,
        quantities: Chunked,
    ) -> "Chains":
        """Read the tables of (n, ...) arrays once. The last two may be wide, and stay lazy."""
        ready = [part for part in ready if part.names]
        names = [name for part in ready for name in part.names]
        legend = replace(legend, ready=names, kinds=[kind for part in ready for kind in part.kinds])
        total = passes.edges[-1]
        halves = passes.split(np.repeat([False, True], [total // 2, total - total // 2]))
        tables = draws, scores, halves, *(part.table for part in ready)
        chunks = passes.persist(passes.lazy(partial(_chunk, legend), *tables))
        return cls(passes, legend, chunks, values, matched, quantities)

    def take(self, rows: Array) -> Chunk:
        """Return the given sorted rows."""
        parts = self.passes.pick(self.chunks, rows)
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return Chunk(*map(np.concatenate, fields))

    def sample(self, among: Array, most: int) -> Chunk:
        """Return evenly spaced ones of the rows that the mask (N,) marks."""
        return self.take(evenly_spaced_among(among, most))


def own_controls(table: Chunked, count: int) -> Precomputed:
    return Precomputed(table, [f"control_variates[..., {j}]" for j in range(count)], [OWN] * count)


def gibbs_controls(passes: Passes, x: Chunked, means: Chunked, names: Sequence[str]) -> Precomputed:
    """Return x - E[x | rest]."""
    return Precomputed(passes.lazy(_difference, x, means), names, [GIVEN] * len(names))


def _difference(x: Array, means: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return x - means


def _chunk(legend: Metadata, draws: Array, scores: Array, half: Array, *parts: Array) -> Chunk:
    ready = parts[0] if len(parts) == 1 else np.hstack([draws[:, :0], *parts])
    if not np.isfinite(ready).all():
        for j in np.flatnonzero(~np.isfinite(ready[~np.isnan(draws).all(1)]).all(0)).tolist():
            name = legend.ready[j]
            if what := {OWN: name, GIVEN: f"conditional_means[{name!r}] or that variable"}.get(
                legend.kinds[j]
            ):
                raise ValueError(f"{what} holds NaN or inf. Mend those values; all must be finite.")
    return Chunk(draws, scores, ready, half)
