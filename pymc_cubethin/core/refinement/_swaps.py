"""Improve the cube sample by swapping draws, one at a time, toward the weighted chain.

The aim is a small kernel distance between the two. The kernel is the product of the
features, minus the distance between whitened draws, which gives the energy distance.
Each swap redraws one kept unit among the others in the pool, preferring those that lower
the distance. The preference hardens from sweep to sweep: this is simulated annealing.
"""

from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from .._arrays import Array, evenly
from .._chains import GIVEN
from .._passes import where
from ..cube._signed import Pool
from ..weights._weighted_chains import WeightedChains
from ._features import Features, whitened
from ._quantities import Compression

POOL = 4000  # candidates in one block, whose kernel takes 64 MB
MOST_BLOCKS = 12  # beyond this, the refined blocks make up for the rest in the features
SWAPS, FEWEST_SWEEPS, MOST_SWEEPS = 4500, 4, 100  # more of them gain little
ENERGY = 3.0  # its weight beside the features; it looks after all functions that they miss
TEMPERATURE = 0.25  # at the start; about what the best few candidates differ by
# The first sweeps are far hotter. Otherwise an outlier that happens to mend the means stays
# for good, and spoils a variance.
MELT, MELT_DECAY = 20.0, 12
ROWS_PER_CALIBRATED, RIDGE = 32, 1e-3  # they keep the tilt small when features are many or alike
TILE = 336  # a square of the kernel that stays in cache while it is built
TAKEN = 1000.0  # above what a unit can gain, and still leaves float32 four decimals
NOISE_SWAPS = 12  # swaps that share their noise, which would otherwise take a third of the time


