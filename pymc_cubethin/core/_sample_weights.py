"""The weights that some draws come with: from nested sampling, importance sampling, or repeats.

With sample weights u, every average over the draws becomes one under u. The regression is then a
weighted one, and its weights are those that minimise Σ w² / u under the same constraints.

Error bars need to know whether neighbouring draws are correlated. A chain that was stored with
multiplicities, or reweighted, is still a time series, and independent draws do no harm as one. But
a nested sampler lists independent draws by their likelihood. We know those by two signs: the
weights follow the order, and neighbouring draws are not close. They are then read in random order.

References
----------
Kish (1965), Survey Sampling, Wiley.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from ._arrays import Array, evenly_spaced, systematic_resample, usable_columns
from ._passes import Chunked, Passes

JUDGED_ROWS = 2000  # enough to see either sign
STRETCHES = 20  # of the order, over which the weights' ranks are averaged
FOLLOWS_ORDER = 0.6  # the share of the ranks' variance between stretches; a mixed chain has little
CLOSE = 0.7  # the rank correlation of neighbours; a chain slow enough to show the first sign has it
EVEN = 0.15  # a coefficient of variation; such weights cost only 2% of the draws
TELLING_SPREAD = 0.5  # an sd; as logarithms, these would cost 20%
SHUFFLE_SEED = 0  # the order is no part of the random sample, so it is always the same


@dataclass(frozen=True)
class SampleWeights:
    """A weight for each of the N draws."""

    values: Array  # (N,): not negative, with mean 1
    time_series: bool

    @classmethod
    def of(cls, values: Array, passes: Passes, draws: Chunked) -> "SampleWeights":
        """Judge the order of some draws that have these checked weights (N,)."""
        rows = np.flatnonzero(values)
        firsts = evenly_spaced(len(rows) - 1, JUDGED_ROWS)
        if len(firsts) < 2 * STRETCHES or not _follow_the_order(values[rows[firsts]]):
            return cls(values, True)
        pairs = passes.take(draws, np.append(rows[firsts], rows[firsts + 1]))
        return cls(values, _are_close(*np.split(pairs, 2)))

    @cached_property
    def positions(self) -> Array:
        """The place (N,) of each draw in the order in which they are read."""
        if self.time_series:
            return np.arange(len(self.values))
        return np.random.default_rng(SHUFFLE_SEED).permutation(len(self.values))

    def kish_size(self, among: Array | slice = slice(None)) -> float:
        """Return (Σ u)² / Σ u²: how many draws of equal weight the marked ones (N,) are worth."""
        u = self.values[among]
        return float(u.sum() ** 2 / (u @ u))

    def in_order(self, rows: Array) -> Array:
        """Return these sorted rows in the order in which they are read."""
        return rows if self.time_series else rows[np.argsort(self.positions[rows])]

    def resampled(self, rows: Array, size: int) -> Array:
        """Return `size` of these rows, in reading order, that stand for them with equal weights.

        This is systematic resampling, so a heavy row is repeated, as in the chain that it is from.
        """
        rows = self.in_order(rows)
        return rows[systematic_resample(self.values[rows], size)]


def checked_sample_weights(values: Array) -> Array:
    """Return weights (N,) scaled to have mean 1, or say why they are no weights."""
    is_logarithm = np.isneginf(values).any() or (values < 0).any()
    if is_logarithm and not (np.isnan(values) | np.isposinf(values)).any():
        raise ValueError(
            f"sample_weights must not be negative, but go down to {values.min():g}. If they are "
            "logarithms, pass np.exp(log_weights - log_weights.max())."
        )
    if not np.isfinite(values).all():
        raise ValueError(
            "sample_weights holds NaN or inf. Give a draw that should not count the weight 0. If "
            "np.exp overflowed, subtract the largest logarithm first."
        )
    if not values.any():
        raise ValueError(
            "sample_weights are all zero. If np.exp underflowed, subtract the largest logarithm "
            "first."
        )
    values = values / values.max()
    return values / values.mean()


def notes_on_logarithms(values: Array) -> list[str]:
    """Warn of weights (N,) that are too even to matter, but would matter as logarithms."""
    values = values[values != 0]
    if values.std() > EVEN * values.mean() or values.std() < TELLING_SPREAD:
        return []
    return [
        f"sample_weights run from {values.min():g} to {values.max():g}, so they are nearly equal. "
        "If they are logarithms, pass np.exp(log_weights - log_weights.max())."
    ]


def _follow_the_order(weights: Array) -> bool:
    ranks = rankdata(weights)
    stretch_means = [stretch.mean() for stretch in np.array_split(ranks, STRETCHES)]
    return bool(np.var(stretch_means) > FOLLOWS_ORDER * ranks.var())


def _are_close(draws: Array, next_draws: Array) -> bool:
    """Tell whether draws (n, d) are close to the next ones, in a typical coordinate."""
    usable = usable_columns(draws) & usable_columns(next_draws)
    if not usable.any():
        return True
    a, b = (rankdata(x[:, usable], axis=0) - (len(x) + 1) / 2 for x in (draws, next_draws))
    correlations = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    return bool(np.median(correlations) > CLOSE)
