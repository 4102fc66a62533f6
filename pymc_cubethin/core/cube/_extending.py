"""A cube sample that includes some earlier draws.

Draw n should be kept M |w_n| / Ω times on average. The earlier sample has paid some of that, so the
further draws are a cube sample under what is still due. Refinement then chooses them so that all M
together match the chain.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..weights._weighted_chains import WeightedChains
from ._signed import CubeSample, Pool, signed_sample


class Earlier(NamedTuple):
    """The k draws that a sample must include."""

    rows: Array  # (k,): a draw that was kept twice is listed twice
    signs: Array  # (k,): of their weights


def extended_sample(
    weighted: WeightedChains,
    M: int,
    earlier: Earlier,
    pool_size: int,
    as_in_paper: bool,
    rng: np.random.Generator,
) -> CubeSample:
    """Do as `signed_sample`, with the earlier draws fixed among the M."""
    k = len(earlier.rows)
    if not weighted.burn_in.after[earlier.rows].all():
        raise ValueError(
            "Some draws of keep are burn-in now, or have no weight. Pass the burn_in and "
            "sample_weights that it was made with, or leave those draws out of it."
        )
    further = CubeSample(Pool(np.arange(0), np.zeros(0)), np.arange(0))
    if k < M:
        sizes = np.abs(weighted.weights)
        due = M * sizes / sizes.sum() - np.bincount(earlier.rows, minlength=len(sizes))
        weights = np.sign(weighted.weights) * due.clip(0)
        further = signed_sample(weighted, M - k, pool_size, as_in_paper, rng, weights)

    rows = np.append(further.pool.rows, earlier.rows)
    mass = np.append(further.pool.mass, earlier.signs)
    order = np.argsort(rows, kind="stable")
    new_positions = np.argsort(order)
    fixed = new_positions[len(further.pool.rows) :]
    kept = np.sort(np.append(new_positions[further.kept], fixed))
    return CubeSample(Pool(rows[order], mass[order]), kept, fixed)
