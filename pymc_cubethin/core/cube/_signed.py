"""From the weighted chain to M draws: the paper's signed, balanced sample."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, evenly
from .._chains import Chains, Chunk
from ..control_variates._basis import Basis
from ..weights._weighted_chains import WeightedChains
from ._flight import fly, fly_groups
from ._landing import land

MERGED_NUMBERS = 2**19  # in the balance that the chunks hand over; less costs more rounds
UNITS_PER_COLUMN = 8  # each chunk keeps this many; shrinking further is slow
MOST_COLUMNS = 256  # beyond the paper's sets: each further one costs more and adds less
# Refinement redoes the balance, and gains nothing from more columns: in its pool, and after it.
REFINED_COLUMNS, LAST_COLUMNS = 8, 3
# Up to this total of |w|, refinement reaches the signed chain with positive draws alone.
POSITIVE_OMEGA = 1.1
ATTEMPTS = 50


@dataclass(frozen=True)
class Pool:
    """Units that the flight has not yet dropped. A heavy draw makes several."""

    rows: Array
    mass: Array  # the probability of being kept, with the sign of the draw's weight


@dataclass(frozen=True)
class _Balance:
    """What the sample is balanced on: sgn(w) times [1, some draws, some control variates]."""

    signed: bool
    coordinates: Array
    basis: Basis
    columns: Array

    @property
    def width(self) -> int:
        return self.signed + len(self.coordinates) + len(self.columns)

    def __call__(self, chunk: Chunk, signs: Array) -> Array:
        z = np.nan_to_num(self.basis.standardised(chunk, self.coordinates), posinf=0, neginf=0)
        parts = np.ones((len(z), int(self.signed))), z, self.basis(chunk)[:, self.columns]
        matrix = np.concatenate(parts, axis=1, out=np.empty((len(z), self.width)))
        return np.multiply(matrix, signs[:, None], out=matrix) if self.signed else matrix


def signed_sample(
    weighted: WeightedChains, M: int, swaps: int, paper: bool, rng: np.random.Generator
) -> tuple[Pool, Array]:
    """Return the last units in play, and the positions (M,) among them of the sample.

    For refinement, `swaps` is how many units it wants to choose from; otherwise it is 0.
    With `paper`, the balance is on the control variates alone.
    """
    weights = weighted.weights
    if swaps and weighted.omega <= POSITIVE_OMEGA:
        weights = weights.clip(0)
    coordinates, columns = np.arange(0), weighted.columns
    if not paper:
        # Conditional means and scores need not span the draws, whose means matter most.
        most = REFINED_COLUMNS if swaps else min(2 * M, MOST_COLUMNS)
        coordinates = evenly(len(weighted.basis.centre), most)
        columns = columns[: most - len(coordinates)]
    basis = weighted.basis.through(columns)
    balance = _Balance(bool(weights.min() < 0), coordinates, basis, columns)
    size = swaps or UNITS_PER_COLUMN * (balance.width + 1)
    expected = weights * (M / np.abs(weights).sum())
    rows, p, matrix = _pool(weighted.chains, balance, expected, size, bool(swaps), rng)
    signs = np.sign(weights[rows])

    matrix = matrix[:, : LAST_COLUMNS if swaps else None]
    for _ in range(ATTEMPTS):
        kept = land(fly(p, matrix, rng), matrix, "drop" if swaps else "auto", rng)
        if signs[kept].sum() > 0:  # or the weights could not be scaled to sum to 1
            return Pool(rows, signs * p), kept
    raise ValueError(
        f"The weights are too wild for M={M}: the sum of their sizes is "
        f"{weighted.omega:.3g}, so positive and negative draws cancel. Use "
        "control_variates='auto' with burn_in='auto', or a larger M."
    )


def _pool(
    chains: Chains,
    balance: _Balance,
    expected: Array,
    size: int,
    rough: bool,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """Fly each chunk, then their union, down to about `size` undecided units.

    `expected` (N,) is how often each row should be kept, with the sign of its weight.
    If the balance may be `rough`, the chunks make one round of groups, and keep only their size.
    Returns the row, probability and balance of each unit that is still in play.
    """
    width = balance.width + 1
    handed = max(2 * size, MERGED_NUMBERS // width // (2 if rough else 1))
    shares = np.diff(chains.passes.edges) / chains.passes.edges[-1] * handed
    parts = chains.passes.run(
        partial(_shrink, balance, rough),
        chains.chunks,
        chains.passes.split(expected),
        chains.passes.edges[:-1].tolist(),
        np.maximum(shares, UNITS_PER_COLUMN * width).astype(int).tolist(),
        rng.integers(2**63, size=len(shares)).tolist(),
    )
    rows, p, matrix = map(np.concatenate, zip(*parts, strict=True))
    if len(rows) > 1.1 * size:  # not for the sake of a few copies
        p = fly(p, matrix, rng, until=size)
    left = np.flatnonzero(p)
    return rows[left], p[left], matrix[left]


def _shrink(
    balance: _Balance, rough: bool, chunk: Chunk, expected: Array, start: int, until: int, seed: int
) -> tuple[Array, Array, Array]:
    # A draw expected W > 1 times becomes ceil(W) units, so that no probability exceeds 1.
    size = np.abs(expected)
    rows, p = np.arange(len(size)), size
    if size.max() > 1:
        copies = np.ceil(size * (1 - 1e-12)).astype(int)
        rows = np.repeat(rows, copies)
        p = np.minimum(size[rows] / copies[rows], 1)
    if len(p) > 4 * until:  # a chunk that would shrink less is cheaper to fly with the rest
        signs, rng = np.sign(expected[rows]), np.random.default_rng(seed)
        if not rough:
            p = fly(p, balance(chunk[rows], signs), rng, until)
        elif (few := fly_groups(p, signs[:, None][:, : balance.signed], rng, until)) is not None:
            p = few
    left = np.flatnonzero(p)
    return start + rows[left], p[left], balance(chunk[rows[left]], np.sign(expected[rows[left]]))
