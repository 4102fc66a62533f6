"""From the weighted chain to M draws: the paper's signed, balanced sample."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, evenly_spaced
from .._chains import Chains, Chunk
from ..control_variates._basis import Basis
from ..weights._weighted_chains import WeightedChains
from ._flight import fly, fly_groups
from ._landing import land

MERGED_NUMBERS = 2**20  # in the balance that the chunks hand over; less costs more rounds
HELD_NUMBERS = 2**24  # and the most of it that is held at once
LEAST_SHRINKAGE = 4  # a chunk that would shrink less is cheaper to fly with the rest
UNITS_PER_COLUMN = 8  # each chunk keeps this many; shrinking further is slow
MOST_COLUMNS = 256  # beyond the paper's sets: each further one costs more and adds less
# Refinement redoes the balance, and gains nothing from more columns.
REFINED_COLUMNS = 3
ROUGH_POOLS = 4  # the flight heeds its balance once this many pools' worth of units are left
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
        coordinates = evenly_spaced(len(weighted.basis.centre), most)
        columns = columns[: most - len(coordinates)]
    basis = weighted.basis.through(columns)
    balance = _Balance(bool(weights.min() < 0), coordinates, basis, columns)
    size = swaps or UNITS_PER_COLUMN * (balance.width + 1)
    expected = weights * (M / (weighted.omega if balance.signed else weights.sum()))
    if swaps:
        expected = _roughly_flown(expected, ROUGH_POOLS * swaps, rng)
    rows, p, matrix = _pool(weighted.chains, balance, expected, size, rng)
    signs = np.sign(weights[rows])

    for _ in range(ATTEMPTS):
        kept = land(fly(p, matrix, rng), matrix, "drop" if swaps else "auto", rng)
        if signs[kept].sum() > 0:  # or the weights could not be scaled to sum to 1
            return Pool(rows, signs * p), kept
    raise ValueError(
        f"The weights are too wild for M={M}: the sum of their sizes is "
        f"{weighted.omega:.3g}, so positive and negative draws cancel. Use "
        "control_variates='auto' with burn_in='auto', or a larger M."
    )


def _roughly_flown(expected: Array, until: int, rng: np.random.Generator) -> Array:
    """Return `expected` after rounds of groups, which keep only its size and its sum."""
    signs = np.sign(expected)[:, None] if expected.min() < 0 else np.empty((len(expected), 0))
    if (p := fly_groups(np.abs(expected), signs, rng, until)) is None:
        return expected
    left = np.flatnonzero(p > 0)
    p[left] = _roughly_flown(np.copysign(p[left], expected[left]), until, rng)
    return p


def _pool(
    chains: Chains, balance: _Balance, expected: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Fly each chunk, then their union, down to about `size` undecided units.

    `expected` (N,) is how often each row should be kept, with the sign of its weight.
    Returns the row, probability and balance of each unit that is still in play.
    """
    width = balance.width + 1
    handed = max(2 * size, MERGED_NUMBERS // width)
    passes, lengths = chains.passes, np.diff(chains.passes.edges)
    until = np.maximum(lengths / lengths.sum() * handed, UNITS_PER_COLUMN * width).astype(int)
    tables = (
        chains.chunks,
        passes.split(expected),
        passes.edges[:-1].tolist(),
        until.tolist(),
        rng.integers(2**63, size=len(until)).tolist(),
    )
    # With many columns the chunks shrink little, so they join the union in waves.
    each = width * np.where(lengths > LEAST_SHRINKAGE * until, until, lengths).max()
    step = max(HELD_NUMBERS // int(each), 2)
    union: list[tuple[Array, Array, Array]] = []
    for start in range(0, len(until), step):
        union += passes.map(partial(_shrink, balance), *(t[start : start + step] for t in tables))
        rows, p, matrix = map(np.concatenate, zip(*union, strict=True))
        union.clear()
        grouped = fly_groups(p, matrix, rng, size) if start + step < len(until) else None
        if grouped is not None:  # which is cheap, and makes room enough for the next wave
            p = grouped
        elif len(rows) > 1.1 * size:  # not for the sake of a few copies
            p = fly(p, matrix, rng, until=size)
        left = np.flatnonzero(p)
        rows, p, matrix = rows[left], p[left], matrix[left]
        union.append((rows, p, matrix))
    return rows, p, matrix


def _shrink(
    balance: _Balance, chunk: Chunk, expected: Array, start: int, until: int, seed: int
) -> tuple[Array, Array, Array]:
    rows = np.flatnonzero(expected != 0)
    p = np.abs(expected[rows])
    if p.max(initial=0) > 1:
        # A draw expected W > 1 times becomes ceil(W) units, so that no probability exceeds 1.
        copies = np.ceil(p * (1 - 1e-12)).astype(int)
        rows, p = np.repeat(rows, copies), np.repeat(np.minimum(p / copies, 1), copies)
    matrix = balance(chunk[rows], np.sign(expected[rows]))
    if len(p) <= LEAST_SHRINKAGE * until:
        return start + rows, p, matrix
    left = np.flatnonzero(p := fly(p, matrix, np.random.default_rng(seed), until))
    return start + rows[left], p[left], matrix[left]
