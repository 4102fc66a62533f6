"""A fault that is small beside a score's own noise, and yet moves the estimate."""

import numpy as np
import pytest
from targets import normal_chains

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core import thin


def test_a_fault_shows_through_strong_correlation():
    covariance = np.array([[1, 0.9999], [0.9999, 1]])
    x = normal_chains(0, (4, 1000, 2)) @ np.linalg.cholesky(covariance).T
    scores = -x @ np.linalg.inv(covariance)  # each has an sd of 70
    options = {"control_variates": "score", "refine": False, "random_seed": 0}
    thin(x, 20, scores=scores, **options)  # without a warning
    with pytest.warns(CubeThinWarning, match="do not have mean zero"):
        result = thin(x, 20, scores=scores + [0.3, 0], **options)
    np.testing.assert_allclose(result.estimate, covariance @ [0.3, 0])
