"""The axes along which the pure powers are taken."""

import numpy as np
from targets import log_gamma

from pymc_cubethin.core.control_variates._polynomials import skewed_root


def test_the_root_unmixes_independent_skewed_variables():
    sources, scores = (a[0] for a in log_gamma(0, (1, 4000, 3)))
    mixing = np.array([[1, 1, 1], [1, -1, 0.5], [-1, 0.5, 1]])
    z = sources @ mixing.T
    root = skewed_root(z, scores @ np.linalg.inv(mixing))
    np.testing.assert_allclose(root @ root.T, np.cov(z.T), atol=1e-8)
    correlations = np.corrcoef(sources.T, np.linalg.solve(root, z.T))[:3, 3:]
    assert np.abs(correlations).max(axis=1).min() > 0.99
