"""Learning a kernel by its marginal likelihood."""

import numpy as np
import pytest
from scipy.optimize import minimize

from pymc_cubethin.core.emulation import _process


@pytest.mark.parametrize("diagonal", [True, False])
def test_the_gradient_is_that_of_the_objective(diagonal, monkeypatch):
    problems = []

    def recording(objective, start, **options):
        problems.append((objective, start))
        return minimize(objective, start, **options)

    monkeypatch.setattr(_process, "minimize", recording)
    rng = np.random.default_rng(0)
    z = rng.normal(size=(25, 3))
    _process.learn_kernel(z, np.sin(z[:, :2] + z[:, 1:]), rng.normal(size=(3, 3)), diagonal)

    ((objective, start),) = problems
    point = start + 0.2 * rng.normal(size=len(start))
    steps = 1e-5 * np.eye(len(point))
    slopes = [(objective(point + step)[0] - objective(point - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(objective(point)[1], slopes, rtol=1e-4, atol=1e-5)
