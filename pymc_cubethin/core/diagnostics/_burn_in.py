"""Find each chain's initial transient, from its draws and scores.

The paper leaves burn-in to the weights. They make the means right, but a tiny weight on a draw far
away still ruins a variance, so we cut the transient first.

Each draw gets three distances from the centre: the length of the standardised draw, that of its
standardised score, and its largest light-tailed coordinate. The last is there because one
coordinate is lost in a length that has a long tail, or many coordinates. The second halves of the
chains show what is typical of each distance, and how far it strays. A chain has a transient if its
first draw, or the median of its first few, is much further from typical than that, on either side:
in many dimensions the mode is unusually near. The transient ends when the chain first reaches a
typical distance.

The walkers of an ensemble move one another, so none has settled until all have. Their average
distances are judged in the same way, as one more chain. Those are far steadier than one walker's,
and so also show a start in a tight ball, or one that is only a little too wide.

There are two exceptions. A far stretch that does not drift, and whose scores are of ordinary size,
is not climbing to anywhere: it is another mode. And a chain whose second half still trends, as
sorted draws do, has not shown what is typical. Neither is cut.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, evenly_spaced, evenly_spaced_among
from .._chains import Chains, Chunk
from .._scaling import LocationScale, location_scale
from ._ensembles import MOST_CHAINS

SHORTEST_CHAIN = 100  # in a shorter one, the second half says too little about what is typical
LATE_ROWS = 16_000  # from the second halves; enough to show how far a stationary chain strays
SCALE_ROWS = 2000  # of those; enough to tell a long tail from a short one
WINDOW = 7  # draws; their median shows a start that is not very far out, but stays out
# A coordinate is light-tailed if nearly all its draws are within the first of these, in sd, and all
# within the second. An exponential variable just is.
LIGHT_TAIL = (5, 30)
NEARLY_ALL = 0.99
UNUSUAL = 2  # a transient starts this many times further from typical than any late draw gets
MARGIN = 1.25  # slow directions are still settling when the overall distance first looks typical
LONGEST_CUT = 0.8  # of a chain, so that some of it is left
SHORTEST_MODE = 30  # a shorter stretch cannot show that it is stationary
MODE_DRIFT = 0.25  # of its distance; a far stretch that draws nearer by more is a transient
TREND_BLOCKS = 12  # of a second half; each is long enough to have a steady median
TREND = 0.85  # their rank correlation with time; settled chains exceed it about once in 2000
LARGEST_DISTANCE = np.finfo(np.float32).max / 4  # leaves room to subtract them in float32

LENGTH, SCORE, LARGEST = range(3)  # the rows of an array of distances

NEVER_SETTLES = (
    "The draws of a chain trend to its end and never settle, so none of it was cut. Either they "
    "are sorted, as a nested sampler's are by likelihood, or the chains have not converged. If "
    "they have weights, pass those as sample_weights=.... If they are only sorted, restore their "
    "order or shuffle them."
)


class BurnIn(NamedTuple):
    """The draws to go on with."""

    lengths: Array  # (chain,): the draws dropped from the start of each chain
    after: Array  # (N,): marks the rows that are neither burn-in nor padding, and have weight


def drop_burn_in(chains: Chains, length: int | None, notes: list[str]) -> BurnIn:
    """Drop `length` draws from each chain, or if that is None, each chain's transient."""
    present = np.concatenate(chains.passes.light_map(Chunk.present, chains.chunks))
    present = present.reshape(chains.passes.shape)
    n_padding = present.size - np.count_nonzero(present) - chains.metadata.known_padding
    if n_padding:
        notes.append(
            f"{n_padding} draws are NaN throughout, as after interrupted sampling, and were left "
            "out."
        )

    if chains.sample_weights:
        present &= chains.sample_weights.values.reshape(present.shape) > 0
    if length is None and chains.time_series:
        lengths = _transients(chains, present, notes)
    else:
        lengths = np.full(len(present), length or 0)
    for chain, cut in enumerate(lengths):
        present[chain, :cut] = False
    if not present.any():
        raise ValueError("No draws are left: all are NaN or burn-in. Check the input and burn_in.")
    return BurnIn(lengths, present.ravel())


