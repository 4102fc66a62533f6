import numpy as np
import pytest
from scipy.special import ndtri

from pymc_cubethin.core.emulation._constraints import _is_capped


@pytest.mark.parametrize(("spread", "is_cap"), [(0.02, False), (1e-4, True), (0, True)])
def test_only_a_tight_pile_of_runs_is_a_cap(spread, is_cap):
    y = ndtri((np.arange(100) + 0.5) / 100)
    y[-4:] = 2 + spread * np.arange(4)
    assert _is_capped(y.max() - y[:, None]).item() == is_cap
