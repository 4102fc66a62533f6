"""The options that say how to weight the chains, checked before any work starts."""

from dataclasses import dataclass
from typing import Any

from ._checks import check_choice, is_integer
from .control_variates._families import NAMED_SETS, set_size

MOST_CONTROL_VARIATES = 1500  # the 20 Gram matrices of the jackknife then take 360 MB
DRAWS_PER_CONTROL_VARIATE = 3  # with fewer, fitting them adds half to the variance


@dataclass(frozen=True)
class Options:
    """The public arguments `control_variates`, `weights` and `burn_in`, in checked form."""

    control_variates: str  # "auto", "none", a key of NAMED_SETS, or "own" for the caller's array
    weights: str = "signed"  # or "positive" or "calibrated"
    burn_in: int | None = None  # the draws to drop from each chain; None to find them
    thinning: bool = True  # False if all the draws are kept, as by `reweight`

    @classmethod
    def checked(
        cls,
        control_variates: Any,
        weights: Any,
        burn_in: Any,
        chain_length: int,
        thinning: bool = True,
    ) -> "Options":
        """Validate the public arguments."""
        if isinstance(control_variates, str) or control_variates is None:
            names = ("auto", "none", *NAMED_SETS)
            check_choice("control_variates", control_variates, names, " or an array")
        else:
            control_variates = "own"

        weightings = ("signed", "positive", "calibrated") if thinning else ("signed", "positive")
        check_choice("weights", weights, weightings)

        if isinstance(burn_in, str) and burn_in == "auto":
            return cls(control_variates, weights, None, thinning)
        if not (is_integer(burn_in) and 0 <= burn_in < chain_length):
            raise ValueError(
                f"burn_in must be 'auto' or the number of draws to drop from each chain, "
                f"from 0 to {chain_length - 1}; got {burn_in!r}."
            )
        return cls(control_variates, weights, int(burn_in), thinning)

    @property
    def automatic(self) -> bool:
        """Whether the control variates are ours to choose, and to leave out if they fail."""
        return self.control_variates == "auto"

    @property
    def named_set(self) -> bool:
        """Whether the caller named a set that is built from scores."""
        return self.control_variates in NAMED_SETS

    @property
    def tries_polynomials(self) -> bool:
        """Whether "auto" should go on to the large, polynomial sets of control variates.

        Only a result with unequal weights can carry their precision. Positive weights need not
        exist, and the larger the set, the likelier that is.
        """
        if self.thinning:
            return self.weights == "calibrated"
        return self.weights == "signed"

    def uses_scores(self, has_conditional_means: bool) -> bool:
        """Tell whether control variates are to be built from scores."""
        return self.named_set or (self.automatic and not has_conditional_means)

    def check_size(self, n_scores: int, n_precomputed: int, n_draws: int) -> None:
        """Refuse control variates that were asked for, if they are too many for the draws."""
        if self.automatic:
            return
        sizes = {name: set_size(families, n_scores) for name, families in NAMED_SETS.items()}
        size = n_precomputed + sizes.get(self.control_variates, 0)
        most = min(MOST_CONTROL_VARIATES, n_draws // DRAWS_PER_CONTROL_VARIATE)
        if size <= most:
            return
        small_enough = [name for name in sizes if 0 < sizes[name] <= most - n_precomputed]
        alternatives = " or ".join(map(repr, ["auto", *small_enough]))
        raise ValueError(
            f"{size} control variates ({self.control_variates!r}) are too many: {n_draws} draws "
            f"allow {most} (one per {DRAWS_PER_CONTROL_VARIATE} draws, {MOST_CONTROL_VARIATES} at "
            f"most). Use control_variates={alternatives}, or pass fewer of your own."
        )