def _transients(chains: Chains, present: Array, notes: list[str]) -> Array:
    """Return the length (chain,) of each transient. `present` (chain, draw) marks real draws."""
    lengths = np.zeros(len(present), dtype=int)
    judged = [chain for chain, row in enumerate(present) if np.count_nonzero(row) >= SHORTEST_CHAIN]
    if not judged:
        return lengths

    scales, by_chain = _sampled_distances(chains, present, judged)
    typical = [np.median(distances[:, 1:], axis=(1, 2)) for distances in by_chain]  # each (3,)
    excess = [d - usual[:, None, None] for d, usual in zip(by_chain, typical, strict=True)]
    unusual = _unusual_starts(excess)
    trending = np.array([_trends(distances[LENGTH, 1:]) for distances in by_chain])

    if len(judged) > MOST_CHAINS and present.all():
        average = np.mean(by_chain, axis=0, dtype=float)
        lengths[:] = _ensembles_transient(chains, scales, average)
        if not _trends(average[LENGTH, 1:]):  # then one walker does so only by chance
            trending[:] = False

    has_far_start = unusual.any(axis=1)
    if trending.all() or (trending & has_far_start).any():
        notes.append(NEVER_SETTLES)
    for k in np.flatnonzero(has_far_start & ~trending):
        chain = judged[k]
        whole_excess = (
            _all_distances(chains, scales, chain)[:, present[chain]] - typical[k][:, None]
        )
        own_length = np.flatnonzero(present[chain])[_transient_length(whole_excess, unusual[k])]
        lengths[chain] = max(lengths[chain], own_length)
    return lengths


def _ensembles_transient(chains: Chains, scales: "_Scales", average: Array) -> int:
    """Return the draws to cut from all walkers, given their average (3, window, WINDOW)."""
    typical = np.median(average[:, 1:], axis=(1, 2))
    (unusual,) = _unusual_starts([average - typical[:, None, None]])
    if not unusual.any() or _trends(average[LENGTH, 1:]):
        return 0
    n_walkers = chains.passes.shape[0]
    series = sum(_all_distances(chains, scales, k) / n_walkers for k in range(n_walkers))
    return _transient_length(series - typical[:, None], unusual)


