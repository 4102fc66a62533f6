"""Score control variates for each state of a two-valued element."""

import numpy as np
import pytest
from scipy import stats

from pymc_cubethin.core.control_variates._switches import Switches


def fitted(means, sds):
    """Fit to draws of a label, and of a normal coordinate with a mean and sd for each state."""
    rng = np.random.default_rng(0)
    label = rng.binomial(1, 0.5, (1000, 1))
    draws = rng.normal(np.take(means, label), np.take(sds, label))
    return Switches.fitted(label, draws, np.arange(1), np.arange(1))


@pytest.mark.parametrize(
    ("means", "sds", "count"),
    [((0, 0), (0.1, 2), 1), ((0, 3), (1, 1), 1), ((0, 0), (1, 1), 0)],
    ids=["scale", "place", "neither"],
)
def test_a_switch_changes_a_scale_or_a_place(means, sds, count):
    assert len(fitted(means, sds).elements) == count


@pytest.mark.parametrize(("state", "in_use"), [(0, [0, 0, 1, 1, 1]), (1, [1, 1, 0, 0, 0])])
def test_each_column_integrates_to_zero_within_each_state(state, in_use):
    means, sds = (1, 0.2), (2, 0.3)
    z = np.linspace(-9, 9, 4001)[:, None]
    h = fitted(means, sds)(np.full(z.shape, state), means[state] + sds[state] * z, -z / sds[state])
    np.testing.assert_array_equal(h.any(axis=0), in_use)
    integrals = np.average(h, axis=0, weights=stats.norm.pdf(z[:, 0]))
    np.testing.assert_allclose(integrals, 0, atol=1e-10)
