"""Flying strided groups of units."""

import numpy as np
import pytest

from pymc_cubethin.core.cube._flight import fly_groups


@pytest.mark.parametrize("period", [2, 3, 10])
def test_the_stride_does_not_fall_in_step_with_periodic_draws(period):
    p = np.full(90_000, 0.01)
    flown = fly_groups(p, np.empty((len(p), 0)), np.random.default_rng(0), until=0)
    assert np.count_nonzero(flown) < len(p) / 4
    by_phase = flown.reshape(-1, period).sum(axis=0)
    np.testing.assert_allclose(by_phase, p.sum() / period, rtol=0.005)
