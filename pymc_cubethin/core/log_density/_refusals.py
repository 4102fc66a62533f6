"""Why a log density may give no control variates, in the words that the caller will read."""

import numpy as np

WRONG_SCALE = 0.25  # a fitted multiple of the true log density that is further from 1 is no chance


class Unusable(Exception):
    """The log density gives no control variates. The message is the reason."""


class Mistaken(Unusable):
    """The same, because it is not the density of these draws. That always deserves a warning."""


DERIVED_COLUMNS = (
    "If some variables are computed from others, pass parameters=[...] with the sampled ones"
)
OTHER_CAUSES = (
    "Otherwise it may be a likelihood without the prior, or the density of other coordinates, or "
    "the chains may hold burn-in, or a bound may involve several parameters"
)


def poor_fit(misfit: float) -> Unusable:
    """The surrogate is off by this many nats at a typical draw that it has not seen."""
    return Unusable(
        f"no smooth function of the parameters fits it (it is off by {misfit:.2g} at a typical "
        "draw). Either it is noisy or out of step with the draws, or it depends on variables "
        "that are not in parameters=..., or the posterior is too irregular for these draws"
    )


def not_mean_zero(multiple: float) -> Mistaken:
    """The control variates fail their test. The values seem to be this multiple of log p."""
    if multiple < -np.sqrt(2):
        causes = ["It looks like a deviance or a chi-squared: pass -0.5 times it", DERIVED_COLUMNS]
    elif multiple < -WRONG_SCALE:
        causes = ["It looks negated, as a loss or an energy is: change its sign", DERIVED_COLUMNS]
    else:
        causes = [DERIVED_COLUMNS, OTHER_CAUSES]
        if abs(multiple - 1) > WRONG_SCALE:
            causes.append(f"It may be {multiple:.2g} times the natural logarithm, as if tempered")
    return Mistaken(". ".join(["it is not the density of these draws", *causes]))
