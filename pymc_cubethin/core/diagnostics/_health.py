"""Judge whether the chains reached the whole posterior.

Control variates assume that they did. Where that fails, their residuals are as small as ever and
prove nothing. So we look at what ArviZ looks at: divergences, R-hat and the effective sample size
(ESS). Healthy chains cross ArviZ's limits by chance, so ours are wider.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from .._arrays import Array, evenly_spaced
from .._chains import Metadata
from .._sample_weights import SampleWeights
from .._warnings import counted, listed
from ._autocorrelation import effective_sizes, hidden_dependence, lowest_ess
from ._ensembles import GROUPS, MOST_CHAINS, has_stray_chain, pooled
from ._r_hat import r_hat
from ._shrinkage import shrinkage_variance
from ._split_chains import SHORTEST_HALF

GOOD_R_HAT = 1.01  # ArviZ's limit; past it, a single divergence counts
GOOD_ESS = 400  # likewise
BAD_R_HAT = 1.1  # chains worth 200 draws pass it less than once in 100
BAD_ESS = 70  # likewise
DOUBTFUL_R_HAT = 1.03  # bad too, if autocorrelation cannot explain it
FALSE_ALARMS = 1e-5  # the nominal level of that test, over all quantities
DIVERGENT_SHARE = 0.002  # of the draws; fewer often mark a step size that is a little too long

# Long chains are diagnosed on evenly spaced draws.
MONITORED_NUMBERS = 2**21  # 16 MB of values
FEWEST_MONITORED = 4200  # so that the usual 4 x 1000 draws are all seen, however wide
MOST_MONITORED = 2**15  # more would not change the verdict
RESAMPLED_PER_DRAW = 3  # so that resampling adds little noise of its own

APPROXIMATION = (
    "These are not draws of the posterior: they look like those of an approximation ({}). The "
    "result stands for the approximation, whose error is unknown, so mcse_mean is inf. For the "
    "posterior, thin the draws of pm.sample."
)


def monitored_rows(after_burn_in: Array, p: int, weights: SampleWeights | None) -> Array:
    """Return the rows (chain, draw) on which to diagnose p quantities, out of the marked ones.

    Each chain gives its last draws, as many as the shortest has; a stub too short to diagnose gives
    none. Draws with sample weights are resampled, which turns multiplicities back into a chain.
    Those that are no time series become one chain, in which only repeats are correlated.
    """
    most = int(np.clip(MONITORED_NUMBERS // p, FEWEST_MONITORED, MOST_MONITORED))
    if weights and not weights.time_series:
        after_burn_in = after_burn_in.reshape(1, -1)
    lengths = np.count_nonzero(after_burn_in, axis=1)
    chains = np.flatnonzero(lengths >= min(2 * SHORTEST_HALF, lengths.max()))
    by_chain = (k * after_burn_in.shape[1] + np.flatnonzero(after_burn_in[k]) for k in chains)
    if weights is None:
        shortest = lengths[chains].min()
        spaced = evenly_spaced(shortest, most // len(chains))
        return np.array([rows[-shortest:][spaced] for rows in by_chain])

    size = min(most, RESAMPLED_PER_DRAW * int(lengths.sum())) // len(chains)
    return np.array([weights.resampled(rows, size) for rows in by_chain])


@dataclass(frozen=True)
class Mixing:
    """What the plain, unweighted chains say about each of p quantities."""

    sd: Array
    r_hat: Array
    ess: Array
    within_ess: Array  # the ESS that the chains would have if they agreed
    pooled_r_hat: Array  # of an ensemble's groups, or inf if a walker is astray; else as r_hat
    inflation: Array  # of the error, by a nested sampler's shrinkage; `ess` allows for it
    n_chains: int
    n_draws: int  # that were looked at, in all chains together

    @classmethod
    def of(cls, values: Array, monitored: Array, weights: SampleWeights | None) -> "Mixing":
        """Measure values (n, p), which are those at the n `monitored` rows (chain, draw)."""
        n_chains = len(monitored) if monitored.size else 1
        by_chain = values.reshape(n_chains, len(values) // n_chains, values.shape[1])
        sd = np.full(values.shape[1], np.nan)
        if len(values) > 1:
            with np.errstate(all="ignore"):
                sd = (values - values[0]).std(axis=0, ddof=1)
        total, within = effective_sizes(by_chain)
        overstated = hidden_dependence(by_chain, total)
        total /= overstated
        within /= overstated

        r_hats = pooled_r_hats = r_hat(by_chain)
        if n_chains > MOST_CHAINS:
            pooled_r_hats = np.where(has_stray_chain(by_chain), np.inf, r_hat(pooled(by_chain)))

        shrinkage = shrinkage_variance(values, monitored.ravel(), weights)
        with np.errstate(all="ignore"):
            inflation = np.sqrt(1 + np.nan_to_num(shrinkage * total / sd**2))
        ess = total / inflation**2
        return cls(sd, r_hats, ess, within, pooled_r_hats, inflation, n_chains, len(values))

    def among(self, marked: Array) -> "Mixing":
        """Return the same, with no R-hat or ESS for the quantities (p,) that are not marked."""
        names = ("r_hat", "ess", "within_ess", "pooled_r_hat")
        masked: Any = {name: np.where(marked, getattr(self, name), np.nan) for name in names}
        return replace(self, **masked)

    @property
    def reported_r_hat(self) -> Array:
        """R-hat (p,) as ArviZ reports it: NaN for a single chain."""
        return self.r_hat if self.n_chains > 1 else np.full_like(self.r_hat, np.nan)

    @property
    def mcse(self) -> Array:
        """ArviZ's standard error (p,) of the plain mean."""
        return self.sd / np.sqrt(self.ess)


