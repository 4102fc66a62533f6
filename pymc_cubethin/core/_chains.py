"""MCMC output as the method sees it. Arrays and posteriors both become this through `build`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from ._arrays import Array, evenly
from ._passes import Passes, Table


@dataclass(frozen=True)
class Chunk:
    """Some rows of the output. A row whose draws are all NaN is padding."""

    draws: Array  # (n, d)
    scores: Array  # (n, k): gradient of the log density along the first k columns of draws
    ready: Array  # (n, e): ready-made control variates; the caller's own, then x - E[x | rest]
    second_half: Array  # (n,): whether the row is past the middle of the flattened chains

    def __getitem__(self, rows: Array | slice) -> "Chunk":
        return Chunk(*(part[rows] for part in vars(self).values()))


@dataclass(frozen=True)
class Legend:
    """What is known of the chunks besides their numbers. A column bears its variable's name."""

    values: Sequence[str]
    scored: Sequence[str] = ()  # empty if the scores only help to find the burn-in
    own: int = 0  # the caller's own control variates, which are never left out
    conditioned: Sequence[str] = ()
    distrusted: Mapping[str, str] = field(default_factory=dict)  # variable: why its scores fail
    divergences: int = 0
    approximation: str = ""  # why the draws seem to come from one, if they do

    @property
    def ready(self) -> list[str]:
        return [*(f"control_variates[..., {j}]" for j in range(self.own)), *self.conditioned]


@dataclass(frozen=True)
class Chains:
    """The chunks of all chains, in order."""

    passes: Passes
    legend: Legend
    chunks: Table  # of Chunk
    values: Table  # of (n, p) arrays: the quantities that get an error bar
    matched: Array  # those of their columns that the sample should represent best

    @classmethod
    def build(
        cls,
        passes: Passes,
        legend: Legend,
        *,
        draws: Table,
        scores: Table,
        own: Table,
        conditioned: Table,
        conditional_means: Table,
        values: Table,
        matched: Array,
    ) -> "Chains":
        """Read the tables of (n, ...) arrays once. Only `values`, which may be wide, stays lazy."""
        halves = [np.arange(a, b) >= passes.edges[-1] // 2 for a, b in pairwise(passes.edges)]
        tables = draws, scores, own, conditioned, conditional_means, halves
        chunks = passes.keep(passes.later(partial(_chunk, legend), *tables))
        return cls(passes, legend, chunks, values, matched)

    def take(self, rows: Array) -> Chunk:
        """Return the given sorted rows."""
        parts = self.passes.pick(self.chunks, rows)
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return Chunk(*map(np.concatenate, fields))

    def sample(self, among: Array, most: int) -> Chunk:
        """Return evenly spaced ones of the rows that the mask (N,) marks."""
        rows = np.flatnonzero(among)
        return self.take(rows[evenly(len(rows), most)])


def _chunk(
    legend: Legend, draws: Array, scores: Array, own: Array, x: Array, means: Array, half: Array
) -> Chunk:
    with np.errstate(invalid="ignore"):
        ready = np.hstack([own, x - means]) if x.size else own
    if not np.isfinite(ready).all():
        for j in np.flatnonzero(~np.isfinite(ready[~np.isnan(draws).all(1)]).all(0)):
            name = legend.ready[j]
            what = name if j < legend.own else f"conditional_means[{name!r}] or that variable"
            raise ValueError(f"{what} holds NaN or inf. Mend those values; all must be finite.")
    return Chunk(draws, scores, ready, half)
