"""Draws that come with weights, against exact answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from targets import kept_mean, nested_sample, normal_chains

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core import thin
from pymc_cubethin.core._sample_weights import SampleWeights
from pymc_cubethin.core.diagnostics._shrinkage import shrinkage_rate


def importance_sample(seed, n=4000):
    """Draws from N(0, 4), with the weights that make them N(1, 1)."""
    x = 2 * np.random.default_rng(seed).normal(size=(n, 2))
    return x, np.exp((x * x / 8 - (x - 1) ** 2 / 2).sum(1))


@pytest.mark.parametrize("refine", [True, False])
def test_the_kept_draws_match_the_weighted_ones(refine):
    x, u = importance_sample(0)
    result = thin(x, 100, sample_weights=1e-200 * u, refine=refine, random_seed=0)
    np.testing.assert_allclose(result.estimate, np.average(x, 0, u))
    np.testing.assert_allclose(
        kept_mean(result, x), result.estimate, atol=0.005 if refine else 0.06
    )
    np.testing.assert_allclose(kept_mean(result, (x - 1) ** 2), 1, atol=0.15 if refine else 0.5)
    assert (result.weights == 0.01).all()


@pytest.mark.parametrize("weights", ["signed", "positive", "calibrated"])
@pytest.mark.parametrize("given_as", ["scores", "log_density", "conditional_means"])
def test_control_variates_are_exact_for_a_weighted_gaussian(weights, given_as):
    x, u = importance_sample(1)
    forms = {
        "scores": 1 - x,
        "log_density": -((x - 1) ** 2).sum(1) / 2,
        "conditional_means": 1 + 0 * x,
    }
    result = thin(x, 100, sample_weights=u, weights=weights, **{given_as: forms[given_as]})
    np.testing.assert_allclose(result.estimate, 1, atol=2e-4)


def test_the_weights_are_those_of_weighted_least_squares():
    x, u = importance_sample(2)
    h = np.tanh(x - 1)
    design = np.column_stack([np.ones(len(x)), h]) * np.sqrt(u)[:, None]
    intercepts = np.linalg.lstsq(design, x * np.sqrt(u)[:, None], rcond=None)[0][0]
    np.testing.assert_allclose(
        thin(x, 50, sample_weights=u, control_variates=h).estimate, intercepts
    )


@pytest.mark.parametrize("kind", ["importance", "nested", "multiplicities"])
def test_error_bars_are_the_size_of_the_errors(kind):
    ratios = []
    for seed in range(25):
        if kind == "importance":
            x, u = importance_sample(seed)
            x = x - 1
        elif kind == "nested":
            x, _, u = nested_sample(seed)
        else:
            x = normal_chains(seed, (1, 4000, 2), 0.9)[0]
            u = np.random.default_rng(seed).geometric(0.3, 4000)
        result = thin(x, 60, sample_weights=u, random_seed=seed)
        assert not result.burn_in.any()
        ratios.append(kept_mean(result, x) / result.mcse)
    assert 0.6 < np.sqrt(np.mean(np.square(ratios))) < 1.2


def test_a_nested_sample_keeps_no_draw_from_the_prior():
    x, log_p, u = nested_sample(0, d=3)
    result = thin(x, 100, sample_weights=u, log_density=log_p, random_seed=0)
    assert (x[result.indices] ** 2).sum(1).max() < stats.chi2(3).isf(1e-4)
    np.testing.assert_allclose(kept_mean(result, x), 0, atol=0.003)
    np.testing.assert_allclose(kept_mean(result, x**2), 1, atol=0.02)


def test_a_weighted_chain_still_loses_its_burn_in():
    x = normal_chains(0, (2, 1500, 2), 0.5)
    x[:, :40] += np.linspace(30, 0, 40)[:, None]
    u = np.random.default_rng(0).geometric(0.3, (2, 1500))
    assert (thin(x, 50, sample_weights=u).burn_in > 30).all()


@given(st.floats(0.1, 0.9), st.integers(0, 99))
def test_a_draw_of_weight_zero_is_never_kept(share, seed):
    x = normal_chains(seed, (4, 400, 2))
    u = np.random.default_rng(seed).random((4, 400)) > share
    x[~u] = 1e6
    result = thin(x, 20, sample_weights=u, refine=bool(seed % 2), random_seed=seed)
    assert u.ravel()[result.indices].all()
    np.testing.assert_allclose(result.estimate, x[u].mean(0))


def test_weights_that_are_worth_too_few_draws_are_named():
    x, u = importance_sample(0, 300)
    with pytest.warns(CubeThinWarning, match=r"worth \d+ of equal weight, fewer than M=200"):
        thin(x, 200, sample_weights=u)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.log, r"negative.*np\.exp"),
        (lambda u: u * np.inf, "NaN or inf"),
        (lambda u: u * np.nan, "NaN or inf"),
        (lambda u: u * 0, "all zero"),
        (lambda u: u[1:], "shape"),
    ],
)
def test_bad_weights(change, message):
    x, u = importance_sample(0)
    with pytest.raises(ValueError, match=f"sample_weights.*{message}"):
        thin(x, 10, sample_weights=change(u))


def test_error_bars_allow_for_a_nested_samplers_guessed_volumes():
    """Those move a function of the likelihood √d times further than independent draws would."""
    ratios = []
    for seed in range(25):
        x, log_p, u = nested_sample(seed, d=10, live=200)
        table = np.column_stack([x, -2 * log_p])
        result = thin(table, 100, sample_weights=u, random_seed=seed)
        ratios.append((kept_mean(result, table)[-1] - 10) / result.mcse[-1])
    assert 0.6 < np.sqrt(np.mean(np.square(ratios))) < 1.2


@pytest.mark.parametrize("seed", range(12))
def test_guessed_volumes_are_not_blamed_on_the_density(seed):
    x, log_p, u = nested_sample(seed, d=12, live=150)
    result = thin(x, 50, sample_weights=u, log_density=log_p, random_seed=seed)
    np.testing.assert_allclose(kept_mean(result, x), 0, atol=0.03)


def test_the_rate_of_shrinkage_is_read_from_the_weights():
    u = nested_sample(0, d=5, live=300)[2]
    assert shrinkage_rate(SampleWeights(u, False)) == pytest.approx(1 / 300, rel=0.05)
    noise = np.random.default_rng(0).lognormal(size=len(u))
    for other in (np.sort(u), np.sort(u)[::-1], u * noise):
        assert shrinkage_rate(SampleWeights(other, False)) == 0


def test_logarithms_that_are_all_positive_are_suspected():
    x, u = importance_sample(0)
    with pytest.warns(CubeThinWarning, match="nearly equal. If they are logarithms"):
        thin(x, 50, sample_weights=np.log(u) + 50)
    thin(x, 50, sample_weights=1e6 * u)
    thin(x, 50, sample_weights=u**0.05)
