"""The cube method's flight over chains whose balancing variables are too many to hold at once.

A flight on a subset of the units keeps that subset's totals, and so the overall ones. So each chunk
of draws first flies alone, which drops most of its units. The survivors of all chunks then fly
together. Inclusion probabilities stay exact throughout.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, batch_slices
from .._chains import Chains, Chunk
from ._flight import fly, fly_groups

MERGED_NUMBERS = 2**20  # in the balance that the chunks hand over; less would cost more rounds
HELD_NUMBERS = 2**24  # the most of it that is held at once: 128 MB
LEAST_SHRINKAGE = 4  # a chunk that would shrink less is cheaper to fly with the rest
UNITS_PER_COLUMN = 8  # each chunk keeps this many; shrinking further is slow
SURPLUS = 1.1  # so few units too many, such as the copies of heavy draws, are not worth a flight
ROUNDING = 1e-12  # a draw that is expected 2 + 1e-16 times makes two units, not three

# From a chunk and the signs (n,) of its weights, to the balancing variables (n, width).
Balance = Callable[[Chunk, Array], Array]


class Units(NamedTuple):
    """The units that a flight has not dropped."""

    rows: Array  # (n,): of the chains
    p: Array  # (n,): the inclusion probabilities, above 0
    balance: Array  # (n, width)

    def after_flight(self, p: Array) -> "Units":
        """Return those that are still in play under new probabilities (n,)."""
        left = np.flatnonzero(p)
        return Units(self.rows[left], p[left], self.balance[left])


def fly_chunks(
    chains: Chains,
    balance: Balance,
    width: int,
    expected: Array,
    until: int,
    rng: np.random.Generator,
) -> Units:
    """Fly until about `until` units are undecided.

    `expected` (N,) is how often each row should be kept, with the sign of its weight.
    """
    passes = chains.passes
    n_constraints = width + 1
    lengths = np.diff(passes.edges)
    n_handed_over = max(2 * until, MERGED_NUMBERS // n_constraints)
    quotas = np.maximum(lengths / lengths.sum() * n_handed_over, UNITS_PER_COLUMN * n_constraints)
    quotas = quotas.astype(int)
    seeds = rng.integers(2**63, size=len(lengths))
    arguments = (
        chains.chunks,
        passes.split(expected),
        passes.edges[:-1].tolist(),
        quotas.tolist(),
        seeds.tolist(),
    )

    # With many columns the chunks shrink little, so they join the union a few at a time.
    most_survivors = int(np.where(lengths > LEAST_SHRINKAGE * quotas, quotas, lengths).max())
    waves = batch_slices(len(lengths), max(HELD_NUMBERS // (n_constraints * most_survivors), 2))
    parts: list[Units] = []
    for wave in waves:
        parts += passes.map(partial(_fly_chunk, balance), *(chunked[wave] for chunked in arguments))
        union = Units(*map(np.concatenate, zip(*parts, strict=True)))
        parts.clear()

        p = None
        if wave is not waves[-1]:  # a round of groups is cheap, and makes room for the next wave
            p = fly_groups(union.p, union.balance, rng, until)
        if p is None and len(union.p) > SURPLUS * until:
            p = fly(union.p, union.balance, rng, until)
        union = union.after_flight(union.p if p is None else p)
        parts.append(union)
    return union


def _fly_chunk(
    balance: Balance, chunk: Chunk, expected: Array, first_row: int, quota: int, seed: int
) -> Units:
    """Return a chunk's units, after a flight down to its `quota` if it has many more."""
    rows = np.flatnonzero(expected != 0)
    p = np.abs(expected[rows])
    if p.max(initial=0) > 1:
        # A draw that is expected W > 1 times becomes ceil(W) units, so that no p exceeds 1.
        copies = np.ceil(p * (1 - ROUNDING)).astype(int)
        rows = np.repeat(rows, copies)
        p = np.repeat(np.minimum(p / copies, 1), copies)

    units = Units(first_row + rows, p, balance(chunk[rows], np.sign(expected[rows])))
    if len(p) <= LEAST_SHRINKAGE * quota:
        return units
    return units.after_flight(fly(p, units.balance, np.random.default_rng(seed), quota))
