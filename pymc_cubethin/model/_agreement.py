"""Evidence that the draws did not come from this model, or not from its present data.

The scores of the wrong model do not have mean zero, and would bias every estimate. Two things can
show it: draws that are impossible under the model, and a log density that differs from the one
that the sampler stored. `pipeline/_pairing.py` supplies the arrays, for a sample of n draws.
"""

from typing import NamedTuple

import numpy as np

from ..core._arrays import Array
from ..core._layout import WAY_OUT
from ..core._warnings import listed

FEWEST_DRAWS = 4  # with fewer, the median deviation from a median says little
MOST_IMPOSSIBLE = 0.05  # as a share of the draws; rounding can put a few outside the support
# A variable that was sampled and not stored adds noise to the stored log density, with an sd of 0.7
# if it is normal. A difference with less sd than this must have another cause.
LEAST_SD_OF_UNSTORED = 0.3


class Tolerance(NamedTuple):
    """How far rounding can move a log density: absolute + relative * |log density|."""

    absolute: float
    relative: float


# Each is far above the rounding of one number, as a log density is a sum of terms that can cancel.
SINGLE_PRECISION = Tolerance(absolute=0.05, relative=1e-5)
DOUBLE_PRECISION = Tolerance(absolute=1e-5, relative=1e-9)


class StoredLogp(NamedTuple):
    """The log density that the sampler stored."""

    values: Array  # (n,), with NaN wherever it cannot be compared with the model's
    single_precision: bool  # whether it, or the draws, were rounded to float32
    rounding: float = 0.0  # how far it typically moved, if it or the draws were written as text


def check_support(stored: Array, unconstrained: Array, logp: Array) -> None:
    """Raise if the model could not have produced these draws.

    They are given as stored (n, s) and unconstrained (n, d), with the model's log density (n,).
    """
    # A transform gives NaN outside the support. It may also do so at a value that rounded to zero.
    is_ordinary = np.isfinite(stored).all(axis=1) & (stored != 0).all(axis=1)
    outside_transform = is_ordinary & np.isnan(unconstrained).any(axis=1)
    zero_density = np.isneginf(logp) & np.isfinite(unconstrained).all(axis=1)
    share = np.mean(outside_transform | zero_density)
    if share > MOST_IMPOSSIBLE:
        raise ValueError(
            f"{share:.0%} of the draws have zero density under this model, so they are not from "
            f"it. {WAY_OUT}"
        )


def logp_gap(logp: Array, stored: StoredLogp) -> float:
    """Return how far the model's log density (n,) is from the stored one, or 0 if only by rounding.

    The gap is the median absolute deviation of their difference, so that a constant does not count.
    """
    comparable = np.isfinite(logp) & np.isfinite(stored.values)
    if comparable.sum() < FEWEST_DRAWS:
        return 0.0
    gap = min(_median_deviation(difference) for difference in _differences(logp, stored))

    tolerance = SINGLE_PRECISION if stored.single_precision else DOUBLE_PRECISION
    magnitude = np.median(np.abs(stored.values[comparable]))
    is_rounding = gap <= tolerance.absolute + tolerance.relative * magnitude + stored.rounding
    return 0.0 if is_rounding else gap


def excuse_or_raise(
    logp: Array, stored: StoredLogp, ignored_free_names: list[str], data_advice: str
) -> str:
    """Given log densities that differ, return a warning if that may be harmless, or else raise.

    It may be harmless if the model has free variables that the trace lacks: had they been sampled,
    their terms would be in the stored density and not in ours.
    """
    finding = (
        "The model's log density differs from the one in idata.sample_stats, by "
        f"{logp_gap(logp, stored):.2g} at a typical draw"
    )
    sd = min(np.std(difference) for difference in _differences(logp, stored))
    if ignored_free_names and sd > LEAST_SD_OF_UNSTORED:
        return (
            f"{finding}. That is to be expected if {listed(ignored_free_names)} was sampled and "
            "not stored: then drop 'lp' or 'logp' from sample_stats. If it was added later, these "
            f"draws are not from this model, and the result is biased. {data_advice}{WAY_OUT}"
        )
    raise ValueError(
        f"{finding}, so these draws are not from this model. {data_advice}{WAY_OUT} If a custom "
        "step or your own code moved the draws, drop 'lp' or 'logp' from sample_stats."
    )


def _differences(logp: Array, stored: StoredLogp) -> list[Array]:
    """Return the difference where both are finite, for either sign of the stored values.

    Some samplers store the potential energy, which is minus the log density.
    """
    comparable = np.isfinite(logp) & np.isfinite(stored.values)
    return [logp[comparable] - sign * stored.values[comparable] for sign in (1, -1)]


def _median_deviation(values: Array) -> float:
    return float(np.median(np.abs(values - np.median(values))))
