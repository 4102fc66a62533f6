"""Find each chain's initial transient, from its draws and scores.

The paper leaves burn-in to the weights. They make the means right, but a tiny weight on a draw far
away still ruins a variance, so we cut the transient first.

Each draw gets two distances: the length of the standardised draw, and that of its standardised
score. The second halves of the chains show what is typical of both, and how far they stray. A chain
has a transient if it starts much further out than that. The transient ends when the chain first
reaches a typical distance.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, evenly_spaced, evenly_spaced_among
from .._chains import Chains, Chunk
from .._scaling import LocationScale, location_scale

SHORTEST_CHAIN = 100  # in a shorter one, the second half says too little about what is typical
LATE_ROWS = 16_000  # from the second halves; enough to show how far a stationary chain strays
SCALE_ROWS = 1000  # of those; enough for a median and an IQR
UNUSUAL = 2  # a transient starts this many times further from typical than any late draw gets
MARGIN = 1.25  # slow directions are still settling when the overall distance first looks typical
LONGEST_CUT = 0.8  # of a chain, so that some of it is left
SHORTEST_MODE = 30  # a shorter stretch cannot show that it is stationary
MODE_DRIFT = 0.25  # of its distance; a far stretch that draws nearer by more is a transient
LARGEST_DISTANCE = np.finfo(np.float32).max / 4  # leaves room to subtract them in float32

DRAW, SCORE = 0, 1  # the rows of an array of distances


class BurnIn(NamedTuple):
    """The draws to go on with."""

    lengths: Array  # (chain,): the draws dropped from the start of each chain
    after: Array  # (N,): marks the rows that are neither burn-in nor padding


def drop_burn_in(chains: Chains, length: int | None, notes: list[str]) -> BurnIn:
    """Drop `length` draws from each chain, or if that is None, each chain's transient."""
    present = np.concatenate(list(chains.passes.map(Chunk.present, chains.chunks)))
    present = present.reshape(chains.passes.shape)
    n_padding = present.size - np.count_nonzero(present)
    if n_padding:
        notes.append(
            f"{n_padding} draws are NaN throughout, as after interrupted sampling, and were left "
            "out."
        )

    lengths = _transients(chains, present) if length is None else np.full(len(present), length)
    for chain, cut in enumerate(lengths):
        present[chain, :cut] = False
    if not present.any():
        raise ValueError("No draws are left: all are NaN or burn-in. Check the input and burn_in.")
    return BurnIn(lengths, present.ravel())


def _transients(chains: Chains, present: Array) -> Array:
    """Return the length (chain,) of each transient. `present` (chain, draw) marks real draws."""
    lengths = np.zeros(len(present), dtype=int)
    judged = [chain for chain, row in enumerate(present) if np.count_nonzero(row) >= SHORTEST_CHAIN]
    if not judged:
        return lengths

    # One pass reads the first draw of each chain, and some from its second half.
    offsets = np.array(judged) * present.shape[1]
    first_rows = offsets + present[judged].argmax(axis=1)
    late_rows = [
        offset + _late_draws(present[chain], LATE_ROWS // len(judged) + 1)
        for chain, offset in zip(judged, offsets, strict=True)
    ]
    rows = np.sort(np.concatenate([first_rows, *late_rows]))
    sample = chains.take(rows)
    is_late = ~np.isin(rows, first_rows)

    for_scales = sample[evenly_spaced_among(is_late, SCALE_ROWS)]
    measure = partial(
        _distances, location_scale(for_scales.draws), location_scale(for_scales.scores)
    )
    distances = measure(sample)
    first = distances[:, ~is_late].T
    late = [distances[:, np.searchsorted(rows, of_chain)] for of_chain in late_rows]
    typical = [np.median(of_chain, axis=1, keepdims=True) for of_chain in late]
    strays = [np.abs(a - b).max(axis=1) for a, b in zip(late, typical, strict=True)]
    reach = np.max(strays, axis=0)

    for k, chain in enumerate(judged):
        unusual = (np.abs(first[k] - typical[k][:, 0]) > UNUSUAL * reach) & (reach > 0)
        if unusual.any():
            series = np.hstack(list(chains.passes.map(measure, _chunks_of(chains, chain))))
            excess = series[:, present[chain]] - typical[k]
            lengths[chain] = np.flatnonzero(present[chain])[_transient_length(excess, unusual)]
    return lengths


def _late_draws(present: Array, most: int) -> Array:
    """Return at most `most` draws from the second half of those `present` (draw,) in a chain."""
    count = int(np.count_nonzero(present))
    positions = count // 2 + evenly_spaced(count - count // 2, most)
    return positions if count == len(present) else np.flatnonzero(present)[positions]


def _chunks_of(chains: Chains, chain: int) -> list[Chunk]:
    pairs = zip(chains.chunks, chains.passes.spans, strict=True)
    return [chunk for chunk, span in pairs if span.chain == chain]


def _distances(of_draws: LocationScale, of_scores: LocationScale, chunk: Chunk) -> Array:
    """Return (2, n): the length of each standardised draw, and of its standardised score."""
    standardised = of_draws.standardise(chunk.draws), of_scores.standardise(chunk.scores)
    distances = np.sqrt([np.einsum("ij,ij->i", z, z) for z in standardised])
    return distances.clip(max=LARGEST_DISTANCE).astype(np.float32)


def _transient_length(excess: Array, unusual: Array) -> int:
    """Return how many draws to cut from a chain.

    `excess` (2, draw) holds its distances less their typical values. `unusual` (2,) marks those
    that start far from typical.
    """
    first_crossings = [int(np.argmax(row * row[0] <= 0)) for row in excess[unusual]]
    arrival = max(first_crossings)
    if not unusual[SCORE] and _is_another_mode(excess[DRAW, :arrival]):
        return 0
    return min(int(np.ceil(MARGIN * arrival)), int(LONGEST_CUT * excess.shape[1]))


def _is_another_mode(excess: Array) -> bool:
    """Tell whether a far stretch of draws moves about without drawing nearer."""
    if len(excess) < SHORTEST_MODE:
        return False
    first_third, _, last_third = np.array_split(excess, 3)
    moves = np.ptp(first_third) > 0
    drift = abs(np.median(first_third) - np.median(last_third))
    return bool(moves and drift < MODE_DRIFT * abs(np.median(first_third)))
