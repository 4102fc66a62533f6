"""A cube sample that includes some earlier draws.

Draw n should be kept M |w_n| / Ω times on average. The earlier sample has paid some of that, so the
further draws are a cube sample under what is still due. Refinement then chooses them so that all M
together match the chain.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..statistics._agreement import agreement_p_value
from ..weights._weighted_chains import WeightedChains
from ._signed import CubeSample, Pool, signed_sample

FALSE_ALARMS = 0.01  # nominally; the test is conservative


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


def notes_on_other_weights(weighted: WeightedChains, earlier: Earlier) -> list[str]:
    """Warn if the earlier draws' sample weights are not those of a sample under these weights."""
    if weighted.chains.sample_weights is None:
        return []
    u = weighted.chains.sample_weights.values
    if agreement_p_value(u, u * weighted.burn_in.after, earlier.rows) >= FALSE_ALARMS:
        return []
    return [
        "The draws of keep were not chosen under these sample_weights, so the result does not "
        "stand for the weighted draws, and its error bars are too small. Thin without keep. The "
        "earlier runs can still go into emulate, with thinned=None."
    ]
