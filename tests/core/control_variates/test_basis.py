"""Fitting a basis to the draws must not bias it."""

import numpy as np

from pymc_cubethin.core._chains import Chunk
from pymc_cubethin.core.control_variates._basis import Basis


def test_preconditioned_columns_have_mean_zero_with_few_draws_per_coordinate():
    # For Laplace draws, a P fitted to the same half would give a mean of about -k / N = -0.1.
    N, k = 600, 60
    x = np.random.default_rng(0).laplace(size=(N, k))
    chunk = Chunk(x, -np.sign(x), x[:, :0], np.arange(N) >= N // 2)
    basis = Basis.fitted(chunk, np.arange(0), np.arange(k), ["squares"])
    assert abs(basis(chunk).mean()) < 0.03
