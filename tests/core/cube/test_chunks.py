"""The flight that each chunk makes on its own, before the survivors fly together."""

import numpy as np
import pytest
from scipy import stats
from targets import log_gamma

from pymc_cubethin.core._from_arrays import chains_of
from pymc_cubethin.core._options import Options
from pymc_cubethin.core._thin import select, weigh
from pymc_cubethin.core.cube import _signed


@pytest.mark.filterwarnings("ignore::pymc_cubethin.CubeThinWarning")
def test_inclusion_probabilities_hold_through_the_chunks_flights(monkeypatch):
    x, _ = log_gamma(0, (2, 1000, 2))
    options, M, runs = Options("own", False, 0), 200, 400
    weighted, estimates = weigh(chains_of(x, None, None, x[..., 0] - 0.6, options), options, [])
    assert weighted.weights.min() < 0

    flights, real = [], _signed.fly
    monkeypatch.setattr(_signed, "MERGED_NUMBERS", 0)  # as in a run of millions
    monkeypatch.setattr(
        _signed, "fly", lambda p, *a, **k: flights.append(len(p)) or real(p, *a, **k)
    )
    counts, rng = np.zeros(2000), np.random.default_rng(0)
    for _ in range(runs):
        rows, weights = select(weighted, estimates, M, False, options, rng)
        assert len(rows) == M
        np.testing.assert_array_equal(np.sign(weights), np.sign(weighted.weights[rows]))
        counts[rows] += 1
    assert flights.count(1000) == 2 * runs

    p = M * np.abs(weighted.weights) / weighted.omega
    z = ((counts - runs * p) / np.sqrt(runs * p * (1 - p)))[runs * p > 10]
    assert np.abs(z).max() < 5
    assert (z**2).sum() < stats.chi2.isf(1e-5, len(z))
