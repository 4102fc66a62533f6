"""Diagnose many short chains, such as the walkers of emcee.

R-hat² - 1 is about the number of half chains over the ESS. So 32 healthy walkers that are worth 500
draws together have an R-hat of 1.06 or more, which would be alarming for four chains. We therefore
pool the walkers into four groups, as nested R-hat does, and look apart for any that is stuck
somewhere else, which pooling would hide.

References
----------
Margossian, Hoffman, Sountsov, Riou-Durand, Vehtari and Gelman (2024), Nested R-hat: assessing the
convergence of Markov chain Monte Carlo when running many short chains, Bayesian Analysis.
"""

import numpy as np

from .._arrays import Array

GROUPS = 4  # the number of chains that the usual limits are meant for
MOST_CHAINS = 8  # more are an ensemble


def pooled(values: Array) -> Array:
    """Return values (chain, draw, p) as GROUPS long chains, with early and late halves."""
    per_group = len(values) // GROUPS
    half = values.shape[1] // 2
    shape = (GROUPS, per_group * half, values.shape[2])
    walkers = values[: GROUPS * per_group]
    return np.hstack([walkers[:, :half].reshape(shape), walkers[:, half : 2 * half].reshape(shape)])


def has_stray_chain(values: Array) -> Array:
    """Mark the quantities (p,) in which some chain's median is beyond a typical chain's range."""
    with np.errstate(invalid="ignore"):
        medians = np.median(values, axis=1)
        lowest = np.median(values.min(axis=1), axis=0)
        highest = np.median(values.max(axis=1), axis=0)
    return ((medians < lowest) | (medians > highest)).any(axis=0)
