"""Sums of squares must not cancel."""

import numpy as np
import pytest
from targets import normal_chains

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core import thin


def test_rounding_does_not_make_a_constant_control_variate_vary():
    x = normal_chains(0, (2, 500, 1))
    constants = np.broadcast_to([0.1, 0.7, -np.pi, 1000 / 3, 1e6 / 7], (2, 500, 5))
    with pytest.warns(CubeThinWarning, match="do not have mean zero"):
        result = thin(x, 20, control_variates=np.dstack([x, constants]), random_seed=0)
    assert result.n_control_variates == 1
    assert result.estimate == pytest.approx(0, abs=1e-12)
