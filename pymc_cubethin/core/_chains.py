"""MCMC output as the method sees it: chunks of draws, scores and precomputed control variates.

Plain arrays (`_from_arrays.py`) and posteriors (`containers`) both become this, through
`Chains.build`. Throughout the package, N is the number of draws in all chains and n that in a
chunk, d the number of coordinates, and J the number of control variates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, evenly_spaced_among, take_rows
from ._passes import Chunked, Passes
from ._sample_weights import SampleWeights

# The kinds of precomputed control variates. Results store these words.
OWN = "own"  # the caller's own functions of mean zero
GIVEN_MEANS = "conditional means"  # x - E[x | rest], from means that the caller gave
SCORES = "scores"  # scores whose coordinates are not known, so that nothing is built on them
# Three more are derived from a model, for its discrete variables: see `control_variates/_gibbs.py`.
POOLED = "pooled means"
DERIVED = "derived conditional means"
PRODUCTS = "their products"
DERIVED_KINDS = (POOLED, DERIVED, PRODUCTS)
LOG_DENSITY = "log density"  # not precomputed: these are built on a surrogate's scores


class Precomputed(NamedTuple):
    """Some control variates whose values are known at every draw before the method starts."""

    chunks: Chunked  # of (n, e) arrays
    variables: Sequence[str]  # (e,): the variable that each column belongs to
    kinds: Sequence[str]  # (e,)


class LogDensity(NamedTuple):
    """The values of the log density, and the parameters that it is the density of."""

    table: Chunked  # of (n, d + 1) arrays: the parameters, and then the values
    names: Sequence[str]  # (d,): the variable of each parameter
    label: str  # what to call it in a message
    expected_to_serve: bool = True  # False if the caller did not ask for it
    evaluated: Array | None = None  # (N,): marks the rows that have a value, if only some have


class SurrogateFit(NamedTuple):
    """What came of a log density (see `log_density/_scores.py`)."""

    remark: str
    hidden_wall: float  # in sd: how far a bound that the draws do not show may move a mean
    is_used: bool


@dataclass(frozen=True)
class Chunk:
    """Some rows of the output. A row whose draws are all NaN is padding, after a short chain."""

    draws: Array  # (n, d)
    scores: Array  # (n, k): the gradient of the log density along the first k columns of draws
    precomputed: Array  # (n, e): control variates, the caller's own first
    second_half: Array  # (n,): whether the row is past the middle of the flattened chains
    # Only where the scores are those of a surrogate q of the density p:
    ratio: Any = None  # (n, 1): q / p
    taper: Any = None  # (n, k): the factor t on each coordinate's field. A score is then t s + t'

    def __getitem__(self, rows: Array | slice) -> "Chunk":
        if isinstance(rows, slice) or rows.dtype == bool:
            return Chunk(*(array[rows] for array in self.arrays))
        return Chunk(*(take_rows(array, rows) for array in self.arrays))

    @property
    def arrays(self) -> list[Array]:
        """The fields that it has, in order."""
        return [array for array in vars(self).values() if array is not None]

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
    known_padding: int = 0  # the draws that we added, to make a table's chains equally long
    approximation: str = ""  # why the draws seem to come from an approximation, if they do
    unconfirmed: bool = False  # whether the model may have had other data when it was sampled
    surrogate: SurrogateFit | None = None
    precomputed_names: Sequence[str] = ()
    precomputed_kinds: Sequence[str] = ()

    @property
    def n_own(self) -> int:
        """The number of the caller's own control variates, which are never left out."""
        return self.precomputed_kinds.count(OWN)

    @property
    def score_kind(self) -> str:
        """What the scores come from."""
        return LOG_DENSITY if self.surrogate and self.surrogate.is_used else SCORES


@dataclass(frozen=True)
class Chains:
    """The chunks of all chains, in order."""

    passes: Passes
    metadata: Metadata
    chunks: Chunked  # of Chunk
    values: Chunked  # of (n, p) arrays: what users summarise, and so what gets an error bar
    matched: Array  # the columns of those that the kept draws should represent best
    quantities: Chunked  # of (n, q) arrays: what else the kept draws should match
    sample_weights: SampleWeights | None
    log_density: LogDensity | None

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
        sample_weights: Array | None = None,
        log_density: LogDensity | None = None,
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
        weights = None
        if sample_weights is not None:
            weights = SampleWeights.of(sample_weights, passes, draws)
            second_half = second_half[weights.positions]
        handles = passes.lazy(
            partial(_checked_chunk, metadata),
            draws,
            scores,
            passes.split(second_half),
            *(part.chunks for part in precomputed),
        )
        chunks = passes.persist(handles)
        return cls(passes, metadata, chunks, values, matched, quantities, weights, log_density)

    @property
    def time_series(self) -> bool:
        """Whether the order of the draws is that of time."""
        return self.sample_weights is None or self.sample_weights.time_series

    def weights_by_chunk(self) -> Chunked:
        """Return the sample weights (n,) of each chunk, or None for each."""
        if self.sample_weights is None:
            return [None] * len(self.chunks)
        return self.passes.split(self.sample_weights.values)

    def worth(self, among: Array) -> int:
        """Return how many draws of equal weight the marked rows (N,) are as good as."""
        if self.sample_weights is None:
            return int(np.count_nonzero(among))
        return round(self.sample_weights.kish_size(among))

    def representative_rows(self, among: Array, most: int) -> Array:
        """Return at most `most` sorted rows that, unweighted, stand for the marked (N,)."""
        if self.sample_weights is None:
            return evenly_spaced_among(among, most)
        return np.sort(self.sample_weights.resampled(np.flatnonzero(among), most))

    def take(self, rows: Array) -> Chunk:
        """Return the given sorted rows as one chunk."""
        parts = self.passes.pick(self.chunks, rows)
        by_field = zip(*(part.arrays for part in parts), strict=True)
        return Chunk(*map(np.concatenate, by_field))

    def sample(self, among: Array, most: int) -> Chunk:
        """Return those rows as one chunk."""
        return self.take(self.representative_rows(among, most))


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