def health_warning(mixing: Mixing, metadata: Metadata, n_draws: int) -> str:
    """Return the warning that chains of `n_draws` in all deserve, or "" if they are healthy."""
    if metadata.approximation:
        return APPROXIMATION.format(metadata.approximation)
    r_hats = np.nan_to_num(mixing.r_hat, nan=1, posinf=np.inf)
    high_r_hat = r_hats.max() > GOOD_R_HAT
    low_ess = lowest_ess(mixing.ess) < GOOD_ESS

    allowed_divergences = 0 if high_r_hat or low_ess else DIVERGENT_SHARE * n_draws
    diverged = metadata.divergences > allowed_divergences
    # Many chains seem to be worth many draws however short they are, unless they must agree.
    is_ensemble = mixing.n_chains > MOST_CHAINS
    too_short = lowest_ess(mixing.ess if is_ensemble else mixing.within_ess) < BAD_ESS
    if not (diverged or too_short or _chains_disagree(mixing)):
        return ""

    signs = []
    remedy = "Run longer chains, or reparameterise the model."
    if metadata.divergences:
        signs.append(f"it has {counted(metadata.divergences, 'divergence')}")
        remedy = "Raise target_accept, or reparameterise the model (non-centred, say)."
    if high_r_hat:
        name = metadata.value_names[int(r_hats.argmax())]
        signs.append(f"R-hat is high ({r_hats.max():.2f} for {listed([name])})")
    if low_ess:
        name = metadata.value_names[int(np.nanargmin(mixing.ess))]
        signs.append(f"ESS is low ({np.nanmin(mixing.ess):.0f} for {listed([name])})")
    signs = signs or ["its chains are too short, or disagree"]
    return (
        f"This trace may have missed part of the posterior: {', '.join(signs)}. Thinning cannot "
        "mend that, so the error bars take no credit for control variates, and may still be too "
        f"small. {remedy}"
    )


def _chains_disagree(mixing: Mixing) -> bool:
    """Tell whether any R-hat is bad, or doubtful and more than chance would give.

    If m half chains agree, R-hat² - 1 is about (m / ESS) χ²_{m-1} / (m - 1).
    """
    r_hats = np.nan_to_num(mixing.pooled_r_hat, nan=1, posinf=np.inf)
    m = 2 * (GROUPS if mixing.n_chains > MOST_CHAINS else mixing.n_chains)
    # R-hat also looks at the spread, which antithetic chains explore more slowly than the mean.
    ess = np.fmin(mixing.within_ess, mixing.n_draws / 2)
    chi_squared = chdtri(m - 1, FALSE_ALARMS / len(r_hats))
    by_chance = m / ess * chi_squared / (m - 1)
    unexplained = (r_hats > DOUBTFUL_R_HAT) & (r_hats**2 - 1 > by_chance)
    return bool((unexplained | (r_hats > BAD_R_HAT)).any())
