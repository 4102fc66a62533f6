"""From the weighted chain to M draws: the paper's signed, balanced sample.

With Ω = Σ|w|, draw n is kept with probability W_n = M |w_n| / Ω, and then weighs sgn(w_n) Ω / M.
That is unbiased for the weighted chain. The cube method balances the sample on sgn(w) h, so that
the control variates h have mean zero under the kept weights too. We also balance on sgn(w), so that
those weights sum to 1, and outside the paper's named sets, on sgn(w) times the draws themselves.

References
----------
Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017, section 4.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, evenly_spaced, zero_if_not_finite
from .._chains import Chunk
from ..control_variates._basis import Basis
from ..weights._weighted_chains import WeightedChains
from ._chunked_flight import UNITS_PER_COLUMN, fly_chunks
from ._flight import fly
from ._landing import land

COLUMNS_PER_KEPT_DRAW = 2  # M draws cannot keep more totals than this, even roughly
MOST_COLUMNS = 256  # outside the paper's sets: each further one costs more and adds less
REFINED_COLUMNS = 3  # refinement redoes the balance, and gains nothing from more
POSITIVE_OMEGA = 1.1  # up to this Ω, refinement reaches the signed chain with positive draws alone
ATTEMPTS = 50  # at a sample whose signs have a positive sum; one nearly always has


class Pool(NamedTuple):
    """The units that the flight left in play. A draw with W > 1 makes several."""

    rows: Array  # (unit,): of the chains
    mass: Array  # (unit,): the probability of being kept, with the sign of the draw's weight


class CubeSample(NamedTuple):
    pool: Pool
    kept: Array  # (M,): positions in the pool
    fixed: Array = np.arange(0)  # those of them that refinement must leave in


@dataclass(frozen=True)
class _Balance:
    """The balancing variables: sgn(w) times [1, some coordinates, some control variates]."""

    signed: bool  # whether any weight is negative; if not, the 1 is just the sample size
    coordinates: Array
    basis: Basis
    columns: Array  # of the basis

    @property
    def width(self) -> int:
        return int(self.signed) + len(self.coordinates) + len(self.columns)

    def __call__(self, chunk: Chunk, signs: Array) -> Array:
        """Return them (n, width), for draws whose weights have these signs (n,)."""
        n = len(signs)
        ones = np.ones((n, int(self.signed)))
        z = zero_if_not_finite(self.basis.standardised(chunk, self.coordinates))
        h = self.basis(chunk)[:, self.columns]
        matrix = np.concatenate([ones, z, h], axis=1, out=np.empty((n, self.width)))
        if self.signed:
            matrix *= signs[:, None]
        return matrix


def signed_sample(
    weighted: WeightedChains,
    M: int,
    pool_size: int,
    as_in_paper: bool,
    rng: np.random.Generator,
    weights: Array | None = None,
) -> CubeSample:
    """Draw the sample, in two flights: first down to a pool, and then to M draws.

    `pool_size` is how many units refinement wants to choose from, or 0 if there is none to follow.
    `as_in_paper` balances on all the control variates, and not on the draws. `weights` (N,), of any
    scale, stand in for those of the chains.
    """
    refining = pool_size > 0
    weights = weighted.weights if weights is None else weights
    signed = bool(weights.min() < 0)
    if signed and refining and weighted.omega <= POSITIVE_OMEGA:
        weights = weights.clip(0)
        signed = False

    coordinates = np.arange(0)
    columns = weighted.choice.columns
    if not as_in_paper:
        # Conditional means and scores need not span the draws, whose means matter most.
        most = REFINED_COLUMNS if refining else min(COLUMNS_PER_KEPT_DRAW * M, MOST_COLUMNS)
        coordinates = evenly_spaced(len(weighted.basis.centre), most)
        columns = columns[: most - len(coordinates)]
    balance = _Balance(signed, coordinates, weighted.basis.up_to(columns), columns)

    # The pool itself needs no balance. It must not offer draws of negligible weight.
    if refining and (len(weights) > 2 * pool_size or weighted.chains.sample_weights):
        expected = _resampled(weights, M, pool_size, rng)
    else:
        expected = weights * (M / np.abs(weights).sum())
    until = pool_size or UNITS_PER_COLUMN * (balance.width + 1)
    units = fly_chunks(weighted.chains, balance, balance.width, expected, until, rng)

    signs = np.sign(weights[units.rows])
    landing = "drop" if refining else "auto"
    for _ in range(ATTEMPTS):
        kept = land(fly(units.p, units.balance, rng), units.balance, landing, rng)
        if signs[kept].sum() > 0:  # or the weights could not be scaled to sum to 1
            return CubeSample(Pool(units.rows, signs * units.p), kept)
    raise ValueError(
        f"The weights are too wild for M={M}: the sum of their sizes is "
        f"{weighted.omega:.3g}, so positive and negative draws cancel. Use "
        "control_variates='auto' with burn_in='auto', or a larger M."
    )


def _resampled(weights: Array, M: int, size: int, rng: np.random.Generator) -> Array:
    """Return how often to keep each draw (N,), signed, after stratified resampling to this size.

    The sizes of the result sum to M, and its mean is M w / Ω. It is far cheaper than a flight.
    """
    cumulative = np.abs(weights)
    np.cumsum(cumulative, out=cumulative)
    points = (np.arange(size) + rng.random(size)) * (cumulative[-1] / size)
    rows, counts = np.unique(np.searchsorted(cumulative, points), return_counts=True)
    expected = np.zeros(len(weights))
    expected[rows] = np.sign(weights[rows]) * counts * (M / size)
    return expected
