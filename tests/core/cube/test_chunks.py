"""The flight that each chunk makes on its own, before the survivors fly together."""

import numpy as np
import pytest
from scipy import stats
from targets import log_gamma

from pymc_cubethin.core._from_arrays import chains_of
from pymc_cubethin.core._options import Options
from pymc_cubethin.core._thin import select, weigh
from pymc_cubethin.core.cube import _chunked_flight, _signed
from pymc_cubethin.core.weights._error_bars import estimate


@pytest.mark.filterwarnings("ignore::pymc_cubethin.CubeThinWarning")
def test_inclusion_probabilities_hold_through_the_chunks_flights(monkeypatch):
    x, _ = log_gamma(0, (2, 1000, 2))
    options, M, runs = Options("own", burn_in=0), 200, 400
    weighted = weigh(chains_of(x, options, control_variates=x[..., 0] - 0.6), options, [])
    estimates = estimate(weighted, [])
    assert weighted.weights.min() < 0

    flights, real = [], _chunked_flight.fly
    monkeypatch.setattr(_chunked_flight, "MERGED_NUMBERS", 0)  # as in a run of millions
    monkeypatch.setattr(
        _chunked_flight, "fly", lambda p, *a, **k: flights.append(len(p)) or real(p, *a, **k)
    )
    counts, rng = np.zeros(2000), np.random.default_rng(0)
    for _ in range(runs):
        rows, weights, _ = select(weighted, estimates, M, False, options, rng, [])
        assert len(rows) == M
        np.testing.assert_array_equal(np.sign(weights), np.sign(weighted.weights[rows]))
        counts[rows] += 1
    assert flights.count(1000) == 2 * runs

    p = M * np.abs(weighted.weights) / weighted.omega
    z = ((counts - runs * p) / np.sqrt(runs * p * (1 - p)))[runs * p > 10]
    assert np.abs(z).max() < 5
    assert (z**2).sum() < stats.chi2.isf(1e-5, len(z))


def test_waves_bound_the_union_and_keep_each_expectation(monkeypatch):
    x, _ = log_gamma(0, (8, 1000, 2))
    options, runs, sizes, real = Options("own", burn_in=0), 200, [], _chunked_flight.fly_groups
    weighted = weigh(chains_of(x, options, control_variates=x[..., 0] - 0.9), options, [])
    monkeypatch.setattr(_chunked_flight, "HELD_NUMBERS", 0)  # so a wave is two chunks
    monkeypatch.setattr(
        _chunked_flight, "fly_groups", lambda p, *a: sizes.append(len(p)) or real(p, *a)
    )
    counts, rng = np.zeros(8000), np.random.default_rng(0)
    for _ in range(runs):
        pool, kept, _ = _signed.signed_sample(weighted, 400, 0, True, rng)
        assert len(kept) == 400
        counts[pool.rows[kept]] += 1
    assert len(sizes) == 3 * runs
    assert max(sizes) < 3000
    p = 400 * weighted.weights
    z = (counts - runs * p) / np.sqrt(runs * p * (1 - p))
    assert (z**2).sum() < stats.chi2.isf(1e-5, len(z))
    assert np.abs(z.reshape(8, -1).mean(1)).max() < 4 / np.sqrt(1000)


def test_resampling_keeps_the_size_and_each_expectation():
    rng, runs = np.random.default_rng(0), 300
    weights = rng.normal(0.002, 0.002, 20_000)
    weights[:2], weights[2:500] = (2.5, -1.5), 0
    expected = 50 * weights / np.abs(weights).sum()
    resampled = np.array([_signed._resampled(weights, 50, 2000, rng) for _ in range(runs)])
    np.testing.assert_allclose(np.abs(resampled).sum(1), 50)
    assert (resampled * weights >= 0).all()
    assert np.abs(resampled[:, :500] - expected[:500]).max() < 2 * 50 / 2000
    # A light draw is hit about as a Bernoulli variable would be.
    chances = np.abs(expected[500:]) * 2000 / 50
    misses = (resampled.mean(0) - expected)[500:] * 2000 / 50
    assert (misses**2).sum() == pytest.approx((chances * (1 - chances)).sum() / runs, rel=0.1)