def _sampled_distances(
    chains: Chains, present: Array, judged: list[int]
) -> tuple["_Scales", list[Array]]:
    """Return the scales, and for each judged chain the distances (3, window, WINDOW).

    A window is WINDOW draws in a row. The first is the chain's start, and the others are late.
    """
    n_late = max(LATE_ROWS // (WINDOW * len(judged)), TREND_BLOCKS)
    rows = [chain * present.shape[1] + _windows(present[chain], n_late) for chain in judged]
    sample = chains.take(np.concatenate(rows).ravel())

    is_late = np.concatenate([np.arange(of_chain.size) >= WINDOW for of_chain in rows])
    scales = _Scales.of(sample[evenly_spaced_among(is_late, SCALE_ROWS)])
    windows = _distances(scales, sample).reshape(3, -1, WINDOW)
    chain_ends = np.cumsum([len(of_chain) for of_chain in rows])
    return scales, np.split(windows, chain_ends[:-1], axis=1)


def _windows(present: Array, n_late: int) -> Array:
    """Return (window, WINDOW): a chain's first draws, then some from its second half."""
    count = int(np.count_nonzero(present))
    late_starts = count // 2 + WINDOW * evenly_spaced(count // 2 // WINDOW, n_late)
    positions = np.append(0, late_starts)[:, None] + np.arange(WINDOW)
    return positions if count == len(present) else np.flatnonzero(present)[positions]


def _all_distances(chains: Chains, scales: "_Scales", chain: int) -> Array:
    """Return the distances (3, draw) of one whole chain."""
    pairs = zip(chains.chunks, chains.passes.spans, strict=True)
    chunks = [chunk for chunk, span in pairs if span.chain == chain]
    return np.hstack(list(chains.passes.map(partial(_distances, scales), chunks)))


class _Scales(NamedTuple):
    draws: LocationScale
    scores: LocationScale
    light_tailed: Array  # the columns of the draws that are

    @classmethod
    def of(cls, late: Chunk) -> "_Scales":
        of_draws = location_scale(late.draws)
        sizes = np.abs(of_draws.standardise(late.draws))
        nearly_all_near = np.mean(sizes < LIGHT_TAIL[0], axis=0) >= NEARLY_ALL
        light_tailed = nearly_all_near & (sizes.max(axis=0) < LIGHT_TAIL[1])
        return cls(of_draws, location_scale(late.scores), np.flatnonzero(light_tailed))


def _distances(scales: _Scales, chunk: Chunk) -> Array:
    """Return the distances (3, n): LENGTH, SCORE and LARGEST."""
    z = scales.draws.standardise(chunk.draws)
    s = scales.scores.standardise(chunk.scores)
    length = np.sqrt(np.einsum("ij,ij->i", z, z))
    score = np.sqrt(np.einsum("ij,ij->i", s, s))
    largest = np.abs(z.T[scales.light_tailed]).max(axis=0, initial=0)
    return np.clip([length, score, largest], None, LARGEST_DISTANCE).astype(np.float32)


def _unusual_starts(excess: list[Array]) -> Array:
    """Mark (chain, 3) the distances that start far from typical.

    For each chain, `excess` (3, window, WINDOW) holds its distances less their typical values.
    """
    unusual = np.zeros((len(excess), 3), dtype=bool)
    single_draws = [a.reshape(3, -1) for a in excess]
    medians = [np.median(a, axis=2) for a in excess]
    for series, first_late in ((single_draws, WINDOW), (medians, 1)):
        reach = np.max([np.abs(a[:, first_late:]).max(axis=1) for a in series], axis=0)
        starts = np.abs([a[:, 0] for a in series])
        unusual |= (starts > UNUSUAL * reach) & (reach > 0)
    return unusual


def _trends(distances: Array) -> bool:
    """Tell whether the distances (window, WINDOW) of a second half rise or fall throughout."""
    size = distances.size // TREND_BLOCKS
    medians = np.median(
        distances.ravel()[: TREND_BLOCKS * size].reshape(TREND_BLOCKS, size), axis=1
    )
    if len(set(medians.tolist())) < TREND_BLOCKS:  # a stuck chain has no ranks
        return False
    # Spearman's correlation with time
    rank_gaps = medians.argsort().argsort() - np.arange(TREND_BLOCKS)
    correlation = 1 - 6 * (rank_gaps @ rank_gaps) / (TREND_BLOCKS**3 - TREND_BLOCKS)
    return bool(abs(correlation) > TREND)


def _transient_length(excess: Array, unusual: Array) -> int:
    """Return how many draws to cut from a chain.

    `excess` (3, draw) holds its distances less their typical values. `unusual` (3,) marks those
    that start far from typical.
    """
    arrival = max(_first_crossing(row) for row in excess[unusual])
    if not unusual[SCORE] and _is_another_mode(excess[LENGTH, :arrival]):
        return 0
    return min(int(np.ceil(MARGIN * arrival)), int(LONGEST_CUT * excess.shape[1]))


def _first_crossing(excess: Array) -> int:
    """Return where a series (draw,) first changes sign, after the furthest of its first draws."""
    furthest = int(np.abs(excess[:WINDOW]).argmax())
    return furthest + int(np.argmax(excess[furthest:] * np.sign(excess[furthest]) <= 0))


def _is_another_mode(excess: Array) -> bool:
    """Tell whether a far stretch of draws moves about without drawing nearer."""
    if len(excess) < SHORTEST_MODE:
        return False
    first_third, _, last_third = np.array_split(excess, 3)
    moves = np.ptp(first_third) > 0
    drift = abs(np.median(first_third) - np.median(last_third))
    return bool(moves and drift < MODE_DRIFT * abs(np.median(first_third)))
