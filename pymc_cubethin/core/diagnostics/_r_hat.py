"""The rank-normalised split R-hat, for many quantities at once.

The values of all half chains are ranked together and replaced by their normal scores. With W the
variance of those within a half chain of length n, and B the variance of the half chains' means,

    R-hat = sqrt(1 - 1 / n + B / W).

The same is done for the distances from the median, which shows chains that differ in spread, and
the larger of the two is reported. This gives ArviZ's numbers, but several times faster.

References
----------
Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Rank-normalization, folding, and
localization, Bayesian Analysis 16, 667-718.
"""

import numpy as np
from scipy.special import ndtri

from .._arrays import Array
from ._split_chains import split_chains


def r_hat(values: Array) -> Array:
    """Return R-hat (p,) of values (chain, draw, p); NaN where they are constant or not finite.

    A single chain has one too, from its two halves.
    """
    n_halves = 2 * len(values)
    length = values.shape[1] // 2
    half_of_draw = np.repeat(np.arange(n_halves), length)
    untied_scores = _normal_scores(np.arange(n_halves * length), n_halves * length)

    def of_sorted(ordered: Array, half: Array) -> float:
        return _classical_r_hat(_with_ties_averaged(ordered, untied_scores), half, length)

    result = np.full(values.shape[-1], np.nan)
    for columns, halves in split_chains(values):
        for column, x in zip(columns, halves.reshape(len(halves), -1), strict=True):
            order = x.argsort()
            ordered = x[order]
            half = half_of_draw[order]
            bulk = of_sorted(ordered, half)

            middle = len(ordered) // 2
            median = (ordered[middle - 1] + ordered[middle]) / 2
            folded = np.abs(ordered - median)
            order = folded.argsort(kind="stable")  # which only has to merge two sorted sequences
            tail = of_sorted(folded[order], half[order])
            result[column] = np.fmax(bulk, tail)
    return result


def _normal_scores(ranks: Array, size: int) -> Array:
    """Return Blom's scores, Φ^-1((r - 3/8) / (size + 1/4)), for ranks that count from 0."""
    return ndtri((ranks + 5 / 8) / (size + 1 / 4))


def _with_ties_averaged(ordered: Array, untied_scores: Array) -> Array:
    """Return the normal scores of sorted values (n,). Equal values share their average rank."""
    equals_next = np.flatnonzero(ordered[1:] == ordered[:-1])
    if not len(equals_next):
        return untied_scores
    ends_a_tie = equals_next[1:] != equals_next[:-1] + 1
    first = equals_next[np.append(True, ends_a_tie)]
    last = equals_next[np.append(ends_a_tie, True)] + 1
    shared = np.repeat(_normal_scores((first + last) / 2, len(ordered)), last - first)
    scores = untied_scores.copy()
    scores[equals_next] = shared
    scores[equals_next + 1] = shared
    return scores


def _classical_r_hat(z: Array, half: Array, length: int) -> float:
    """Return R-hat of values z (n,), each from the half chain `half` (n,) of this length."""
    means = np.bincount(half, z) / length
    residuals = z - means[half]
    within = residuals @ residuals / ((length - 1) * len(means))
    deviations = means - means.sum() / len(means)
    between = deviations @ deviations / (len(means) - 1)
    with np.errstate(all="ignore"):
        return float(np.sqrt(between / within + 1 - 1 / length))
