import numpy as np
import pytest
from scipy.special import ndtri

from pymc_cubethin.core.emulation._constraints import _is_capped


@pytest.mark.parametrize(("spread", "is_cap"), [(0.02, False), (1e-4, True), (0, True)])
def test_only_a_tight_pile_of_runs_is_a_cap(spread, is_cap):
    y = ndtri((np.arange(100) + 0.5) / 100)
    y[-4:] = 2 + spread * np.arange(4)
    assert _is_capped(y.max() - y[:, None]).item() == is_cap


@pytest.mark.parametrize(("gap", "is_cap"), [(2e-4, False), (1e-5, True), (0, True)])
def test_two_runs_show_a_cap_only_if_chance_would_not_bring_them_so_close(gap, is_cap):
    y = ndtri((np.arange(100) + 0.5) / 100)
    y[-2] = y[-1] - gap
    assert _is_capped(y.max() - y[:, None]).item() == is_cap
