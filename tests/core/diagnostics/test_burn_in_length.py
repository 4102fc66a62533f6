"""How much is cut, when the end of the transient is known."""

import numpy as np
from targets import normal_chains

from pymc_cubethin.core import thin


def burn_in(x, scores=None):
    return thin(x, 20, scores=scores, refine=False, random_seed=0).burn_in


def test_a_quarter_more_than_the_transient_is_cut():
    x = normal_chains(0, (4, 1000, 2))
    x[0, :200, 0] += np.linspace(50, 10, 200)
    first, *others = burn_in(x)
    assert 250 <= first < 265
    assert not any(others)


def test_a_start_beside_a_narrow_ridge_shows_in_the_scores_alone():
    covariance = np.array([[1, 0.9999], [0.9999, 1]])
    x = normal_chains(0, (4, 1000, 2)) @ np.linalg.cholesky(covariance).T
    x[0, :40] += [0.3, -0.3]  # little for either coordinate, but 40 sd across the ridge
    assert not burn_in(x).any()
    first, *others = burn_in(x, -x @ np.linalg.inv(covariance))
    assert 40 <= first < 65
    assert not any(others)