def refine(
    weighted: WeightedChains, errors: Array, pool: Pool, kept: Array, rng: np.random.Generator
) -> Array:
    """Return better positions (M,) in the pool than `kept`. Those of negative weight stay.

    `errors` are the standard errors of the chains' values.
    """
    chains, passes, rows, mass = weighted.chains, weighted.chains.passes, pool.rows, pool.mass
    compression = Compression.fitted(passes, chains.quantities, weighted.live, rng)
    matched = passes.later(
        partial(_matched, chains.matched, compression), chains.values, chains.quantities
    )
    chosen = np.isin(np.arange(len(rows)), kept)
    blocks = _blocks(mass > 0, chosen)
    if not blocks:
        return kept
    points, values = whitened(chains.take(rows).draws), passes.take(matched, rows)
    fit = evenly(len(rows), 2 * POOL)
    sample = mass[fit] if mass[fit].sum() > 0 else np.abs(mass[fit])
    weights, known = (
        weighted.weights,
        errors[chains.matched] if GIVEN in chains.legend.kinds else None,
    )
    features = Features.fitted(
        values[fit], sample / sample.sum(), (len(chains.matched), len(compression.whole)), known
    )

    # The mean that the swappable units must have, for the sample's to be the chain's.
    signs, fixed = np.sign(mass), np.setdiff1d(kept, np.concatenate(blocks))
    parts = passes.run(partial(_total, features), matched, passes.split(weights))
    with np.errstate(invalid="ignore"):
        target = signs[kept].sum() * sum(parts, np.zeros(len(features.factor)))
        for some in np.array_split(fixed, 1 + len(fixed) // POOL):
            target -= features(values[some]) @ signs[some]
    finite = np.isfinite(target)  # a value may be NaN at draws that the fit did not see
    target = target[finite] / (len(kept) - len(fixed))

    excess = np.zeros(len(target))  # each block makes up for what the earlier ones missed
    for block in blocks:
        f = np.nan_to_num(features(values[block])[finite], copy=False, posinf=0, neginf=0)
        shares = mass[block] / mass[block].sum()
        if len(block) < np.count_nonzero(weights):
            shares = _calibrated(shares, f, target)
        kernel, pull = _kernel(f, points[block], shares)
        before = np.flatnonzero(chosen[block])
        excess -= len(before) * target
        after = _anneal(kernel, excess.astype(np.float32) @ f + len(before) * pull, before, rng)
        excess += f[:, after].sum(1)
        chosen[block] = np.isin(np.arange(len(block)), after)
    return np.flatnonzero(chosen)


def _matched(columns: Array, compression: Compression, values: Array, quantities: Array) -> Array:
    return np.hstack([values[:, columns], compression(quantities)])


def _total(features: Features, values: Array, weights: Array) -> Array:
    rows = where(weights != 0)
    with np.errstate(invalid="ignore"):
        return features(values[rows]) @ weights[rows].astype(np.float32)


def _blocks(candidates: Array, chosen: Array) -> list[Array]:
    """Split the candidates into blocks, each with its share of the kept units."""
    units = np.flatnonzero(candidates)
    units = units[np.argsort(chosen[units], kind="stable")]
    count = min(max(round(len(units) / POOL), 1), int(chosen[units].sum()))
    blocks = [units[i::count] for i in range(min(count, MOST_BLOCKS))]
    return [block for block in blocks if not chosen[block].all()]


def _calibrated(shares: Array, f: Array, target: Array) -> Array:
    """Tilt a block's shares (n,) until its leading features have the target's means.

    Otherwise the energy distance would pull toward the block's own sampling error.
    """
    leading = f[: len(shares) // ROWS_PER_CALIBRATED].astype(float)
    mean = leading @ shares
    leading -= mean[:, None]
    covariance = (leading * shares) @ leading.T
    covariance += np.diag(RIDGE * covariance.diagonal() + RIDGE**4)
    return shares * (1 + np.linalg.solve(covariance, target[: len(mean)] - mean) @ leading)


def _kernel(f: Array, points: Array, mass: Array) -> tuple[Array, Array]:
    """Return the kernel (n, n), and each unit's mean distance (n,) to the block's mass.

    Distances are in units of their typical size, so that they count alike in any dimension.
    """
    squares = np.einsum("ij,ij->i", points, points)
    unit = np.sqrt(2) * np.average(np.sqrt(squares), weights=np.abs(mass)) or 1.0
    points, squares = points * (ENERGY / unit), squares * (ENERGY / unit) ** 2
    # |a - b|^2 as one product of [a, |a|^2, 1] and [-2b, 1, |b|^2]
    left = np.column_stack([points, squares, np.ones(len(points))]).astype(np.float32)
    right = np.vstack([-2 * points.T, np.ones(len(points)), squares]).astype(np.float32)
    mass = mass.astype(np.float32)

    n = len(points)
    kernel, pull = np.empty((n, n), np.float32), np.zeros(n, np.float32)
    rows = np.ascontiguousarray(f.T)
    tiles = [slice(a, a + TILE) for a in range(0, n, TILE)]
    for i, j in combinations_with_replacement(tiles, 2):  # the upper triangle, mirrored
        distance = left[i] @ right[:, j]
        np.sqrt(np.abs(distance, out=distance), out=distance)
        pull[i] += distance @ mass[j]
        tile = rows[i] @ f[:, j]
        tile -= distance
        kernel[i, j] = tile
        if i != j:
            pull[j] += mass[i] @ distance
            kernel[j, i] = tile.T
    return kernel, pull


def _anneal(kernel: Array, field: Array, start: Array, rng: np.random.Generator) -> Array:
    """Return distinct units S that make sum(kernel[S][:, S]) / 2 + sum(field[S]) small."""
    n, kept = len(kernel), start.tolist()
    sweeps = min(max(SWAPS // len(kept), FEWEST_SWEEPS), MOST_SWEEPS)
    gumbel = rng.gumbel(size=2 * n).astype(np.float32)
    field = field + kernel.diagonal() / 2
    # A large diagonal makes kept units dear, at no cost per swap.
    np.fill_diagonal(kernel, TAKEN)
    taken, rows = set(kept), list(kernel)
    cost = sum((rows[unit] for unit in kept), field)  # of adding each unit, less the noise
    noise, without = np.zeros(n, np.float32), np.empty(n, np.float32)
    for sweep in range(sweeps):
        left = 1 - (sweep + 1) / sweeps
        heat = np.float32(TEMPERATURE * left + MELT * left**MELT_DECAY)
        offsets = iter(rng.integers(n, size=1 + len(kept) // NOISE_SWAPS).tolist())
        for slot, old in enumerate(kept):
            if slot % NOISE_SWAPS == 0:
                # The least of cost - T * Gumbel noise is a draw from exp(-cost / T).
                cost += noise
                cost -= (noise := heat * gumbel[next(offsets) :][:n])
            unit = int(np.subtract(cost, rows[old], without).argmin())
            if unit not in taken:
                taken ^= {old, unit}
                kept[slot] = unit
                np.add(without, rows[unit], cost)
    return np.array(kept)
