"""Improve the cube sample by exchanging draws, one at a time, to lower its MMD.

The weighted chain is far more accurate than a cube sample from it, because the landing loses much
of the balance. So we lower the maximum mean discrepancy (MMD) between the two, under the kernel

    K(a, b) = f(a)·f(b) + k(a, b),

where f are the test functions (`_test_functions.py`) and k is a smooth kernel (`_smooth.py`). Let S
be the m kept units, and μ(a) the chain's mean of K(a, ·). Up to a constant,

    m² MMD² / 2 = Σ_{a, b in S} K(a, b) / 2 - m Σ_{a in S} μ(a).

So adding a unit a to S *costs* Σ_{b in S} K(a, b) + K(a, a) / 2 - m μ(a). An exchange takes one
unit out of S, and puts in the cheapest of the pool. This is the swap step of kernel thinning, with
annealing, and with the priorities of the test functions rising in stages (`_priorities.py`).

References
----------
Gretton, Borgwardt, Rasch, Schölkopf and Smola (2012), A kernel two-sample test, Journal of Machine
Learning Research 13, 723-773.
Dwivedi and Mackey (2024), Kernel thinning, Journal of Machine Learning Research 25.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg.blas import sgemm

from .._arrays import Array
from .._chains import Chains
from ..cube._signed import CubeSample
from ._priorities import Stage, stages
from ._smooth import SmoothKernel, tilted, whitened
from ._target_moments import TargetMoments

BLOCK = 4000  # candidates at a time; the cost of a block grows with their square
CANDIDATES_PER_KEPT = 4  # the least that leaves each kept draw a choice
MOST_BLOCKS = 12  # units in further blocks stay as they are, and the first blocks make up for them
# Added to the cost of a kept unit, so that it is not kept twice. It is more than a unit can gain,
# and still leaves float32 four decimals.
ALREADY_KEPT = 1000.0
EXCHANGES_PER_NOISE = 10  # they share the annealing's noise, which would take a third of the time


def pool_size(M: int) -> int:
    """Return how many units refinement wants to choose M from."""
    return max(BLOCK, CANDIDATES_PER_KEPT * M)


def exchange(
    chains: Chains, target: TargetMoments, sample: CubeSample, rng: np.random.Generator
) -> Array:
    """Return better positions (M,) in the pool than the sample's.

    The pool is the candidates; the mass of each is its inclusion probability, with its weight's
    sign. Negative units stay, and so do those that the caller asked to keep.
    """
    pool, kept, must_stay = sample
    is_kept = np.isin(np.arange(len(pool.rows)), kept)
    may_leave = ~np.isin(np.arange(len(pool.rows)), must_stay)
    blocks = [block for block in _blocks(pool.mass > 0, is_kept) if may_leave[block].any()]
    if not blocks:
        return kept
    points = whitened(chains.take(pool.rows).draws)

    # The mean of f that the exchangeable units need, for the whole sample's to be the chain's.
    signs = np.sign(pool.mass)
    fixed = kept[~np.isin(kept, np.concatenate(blocks))]
    needed = signs[kept].sum() * target.means
    for units in np.array_split(fixed, 1 + len(fixed) // BLOCK):
        needed -= target.at(units) @ signs[units]
    needed /= len(kept) - len(fixed)

    shortfall = np.zeros(len(needed))  # each block makes up for what the earlier ones missed
    for block in blocks:
        f = target.at(block)
        chosen = np.flatnonzero(is_kept[block])
        shortfall += len(chosen) * needed
        # The candidates stand for the chain in the smooth kernel. The caller's are no such sample.
        shares = np.where(may_leave[block], pool.mass[block], 0)
        shares /= shares.sum()
        # A block that is a small or resampled part of the draws is first reweighted to their means.
        if 2 * len(block) < chains.passes.size or chains.sample_weights:
            shares = tilted(shares, f, target.means)
        slots = np.flatnonzero(may_leave[block][chosen]).tolist()
        chosen = _refine_block(f, shortfall, points[block], shares, chosen, slots, target, rng)
        shortfall -= f[:, chosen].sum(axis=1)
        is_kept[block] = np.isin(np.arange(len(block)), chosen)
    return np.flatnonzero(is_kept)


def _blocks(is_candidate: Array, is_kept: Array) -> list[Array]:
    """Deal the candidates of the pool into blocks, each with its share of the kept units."""
    units = np.flatnonzero(is_candidate)
    units = units[np.argsort(is_kept[units], kind="stable")]
    n_blocks = min(max(round(len(units) / BLOCK), 1), int(is_kept[units].sum()))
    blocks = [units[i::n_blocks] for i in range(min(n_blocks, MOST_BLOCKS))]
    return [block for block in blocks if not is_kept[block].all()]


def _refine_block(
    f: Array,
    wanted_sums: Array,
    points: Array,
    shares: Array,
    start: Array,
    slots: list[int],
    target: TargetMoments,
    rng: np.random.Generator,
) -> Array:
    """Return the best m of a block's n units, starting from the positions `start` (m,).

    Their test functions f (F, n) should sum to `wanted_sums` (F,). For the smooth kernel, the
    block's own `points` (n, k) with these `shares` (n,) stand for the chain. Only the rows of K
    that belong to kept units are ever computed. The units in these `slots` of `start` may change.
    """
    m = len(start)
    kept = start.tolist()
    smooth = SmoothKernel.between(points, shares)
    smooth_pull = m * smooth.mean_embedding(shares)
    squares = f * f

    kernel_rows = smooth.many_rows(start)
    kernel_rows[np.arange(m), start] += ALREADY_KEPT
    factors = np.zeros(len(f), np.float32)
    for stage in stages(m, target.has_quantities):
        # Add this stage's rise in the factors on f(a)·f(b) to the rows, in place.
        previous_factors = factors
        factors = target.by_kind(stage.factors).astype(np.float32)
        rise = f[:, kept] * (factors - previous_factors)[:, None]
        kernel_rows = sgemm(1, f.T, rise, beta=1, c=kernel_rows.T, overwrite_c=True).T

        cost = np.ones(m, np.float32) @ kernel_rows
        cost -= (wanted_sums * factors).astype(np.float32) @ f
        cost += factors @ squares / 2  # k(a, a) is the same for all units
        cost -= smooth_pull
        write_row = partial(_write_kernel_row, f, factors, smooth)
        _sweep(list(kernel_rows), cost, kept, slots, write_row, stage, rng)
    return np.array(kept)


def _write_kernel_row(
    f: Array, factors: Array, smooth: SmoothKernel, unit: int, out: Array
) -> None:
    """Put K(unit, ·) in `out` (n,), for a unit that is now kept."""
    np.dot(f[:, unit] * factors, f, out=out)
    out += smooth.rows(unit)
    out[unit] += ALREADY_KEPT


def _sweep(
    kernel_rows: list[Array],
    cost: Array,
    kept: list[int],
    slots: list[int],
    write_row: Callable[[int, Array], None],
    stage: Stage,
    rng: np.random.Generator,
) -> None:
    """Offer the unit in each slot for exchange. `kept`, its rows of K and `cost` (n,) change.

    The least of cost - T g, for Gumbel noise g, is a draw from exp(-cost / T). So at a temperature
    T above zero this is a Gibbs sampler. It stops early once a whole sweep has changed nothing.
    """
    n = len(cost)
    in_sample = set(kept)
    cost_without = np.empty_like(cost)
    noise = np.zeros(n, np.float32)
    if stage.temperature:
        noise_supply = (stage.temperature * rng.gumbel(size=2 * n)).astype(np.float32)

    n_unchanged = 0
    for turn, slot in list(enumerate(slots)) * stage.sweeps:
        if stage.temperature and turn % EXCHANGES_PER_NOISE == 0:
            cost += noise
            start = rng.integers(n)
            noise = noise_supply[start : start + n]
            cost -= noise

        np.subtract(cost, kernel_rows[slot], out=cost_without)
        cheapest = int(cost_without.argmin())
        if cheapest in in_sample:
            n_unchanged += 1
            if n_unchanged == len(slots):
                return
            continue
        n_unchanged = 0
        in_sample.remove(kept[slot])
        in_sample.add(cheapest)
        kept[slot] = cheapest
        write_row(cheapest, kernel_rows[slot])
        np.add(cost_without, kernel_rows[slot], out=cost)
