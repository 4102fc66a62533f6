"""Improve the cube sample by swapping draws, one at a time, toward the weighted chain.

The aim is a small kernel distance between the two. The kernel is the product of the features,
plus a smooth one between whitened draws. Each swap replaces a kept unit by the best in the pool.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import sgemm

from .._arrays import Array
from ..cube._signed import Pool
from ..weights._weighted_chains import WeightedChains
from ._aim import Aim
from ._features import whitened
from ._priorities import stages
from ._smooth import Smooth

POOL = 4000  # candidates in one block
MOST_BLOCKS = 12  # beyond this, the refined blocks make up for the rest in the features
TAKEN = 1000.0  # above what a unit can gain, and still leaves float32 four decimals
NOISE_SWAPS = 10  # swaps that share their noise, which would otherwise take a third of the time


def refine(
    weighted: WeightedChains, aim: Aim, pool: Pool, kept: Array, rng: np.random.Generator
) -> Array:
    """Return better positions (M,) in the pool than `kept`. Those of negative weight stay."""
    chosen, mass = np.isin(np.arange(len(pool.rows)), kept), pool.mass
    if not (blocks := _blocks(mass > 0, chosen)):
        return kept
    points = whitened(weighted.chains.take(pool.rows).draws)

    # The mean that the swappable units must have, for the sample's to be the chain's.
    signs, fixed = np.sign(mass), kept[~np.isin(kept, np.concatenate(blocks))]
    target = signs[kept].sum() * aim.target
    for some in np.array_split(fixed, 1 + len(fixed) // POOL):
        target -= aim.at(some) @ signs[some]
    target /= len(kept) - len(fixed)

    excess = np.zeros(len(target))  # each block makes up for what the earlier ones missed
    for block in blocks:
        f, shares = aim.at(block), mass[block] / mass[block].sum()
        smooth, after = Smooth.between(points[block], shares), np.flatnonzero(chosen[block])
        excess -= len(after) * target
        after = _staged(f, smooth, shares, excess, after, aim, rng)
        excess += f[:, after].sum(1)
        chosen[block] = np.isin(np.arange(len(block)), after)
    return np.flatnonzero(chosen)


def _blocks(candidates: Array, chosen: Array) -> list[Array]:
    """Split the candidates into blocks, each with its share of the kept units."""
    units = np.flatnonzero(candidates)
    units = units[np.argsort(chosen[units], kind="stable")]
    count = min(max(round(len(units) / POOL), 1), int(chosen[units].sum()))
    blocks = [units[i::count] for i in range(min(count, MOST_BLOCKS))]
    return [block for block in blocks if not chosen[block].all()]


def _staged(
    f: Array,
    smooth: Smooth,
    shares: Array,
    excess: Array,
    start: Array,
    aim: Aim,
    rng: np.random.Generator,
) -> Array:
    """Return the block's best units. Only the kernel's rows for the kept ones are ever computed."""
    kept, pull = start.tolist(), len(start) * smooth.mean(shares)
    table, squares, before = smooth.rows(start), f * f, np.zeros(len(f), "f")
    table[np.arange(len(kept)), start] += TAKEN  # which makes kept units dear, at no cost per swap
    for factors, sweeps, heat in stages(len(kept), aim.crowded):
        now = aim.by_kind(factors).astype("f")
        table = sgemm(1, f.T, f[:, kept] * (now - before)[:, None], 1, table.T, overwrite_c=True).T
        cost = (
            np.ones(len(kept), "f") @ table
            + (excess * now).astype("f") @ f
            + now @ squares / 2
            - pull
        )

        def row_of(unit: int, out: Array, now: Array = now) -> None:
            np.dot(f[:, unit] * now, f, out)
            out += smooth.rows(unit)
            out[unit] += TAKEN

        _descend(list(table), cost, kept, row_of, sweeps, heat, rng)
        before = now
    return np.array(kept)


def _descend(
    rows: list[Array],
    cost: Array,
    kept: list[int],
    row_of: Callable[[int, Array], None],
    sweeps: int,
    heat: float,
    rng: np.random.Generator,
) -> None:
    """Swap kept units, and their rows of the kernel, in place. `cost` is that of adding a unit."""
    n, taken, without, idle = len(cost), set(kept), np.empty_like(cost), 0
    gumbel, noise = (heat * rng.gumbel(size=2 * n * bool(heat))).astype("f"), np.zeros(n, "f")
    for slot in [*range(len(kept))] * sweeps:
        if heat and slot % NOISE_SWAPS == 0:
            # The least of cost - heat * Gumbel noise is a draw from exp(-cost / heat).
            cost += noise
            cost -= (noise := gumbel[rng.integers(n) :][:n])
        unit = int(np.subtract(cost, rows[slot], without).argmin())
        if unit not in taken:
            taken ^= {kept[slot], unit}
            kept[slot], idle = unit, 0
            row_of(unit, rows[slot])
            np.add(without, rows[slot], cost)
        elif (idle := idle + 1) == len(kept):
            return
