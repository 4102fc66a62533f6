"""The last undecided unit."""

from types import SimpleNamespace

import numpy as np
import pytest

from pymc_cubethin.core.cube._landing import land

NO_BALANCE = np.empty((2, 0))


def test_the_last_unit_keeps_its_probability():
    rng = np.random.default_rng(0)
    sizes = [len(land(np.array([1, 0.3]), NO_BALANCE, "auto", rng)) for _ in range(1000)]
    assert np.mean(sizes) == pytest.approx(1.3, abs=0.05)


@pytest.mark.parametrize(("p", "uniform", "size"), [(1e-9, 0, 1), (1 - 1e-9, 1 - 1e-12, 2)])
def test_rounding_error_does_not_change_the_size_even_with_the_worst_luck(p, uniform, size):
    unlucky = SimpleNamespace(random=lambda: uniform)
    assert len(land(np.array([1, p]), NO_BALANCE, "auto", unlucky)) == size
