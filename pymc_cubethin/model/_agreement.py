"""Evidence that the draws did not come from this model, or not from its present data."""

import numpy as np

from ..core._arrays import Array
from ..core._layout import WAY_OUT
from ..core._warnings import listed

FEWEST_DRAWS = 4
UNSTORED = 0.3  # a variable of its own gives the log density more sd than this; a normal one, 0.7
IMPOSSIBLE = 0.05  # of the draws; rounding can put a few outside the support


def logp_gap(ours: Array, stored: Array, single_precision: bool) -> float:
    """Return how much two log densities differ beyond a constant, or 0 if only by rounding."""
    finite = np.isfinite(ours) & np.isfinite(stored)
    if finite.sum() < FEWEST_DRAWS:
        return 0.0
    ours, stored = ours[finite], stored[finite]
    # Some samplers store the potential energy, which has the other sign.
    gap = min(np.median(np.abs(d - np.median(d))) for d in (ours - stored, ours + stored))
    absolute, relative = (0.05, 1e-5) if single_precision else (1e-5, 1e-9)
    return float(gap) if gap > absolute + relative * np.median(np.abs(stored)) else 0.0


def check_logp(
    ours: Array, stored: Array, single_precision: bool, doubt: str, undrawn: list[str]
) -> list[str]:
    """Raise if the densities differ, or return a warning if `undrawn` variables may be why."""
    if not (gap := logp_gap(ours, stored, single_precision)):
        return []
    differs = (
        f"The model's log density differs from the one in idata.sample_stats, by {gap:.2g} at a "
        "typical draw"
    )
    finite = np.isfinite(ours) & np.isfinite(stored)
    if undrawn and min(np.std(ours[finite] - sign * stored[finite]) for sign in (1, -1)) > UNSTORED:
        return [
            f"{differs}. That is to be expected if {listed(undrawn)} was sampled and not stored: "
            "then drop 'lp' or 'logp' from sample_stats. If it was added later, these draws are "
            f"not from this model, and the result is biased. {doubt}{WAY_OUT}"
        ]
    raise ValueError(
        f"{differs}, so these draws are not from this model. {doubt}{WAY_OUT} If a custom step or "
        "your own code moved the draws, drop 'lp' or 'logp' from sample_stats."
    )


def check_support(given: Array, unconstrained: Array, logp: Array) -> None:
    """Raise if the model could not have produced these draws."""
    outside = np.isnan(unconstrained).any(1) & np.isfinite(given).all(1) & given.all(1)
    impossible = outside | (np.isneginf(logp) & np.isfinite(unconstrained).all(1))
    if impossible.mean() > IMPOSSIBLE:
        raise ValueError(
            f"{impossible.mean():.0%} of the draws have zero density under this model, so they "
            f"are not from it. {WAY_OUT}"
        )
