"""Control variates from the log density alone, against exact means."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from targets import kept_mean, normal_chains

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core import thin
from pymc_cubethin.core.log_density._surrogate import Surrogate
from pymc_cubethin.core.log_density._walls import Walls

SHAPE = (4, 1500, 3)
CHAIN_ERROR = (6000 / 9) ** -0.5  # in sd, at an autocorrelation of 0.8


def chains_of(distribution, seed=0, shape=SHAPE):
    x = distribution.ppf(special.ndtr(normal_chains(seed, shape, 0.8)))
    return x, distribution.logpdf(x).sum(-1)


@pytest.mark.parametrize(
    ("distribution", "gain"),
    [
        (stats.norm(1e6, 1e-3), 20),
        (stats.loggamma(3), 20),
        (stats.lognorm(0.5), 15),
        (stats.t(8), 8),
        (stats.expon(), 8),
        (stats.uniform(2, 5), 8),
        (stats.beta(2, 1.2), 8),
        (stats.truncnorm(-2, 0.5), 8),
        (stats.truncnorm(-9, 2.3), 4),
    ],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", None),
)
def test_means_are_far_better_than_the_chains_and_covered(distribution, gain):
    x, log_p = chains_of(distribution)
    result = thin(x, 100, log_density=log_p - 1e4, random_seed=0)
    errors = kept_mean(result, x) - distribution.mean()
    assert np.sqrt(np.mean(errors**2)) < distribution.std() * CHAIN_ERROR / gain
    assert (np.abs(errors) < 2.5 * result.mcse).all()


def test_fifty_correlated_normals_are_exact():
    z = normal_chains(0, (4, 1500, 50), 0.5)
    x = z @ np.triu(np.ones((50, 50))) / 7
    result = thin(x, 100, log_density=-(z * z).sum(-1) / 2, random_seed=0)
    assert np.abs(result.estimate).max() < 1e-6


@pytest.mark.parametrize("separation", [3, 12])
def test_two_modes_are_no_worse_than_the_chain(separation):
    x = normal_chains(0, SHAPE, 0.8)
    x[..., 0] += separation * (np.random.default_rng(0).random(SHAPE[:2]) < 0.3)
    modes = np.log([0.7, 0.3]) - (x[..., :1] - [0, separation]) ** 2 / 2
    log_p = special.logsumexp(modes, axis=-1) - (x[..., 1:] ** 2).sum(-1) / 2
    result = thin(x, 100, log_density=log_p, random_seed=0)
    errors = kept_mean(result, x) - [0.3 * separation, 0, 0]
    assert (np.abs(errors) < 2.5 * result.mcse).all()
    assert np.abs(errors[1:]).max() < CHAIN_ERROR / 5


def test_discrete_copied_and_ordered_columns_leave_the_others_their_gain():
    z = normal_chains(1, (4, 1500, 4), 0.8)
    k = (np.random.default_rng(0).random((4, 1500)) < 0.4) * 1.0
    x = np.dstack([z[..., 0], 2 * z[..., 0], k, z[..., 1] + k, np.sort(z[..., 2:])])
    log_p = -(z * z).sum(-1) / 2 + np.log(np.where(k, 0.4, 0.6))
    result = thin(x, 100, log_density=log_p, random_seed=0)
    errors = result.estimate - [0, 0, 0.4, 0.4, -(np.pi**-0.5), np.pi**-0.5]
    assert np.abs(errors[:2]).max() < 1e-6
    assert (np.abs(errors) < 3 * result.mcse).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_bound_on_a_sum_of_parameters_biases_no_mean_in_silence(seed):
    z = normal_chains(seed, (4, 1500, 5), 0.9)
    z[..., 0] = special.ndtri(special.ndtr(z[..., 0]) * special.ndtr(1.3))
    rotation = stats.ortho_group.rvs(5, random_state=seed)
    with pytest.warns(CubeThinWarning, match="bound .* several parameters"):
        result = thin(z @ rotation, 100, log_density=-(z * z).sum(-1) / 2, random_seed=0)
    errors = result.estimate - stats.truncnorm(-9, 1.3).mean() * rotation[0]
    assert (np.abs(errors) < 3 * result.mcse).all()


X, LOG_P = chains_of(stats.loggamma(3))
NOISE = np.random.default_rng(0).normal(size=LOG_P.shape)
TWICE = np.repeat(np.arange(750), 2)


@pytest.mark.parametrize(
    ("x", "log_p", "cause"),
    [
        (X, -LOG_P, "looks negated"),
        (X, -2 * LOG_P, "looks like a deviance"),
        (X, LOG_P / np.log(10), "0.4. times the natural logarithm"),
        (X, LOG_P + 0.6 * X[..., 0], "likelihood without the prior"),
        (X, LOG_P + NOISE, "noisy or out of step"),
        (X, np.roll(LOG_P, 1, axis=1), "noisy or out of step"),
        (X[:, TWICE], LOG_P[:, TWICE] + NOISE / 5, "differs between copies"),
        (np.dstack([X, np.sin(X[..., 0]) * X[..., 1]]), LOG_P, "parameters="),
        (np.dstack([X, np.exp(X[..., 0])]), LOG_P, "parameters="),
        (X, np.where(NOISE > 3, -np.inf, LOG_P), "not finite"),
        (X[:1, :60], LOG_P[:1, :60], "too few"),
    ],
)
def test_a_wrong_density_is_named_and_changes_nothing(x, log_p, cause):
    with pytest.warns(CubeThinWarning, match=f"log_density gave no control variates: .*{cause}"):
        result = thin(x, 20, log_density=log_p, random_seed=0)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(result.indices, thin(x, 20, random_seed=0).indices)


@pytest.mark.filterwarnings("ignore::pymc_cubethin.CubeThinWarning")
def test_an_undetected_fault_moves_a_mean_by_about_four_standard_errors_at_most():
    largest = []
    for seed in range(4):
        x, log_p = chains_of(stats.norm(), seed, (4, 1500, 2))
        tilted = (log_p + tilt * x[..., 0] for tilt in np.arange(0.12, 0.28, 0.03))
        means = [thin(x, 10, log_density=wrong, refine=False).estimate[0] for wrong in tilted]
        largest.append(np.abs(means - x[..., 0].mean()).max() / CHAIN_ERROR)
    assert 2 < np.mean(largest) < 4.2
    assert max(largest) < 5


@pytest.mark.parametrize(
    ("log_p", "message"), [(LOG_P.T, r"shape \(4, 1500\)"), (LOG_P * np.nan, "NaN or .inf")]
)
def test_bad_input(log_p, message):
    with pytest.raises(ValueError, match=f"log_density .*{message}"):
        thin(X, 10, log_density=log_p)


@given(st.integers(1, 4), st.integers(0, 99))
def test_the_surrogates_score_is_its_gradient(d, seed):
    y = np.random.default_rng(seed).normal(size=(600, d))
    folds = np.arange(600) % 5
    log_p = np.sin(y.sum(1)) - (y * y).sum(1) / 2
    surrogate = Surrogate.fitted(y, log_p, folds, np.full(600, 1 / 600))
    steps = 1e-4 * np.eye(d)
    rises = [surrogate(y + h, folds).log_q - surrogate(y - h, folds).log_q for h in steps]
    np.testing.assert_allclose(surrogate(y, folds).score, np.transpose(rises) / 2e-4, atol=1e-4)


def test_no_draw_is_judged_by_a_fit_that_saw_it():
    y = np.random.default_rng(0).normal(size=(500, 1))
    folds = np.arange(500) % 5
    log_p = -(y[:, 0] ** 2) / 2
    surrogate = Surrogate.fitted(y, log_p + (folds == 2), folds, np.full(500, 1 / 500))
    np.testing.assert_allclose(surrogate(y, folds).log_q[folds == 2], log_p[folds == 2], atol=1e-3)


def test_walls_are_found_and_the_taper_vanishes_there():
    u = (np.arange(4000) + 0.5) / 4000
    x = np.column_stack([stats.norm.ppf(u), stats.expon.ppf(u), u])
    walls = Walls.of(x, x[[0, -1]])
    assert np.isfinite(walls.places).tolist() == [[False, True, True], [False, False, True]]
    taper, slope = walls.taper(x)
    np.testing.assert_array_equal(taper[0], [1, 0, 0])
    np.testing.assert_allclose(slope[:, 2], np.gradient(taper[:, 2], u), atol=0.01)
