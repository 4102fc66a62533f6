import arviz as az
import numpy as np
import pytest
from helpers import dataset
from targets import normal_chains

from pymc_cubethin.core.diagnostics._r_hat import r_hat


@pytest.mark.parametrize("draws", [100, 101])
def test_r_hat_is_arvizs(draws):
    x = normal_chains(0, (3, draws, 20), rho=0.7)
    x[0, :, 0] += 2  # a chain elsewhere
    x[0, :, 1] *= 5  # a chain with another scale
    x[..., 2:6] = x[..., 2:6].round()  # ties
    np.testing.assert_allclose(r_hat(x), az.rhat(dataset({"x": x}))["x"])


def test_r_hat_is_nan_where_it_is_undefined():
    x = normal_chains(0, (2, 50, 3))
    x[..., 0], x[1, 4, 1] = 1, np.nan
    assert np.isnan(r_hat(x)).tolist() == [True, True, False]
