"""Judge whether the chains reached the whole posterior.

Control variates assume so. Where it fails, their residuals are as small as ever and prove nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from .._arrays import Array
from .._chains import Metadata
from .._warnings import listed
from ._ess import ess, lowest
from ._r_hat import r_hat

# ArviZ's own limits, which healthy runs cross by chance. They count when a draw has diverged.
GOOD_R_HAT, GOOD_ESS = 1.01, 400
BAD_R_HAT, BAD_ESS = 1.1, 70  # a run worth 200 draws crosses them less than once in 100
DOUBTFUL_R_HAT = 1.03  # bad too, if autocorrelation cannot explain it
FALSE_ALARMS = 1e-5  # of that test, nominally
DIVERGENT = 0.002  # of the draws; fewer often mark a step size that is a little too long

APPROXIMATION = (
    "These are not draws of the posterior: they look like those of an approximation ({}). The "
    "result stands for the approximation, whose error is unknown, so mcse_mean is inf. For the "
    "posterior, thin the draws of pm.sample."
)


@dataclass(frozen=True)
class Mixing:
    """What the plain chains say about each of p quantities."""

    sd: Array
    r_hat: Array
    ess: Array
    within: Array  # the ESS that the chains would have if they agreed
    shape: tuple[int, int]  # of the draws that were looked at

    @classmethod
    def of(cls, values: Array) -> "Mixing":
        """Measure values (chain, draw, p)."""
        rows = values.reshape(-1, values.shape[-1])
        with np.errstate(all="ignore"):
            sd = (rows - rows[:1]).std(0, ddof=1) if len(rows) > 1 else np.nan * rows.sum(0)
        total, within = ess(values)
        return cls(sd, r_hat(values), total, within, (len(values), values.shape[1]))

    @property
    def shown_r_hat(self) -> Array:
        """ArviZ gives a single chain none."""
        return self.r_hat * (1 if self.shape[0] > 1 else np.nan)

    @property
    def mcse(self) -> Array:
        """ArviZ's error of the plain mean."""
        return self.sd / np.sqrt(self.ess)


def faults(mixing: Mixing, legend: Metadata, draws: int) -> str:
    """Return the warning that a run of this many draws deserves, or "" if it is healthy."""
    if legend.approximation:
        return APPROXIMATION.format(legend.approximation)
    halves, seen = 2 * mixing.shape[0], mixing.shape[0] * mixing.shape[1]
    r, size = np.nan_to_num(mixing.r_hat, nan=1, posinf=np.inf), lowest(mixing.ess)
    chance = chdtri(halves - 1, FALSE_ALARMS / len(r)) / (halves - 1) * halves
    unexplained = (r > DOUBTFUL_R_HAT) & (r**2 - 1 > chance / np.fmin(mixing.within, seen / 2))
    poor = r.max() > GOOD_R_HAT or size < GOOD_ESS
    if not (
        legend.divergences > (0 if poor else DIVERGENT * draws)
        or (unexplained | (r > BAD_R_HAT)).any()
        or lowest(mixing.within) < BAD_ESS
    ):
        return ""

    signs, remedy = [], "Run longer chains, or reparameterise the model."
    if legend.divergences:
        signs.append(f"it has {legend.divergences} divergence{'s' * (legend.divergences > 1)}")
        remedy = "Raise target_accept, or reparameterise the model (non-centred, say)."
    if r.max() > GOOD_R_HAT:
        signs.append(
            f"R-hat is high ({r.max():.2f} for {listed([legend.values[int(r.argmax())]])})"
        )
    if size < GOOD_ESS:
        worst = int(np.nanargmin(mixing.ess))
        signs.append(f"ESS is low ({mixing.ess[worst]:.0f} for {listed([legend.values[worst]])})")
    return (
        f"This run may have missed part of the posterior: {', '.join(signs)}. Thinning cannot "
        "mend that, so the error bars take no credit for control variates, and may still be too "
        f"small. {remedy}"
    )
