"""MCMC output as the method sees it: chunks of draws, scores and precomputed control variates.

Plain arrays (`_from_arrays.py`) and posteriors (`containers`) both become this, through
`Chains.build`. Throughout the package, N is the number of draws in all chains and n that in a
chunk, d the number of coordinates, and J the number of control variates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ._arrays import Array, evenly_spaced_among, take_rows
from ._passes import Chunked, Passes

# The kinds of precomputed control variates. Results store these words.
OWN = "own"  # the caller's own functions of mean zero
GIVEN_MEANS = "conditional means"  # x - E[x | rest], from means that the caller gave
SCORES = "scores"  # scores whose coordinates are not known, so that nothing is built on them
# Three more are derived from a model, for its discrete variables: see `control_variates/_gibbs.py`.
POOLED = "pooled means"
DERIVED = "derived conditional means"
PRODUCTS = "their products"
DERIVED_KINDS = (POOLED, DERIVED, PRODUCTS)


class Precomputed(NamedTuple):
    """Some control variates whose values are known at every draw before the method starts."""

    chunks: Chunked  # of (n, e) arrays
    variables: Sequence[str]  # (e,): the variable that each column belongs to
    kinds: Sequence[str]  # (e,)


@dataclass(frozen=True)
class Chunk:
    """Some rows of the output. A row whose draws are all NaN is padding, after a short chain."""

    draws: Array  # (n, d)
    scores: Array  # (n, k): the gradient of the log density along the first k columns of draws
    precomputed: Array  # (n, e): control variates, the caller's own first
    second_half: Array  # (n,): whether the row is past the middle of the flattened chains

    def __getitem__(self, rows: Array | slice) -> "Chunk":
        if isinstance(rows, slice) or rows.dtype == bool:
            return Chunk(*(array[rows] for array in self.arrays))
        return Chunk(*(take_rows(array, rows) for array in self.arrays))

    @property
    def arrays(self) -> list[Array]:
        """The fields, in order."""
        return list(vars(self).values())

    def present(self) -> Array:
        """Mark the rows (n,) that are not padding."""
        first_column_present = ~np.isnan(self.draws[:, 0])
        if first_column_present.all():
            return first_column_present
        return ~np.isnan(self.draws).all(axis=1)


@dataclass(frozen=True)
class Metadata:
    """What is known of the chains besides their numbers. A column bears its variable's name."""

    value_names: Sequence[str]  # for each column of `Chains.values`
    diagnosed: Array  # marks those that are parameters, and not a sampler's bookkeeping
    score_names: Sequence[str] = ()  # empty if the scores only help to find the burn-in
    distrusted: Mapping[str, str] = field(default_factory=dict)  # variable: why its scores fail
    divergences: int = 0
    approximation: str = ""  # why the draws seem to come from an approximation, if they do
    unconfirmed: bool = False  # whether the model may have had other data when it was sampled
    precomputed_names: Sequence[str] = ()
    precomputed_kinds: Sequence[str] = ()

    @property
    def n_own(self) -> int:
        """The number of the caller's own control variates, which are never left out."""
        return self.precomputed_kinds.count(OWN)


@dataclass(frozen=True)
class Chains:
    """The chunks of all chains, in order."""

    passes: Passes
    metadata: Metadata
    chunks: Chunked  # of Chunk
    values: Chunked  # of (n, p) arrays: what users summarise, and so what gets an error bar
    matched: Array  # the columns of those that the kept draws should represent best
    quantities: Chunked  # of (n, q) arrays: what else the kept draws should match

    @classmethod
    def build(
        cls,
        passes: Passes,
        metadata: Metadata,
        *,
        draws: Chunked,
        scores: Chunked,
        precomputed: Sequence[Precomputed],
        values: Chunked,
        matched: Array,
        quantities: Chunked,
    ) -> "Chains":
        """Read draws, scores and control variates once. The rest may be wide, and stays lazy."""
        precomputed = [part for part in precomputed if part.variables]
        metadata = replace(
            metadata,
            precomputed_names=[name for part in precomputed for name in part.variables],
            precomputed_kinds=[kind for part in precomputed for kind in part.kinds],
        )
        second_half = np.zeros(passes.size, dtype=bool)
        second_half[passes.size // 2 :] = True
        handles = passes.lazy(
            partial(_checked_chunk, metadata),
            draws,
            scores,
            passes.split(second_half),
            *(part.chunks for part in precomputed),
        )
        return cls(passes, metadata, passes.persist(handles), values, matched, quantities)

    def take(self, rows: Array) -> Chunk:
        """Return the given sorted rows as one chunk."""
        parts = self.passes.pick(self.chunks, rows)
        by_field = zip(*(part.arrays for part in parts), strict=True)
        return Chunk(*map(np.concatenate, by_field))

    def sample(self, among: Array, most: int) -> Chunk:
        """Return at most `most` evenly spaced rows, out of those that the mask (N,) marks."""
        return self.take(evenly_spaced_among(among, most))


def own_control_variates(chunks: Chunked, count: int) -> Precomputed:
    """Return the caller's array of `count` control variates."""
    names = [f"control_variates[..., {j}]" for j in range(count)]
    return Precomputed(chunks, names, [OWN] * count)


def gibbs_control_variates(
    passes: Passes, x: Chunked, conditional_means: Chunked, names: Sequence[str]
) -> Precomputed:
    """Return x - E[x | rest], which has mean zero by the tower property."""
    differences = passes.lazy(_difference, x, conditional_means)
    return Precomputed(differences, names, [GIVEN_MEANS] * len(names))


def _difference(x: Array, means: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return x - means


def _checked_chunk(
    metadata: Metadata, draws: Array, scores: Array, second_half: Array, *parts: Array
) -> Chunk:
    """Join the parts of a chunk, and refuse control variates of the caller's that are not finite.

    Ours may fail to be finite through no fault of the caller's. Those are left out later.
    """
    precomputed = parts[0] if len(parts) == 1 else np.hstack([draws[:, :0], *parts])
    chunk = Chunk(draws, scores, precomputed, second_half)
    if np.isfinite(precomputed).all():
        return chunk
    finite = np.isfinite(precomputed[chunk.present()]).all(axis=0)
    for j in np.flatnonzero(~finite).tolist():
        name = metadata.precomputed_names[j]
        arguments = {OWN: name, GIVEN_MEANS: f"conditional_means[{name!r}] or that variable"}
        argument = arguments.get(metadata.precomputed_kinds[j])
        if argument:
            raise ValueError(f"{argument} holds NaN or inf. Mend those values; all must be finite.")
    return chunk
