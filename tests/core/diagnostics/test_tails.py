"""Error bars and spreads on long tails, against exact means."""

import warnings

import numpy as np
import pytest
from helpers import dataset
from scipy import special
from targets import kept_mean, normal_chains

from pymc_cubethin import CubeThinWarning, reweight
from pymc_cubethin.core import thin
from pymc_cubethin.core.diagnostics._tails import Tails
from pymc_cubethin.core.statistics._weighted import student_factor


def test_a_long_tail_is_covered_and_its_neighbour_keeps_its_gain():
    """z is standard normal, so exp(2 z) has mean e². The other variable is independent of it."""
    covered, gains = [], []
    for seed in range(60):
        z = normal_chains(seed, (2, 500, 2), 0.3)
        posterior = dataset({"z": z, "size": np.exp(2 * z[..., 0])})
        with warnings.catch_warnings(action="ignore", category=CubeThinWarning):
            result = reweight(posterior, scores={"z": -z})
        size = result["size"].attrs
        covered.append(abs(size["cube_estimate"][0] - np.exp(2)) < 1.96 * size["cube_se"][0])
        gains.append(1000**-0.5 / max(result["z"].attrs["cube_se"][1], 1e-12))
    assert np.mean(covered) >= 0.85  # the plain mean's error bar covers 0.8 of such runs
    assert np.median(gains) > 1000


def test_the_tail_error_is_that_of_the_excess():
    x = np.linspace(-1, 1, 1000)
    x[:5] = 1e4
    tails = Tails.of(np.column_stack([x, np.linspace(-1, 1, 1000) ** 2]), np.full(2, 250.0))
    assert tails.error[0] == pytest.approx(x.std() / 250**0.5, rel=1e-3)
    assert tails.hold_variance.tolist() == [True, False]
    assert not Tails.of(normal_chains(0)[0], np.full(3, 1000.0)).error.any()


def test_students_factor_follows_the_number_of_terms_that_count():
    terms = np.column_stack([np.resize([1.0, -1.0], 20), np.eye(20)[0]])
    expected = special.stdtrit([19, 2 * 20 / 19 - 1], 0.975) / special.ndtri(0.975)
    np.testing.assert_allclose(student_factor(terms), expected)


def test_a_spread_that_the_kept_draws_lose_is_named():
    x = normal_chains(0, (4, 1000, 2))
    x[..., 1] = np.exp(3 * x[..., 1])
    with pytest.warns(CubeThinWarning, match=r"variance of 'draws\[..., 1\]', which 100 draws"):
        result = thin(x, 100, random_seed=0)
    sd = np.sqrt(kept_mean(result, x**2) - kept_mean(result, x) ** 2)
    assert not 0.8 < sd[1] / x[..., 1].std() < 1.25


def test_a_one_sided_tail_counts_even_if_the_draws_stop_short_in_it():
    levels = np.linspace(0.001, 0.99, 4000)
    exponential = -np.log1p(-levels)  # it ends under 5 sd from its median
    symmetric = np.sin(37 * np.arange(4000))
    tails = Tails.of(np.column_stack([exponential, symmetric]), np.full(2, 400.0))
    excess = np.maximum(exponential - 3 * np.median(exponential), 0)
    expected = np.corrcoef(exponential, excess)[0, 1] * exponential.std() / 20
    assert tails.error == pytest.approx([expected, 0], abs=0.01 * expected)
