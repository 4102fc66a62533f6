"""More control variates are not always better."""

import numpy as np
import pytest
from targets import normal_chains

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core import thin


def test_control_variates_that_explain_nothing_are_not_used():
    # Fitting 200 of them to 1000 draws would add a quarter to every variance.
    x, noise = normal_chains(0, (2, 1000, 200))
    result = thin(x, 20, conditional_means=x - noise, refine=False, random_seed=0)
    assert result.n_control_variates == 0
    np.testing.assert_allclose(result.estimate, x.mean(axis=0))


def test_a_set_that_would_make_many_weights_negative_is_barred():
    # It gives exact means, but so slow a chain is far off centre in its 20 coordinates together.
    x = normal_chains(0, (1, 1000, 20), rho=0.95)
    with pytest.warns(CubeThinWarning):
        result = thin(x, 20, conditional_means=np.zeros(x.shape), refine=False, random_seed=0)
    assert result.omega == pytest.approx(1)
