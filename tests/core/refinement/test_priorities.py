"""Which moments refinement holds closely, and which it lets go."""

import numpy as np
import pytest
from targets import kept_mean, normal_chains

from pymc_cubethin.core import thin


@pytest.mark.filterwarnings("ignore:A few far draws")
def test_one_outlier_does_not_bend_the_bulk():
    x = normal_chains(0, (1, 2000, 1))[0]
    bulk_mean = x.mean()
    x[1000] = 300  # it moves the mean by 0.15
    result = thin(x, 50, random_seed=0)
    assert kept_mean(result, x) == pytest.approx(bulk_mean, abs=0.04)


def test_means_that_the_chain_knows_exactly_are_matched_best():
    x = normal_chains(0, (1, 2000, 60))
    exact = {j: np.zeros((1, 2000)) for j in range(6)}
    result = thin(x, 30, conditional_means=exact, random_seed=0)
    errors = kept_mean(result, x) - result.estimate
    assert np.mean(errors[:6] ** 2) < np.mean(errors[6:] ** 2) / 9
