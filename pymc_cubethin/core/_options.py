"""The options that thinning takes, checked before any work starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ._arrays import Seed
from .control_variates._basis import SETS, family_size

SCORE_SETS = tuple(SETS)
MOST_CONTROL_VARIATES = 1500  # the 20 Gram matrices of the jackknife then take 360 MB
DRAWS_PER_CONTROL_VARIATE = 3  # with fewer, fitting them adds half to the variance


@dataclass(frozen=True)
class Options:
    """How to weight the chain."""

    control_variates: str  # "auto", "none", one of SCORE_SETS, or "own"
    positive: bool
    burn_in: int | None  # None: find it
    calibrated: bool = False
    thinning: bool = True  # or keeping all the draws

    @classmethod
    def checked(
        cls, control_variates: Any, weights: Any, burn_in: Any, draws: int, thinning: bool = True
    ) -> "Options":
        """Validate the public arguments, for chains of length `draws`."""
        own = not isinstance(control_variates, str) and control_variates is not None
        if not own:
            choice(
                "control_variates", control_variates, ("auto", "none", *SCORE_SETS), " or an array"
            )
        choice("weights", weights, ("signed", "positive", *["calibrated"] * thinning))
        automatic = isinstance(burn_in, str) and burn_in == "auto"
        if not automatic and not (_is_integer(burn_in) and 0 <= burn_in < draws):
            raise ValueError(
                f"burn_in must be 'auto' or the number of draws to drop from each chain, "
                f"from 0 to {draws - 1}; got {burn_in!r}."
            )
        name = "own" if own else control_variates
        calibrated, drop = weights == "calibrated", None if automatic else int(burn_in)
        return cls(name, weights == "positive", drop, calibrated, thinning)

    @property
    def precise(self) -> bool:
        """Whether the result's weights are unequal, and so can carry more precision."""
        # Positive weights need not exist, and the larger the set, the likelier that is.
        return self.calibrated or not (self.thinning or self.positive)

    def uses_scores(self, conditional_means: bool) -> bool:
        """Tell whether control variates are to be built from scores."""
        automatic = self.control_variates == "auto" and not conditional_means
        return automatic or self.control_variates in SCORE_SETS

    def check_size(self, scores: int, ready: int, draws: int) -> None:
        """Refuse an explicit set of control variates that is too large."""
        if self.control_variates == "auto":
            return
        sizes = {name: sum(family_size(f, scores) for f in SETS[name]) for name in SETS}
        size = ready + sizes.get(self.control_variates, 0)
        most = min(MOST_CONTROL_VARIATES, draws // DRAWS_PER_CONTROL_VARIATE)
        if size > most:
            others = ["auto", *(name for name, n in sizes.items() if 0 < n <= most - ready)]
            raise ValueError(
                f"{size} control variates ({self.control_variates!r}) are too many: {draws} draws "
                f"allow {most} (one per {DRAWS_PER_CONTROL_VARIATE} draws, "
                f"{MOST_CONTROL_VARIATES} at most). Use control_variates="
                f"{' or '.join(map(repr, others))}, or pass fewer of your own."
            )


def choice(name: str, value: Any, valid: Sequence[str], other: str = "") -> None:
    """Raise unless `value` is one of the strings in `valid`."""
    if not isinstance(value, str) or value not in valid:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, valid))}{other}; got {value!r}."
        )


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def sample_size(M: Any, available: int) -> int:
    """Return M if it is a number of draws that can be kept."""
    if not _is_integer(M):
        raise TypeError(f"M, the number of draws to keep, must be an integer; got {M!r}.")
    if not 1 <= M <= available:
        raise ValueError(
            f"M must be between 1 and the {available} draws of all chains together; got {M}."
        )
    return int(M)


def generator(seed: Seed) -> np.random.Generator:
    """Return the random generator for a `random_seed` argument."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"random_seed must be a non-negative integer, a numpy Generator or None; got {seed!r}."
        ) from None


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
