"""Find each chain's initial transient, from its draws and scores.

Weights alone cannot do this job. They make the means right, but a tiny weight on a
draw far away still ruins a variance.
"""

from functools import partial

import numpy as np

from .._arrays import Array, evenly_spaced, location_scale, standardise
from .._chains import Chains, Chunk
from .._passes import evenly_spaced_among

SHORTEST = 100  # in a shorter chain, the second half says too little about what is typical
SCALE_ROWS = 1000
LATE_ROWS = 16_000  # of the second halves: they show what is typical, and how far it goes
UNUSUAL = 2  # a transient starts this many times further out than any late draw gets
MARGIN = 1.25  # slow directions are still settling when the overall distance first looks typical
LONGEST = 0.8  # of a chain, so that some of it is left
MODE_DRAWS = 30  # a shorter stretch cannot show that it is stationary


def live_rows(chains: Chains, drop: int | None, notes: list[str]) -> tuple[Array, Array]:
    """Return which rows (N,) are neither padding nor burn-in, and each chain's burn-in."""
    parts = chains.passes.map(_present, chains.chunks)
    present = np.concatenate(list(parts)).reshape(chains.passes.shape)
    if padding := present.size - np.count_nonzero(present):
        notes.append(
            f"{padding} draws are NaN throughout, as after an interrupted run, and were left out."
        )
    burn_in = _find(chains, present) if drop is None else np.full(len(present), drop)
    for own, cut in zip(present, burn_in, strict=True):
        own[:cut] = False
    if not present.any():
        raise ValueError("No draws are left: all are NaN or burn-in. Check the input and burn_in.")
    return present.ravel(), burn_in


def _present(chunk: Chunk) -> Array:
    present = ~np.isnan(chunk.draws[:, 0])
    return present if present.all() else ~np.isnan(chunk.draws).all(1)


def _find(chains: Chains, present: Array) -> Array:
    """Return how many draws to drop from each chain. `present` (chain, draw) marks real draws."""
    lengths = np.array([np.count_nonzero(own) for own in present])
    judged = np.flatnonzero(lengths >= SHORTEST)
    burn_in = np.zeros(len(present), dtype=int)
    if not len(judged):
        return burn_in

    late = {}
    for chain in judged.tolist():
        half, whole = lengths[chain] // 2, lengths[chain] == present.shape[1]
        at = half + evenly_spaced(lengths[chain] - half, LATE_ROWS // len(judged) + 1)
        late[chain] = chain * present.shape[1] + (
            at if whole else np.flatnonzero(present[chain])[at]
        )
    starts = judged * present.shape[1] + present[judged].argmax(1)
    rows = np.sort(np.concatenate([starts, *late.values()]))
    sample, is_late = chains.take(rows), ~np.isin(rows, starts)
    few = sample[evenly_spaced_among(is_late, SCALE_ROWS)]
    measure = partial(_distances, location_scale(few.draws), location_scale(few.scores))
    distances = measure(sample)

    halves = [distances[:, np.searchsorted(rows, own)] for own in late.values()]
    typical = [np.median(half, axis=1, keepdims=True) for half in halves]
    reach = np.max([np.abs(h - t).max(1) for h, t in zip(halves, typical, strict=True)], axis=0)
    for chain, first, t in zip(late, distances[:, ~is_late].T, typical, strict=True):
        unusual = (np.abs(first - t[:, 0]) > UNUSUAL * reach) & (reach > 0)
        if unusual.any():
            own = [
                c
                for c, (k, _) in zip(chains.chunks, chains.passes.spans, strict=True)
                if k == chain
            ]
            series = np.hstack(list(chains.passes.map(measure, own)))[:, present[chain]]
            burn_in[chain] = np.flatnonzero(present[chain])[_transient(series - t, unusual)]
    return burn_in


def _distances(draws: tuple[Array, Array], scores: tuple[Array, Array], chunk: Chunk) -> Array:
    """Return (2, n): the size of each standardised draw, and of its score."""
    parts = standardise(chunk.draws, *draws), standardise(chunk.scores, *scores)
    sizes = np.sqrt([np.einsum("ij,ij->i", z, z) for z in parts])
    return sizes.clip(max=np.finfo(np.float32).max / 4).astype(np.float32)


def _transient(excess: Array, unusual: Array) -> int:
    """Return the length of the transient, given the distances (2, n) less their late median."""
    arrival = max(int(np.argmax(row * row[0] <= 0)) for row in excess[unusual])
    if not unusual[1] and _is_a_mode(excess[0, :arrival]):
        return 0
    return min(int(np.ceil(MARGIN * arrival)), int(LONGEST * excess.shape[1]))


def _is_a_mode(excess: Array) -> bool:
    """Tell whether a far stretch moves about without drawing nearer, as in another mode."""
    if len(excess) < MODE_DRAWS:
        return False
    first, _, last = np.array_split(excess, 3)
    drift = abs(np.median(first) - np.median(last))
    return bool(np.ptp(first) > 0 and drift < abs(np.median(first)) / 4)
