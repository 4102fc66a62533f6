import dataclasses
import tracemalloc
import warnings

import calibration
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from targets import (
    LOG_GAMMA_MEAN,
    LOG_GAMMA_VAR,
    kept_mean,
    log_gamma,
    normal_chains,
    walk_from_afar,
)

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core import regression_weights, thin

PAPER = {"control_variates": "full", "refine": False, "burn_in": 0}


@settings(max_examples=25)
@given(
    st.integers(0, 2**32),
    st.sampled_from([(1, 10, 1), (3, 40, 2), (2, 300, 5)]),
    st.floats(0, 1),
    st.booleans(),
    st.sampled_from(["signed", "positive"]),
)
def test_exactly_m_draws_with_equal_weights(seed, shape, share, refine, weights):
    x, s = log_gamma(seed, shape)
    n, before = shape[0] * shape[1], x.copy()
    M = max(1, round(share * n))
    with warnings.catch_warnings(action="ignore", category=CubeThinWarning):
        result = thin(x, M, scores=s, refine=refine, weights=weights, random_seed=seed)
    assert result.indices.shape == (M,)
    assert (np.diff(result.indices, prepend=0, append=n - 1) >= 0).all()
    assert result.weights.sum() == pytest.approx(1)
    assert np.ptp(np.abs(result.weights)) == 0
    assert weights == "signed" or (result.weights == 1 / M).all()
    np.testing.assert_array_equal(x, before)


@pytest.mark.parametrize("M", [1, 2, 7, np.int32(29)])
def test_fewer_draws_than_control_variates(M):
    x, s = log_gamma(0, (1, 600, 5))
    assert len(thin(x, M, scores=s, random_seed=0, **PAPER).indices) == M


@pytest.mark.filterwarnings("ignore::pymc_cubethin.CubeThinWarning")
def test_papers_estimator_is_unbiased_with_signs_and_copies():
    h = np.random.default_rng(1).normal(0.7, 1, (40, 2))
    w, M = regression_weights(h), 30
    assert w.min() < 0
    assert M * np.abs(w).max() / np.abs(w).sum() > 2
    totals = np.zeros((300, 40))
    for seed, total in enumerate(totals):
        result = thin(h, M, control_variates=h, refine=False, random_seed=seed)
        np.add.at(total, result.indices, np.sign(result.weights) * result.omega / M)
    assert result.omega == pytest.approx(np.abs(w).sum())
    assert (np.abs(totals.mean(0) - w) < 4.5 * result.omega / M * np.sqrt(0.75 / 300)).all()


def test_refinement_beats_the_whole_chain_and_spares_what_it_never_saw():
    sd, errors = np.sqrt(LOG_GAMMA_VAR), {True: [], False: []}
    directions = np.random.default_rng(0).normal(size=(5, 30)) / np.sqrt(5)
    unseen = lambda x: np.cos((x - LOG_GAMMA_MEAN) / sd @ directions + 1)  # noqa: E731
    truth = unseen(log_gamma(99, (1, 100_000, 5))[0][0]).mean(0)
    for seed in range(6):
        x, s = log_gamma(seed, (4, 1000, 5), rho=0.3)
        z = (x - LOG_GAMMA_MEAN) / sd
        for refine, found in errors.items():
            result = thin(x, 100, scores=s, refine=refine, random_seed=seed)
            misses = kept_mean(result, z), kept_mean(result, z**2) - 1
            found.append([np.mean(m**2) for m in (*misses, kept_mean(result, unseen(x)) - truth)])
    refined, unrefined = np.mean(errors[True], 0), np.mean(errors[False], 0)
    assert 1 / refined[0] > 50_000
    assert 2.8 / refined[1] > 8000  # the variance of z**2 is 2.8
    assert refined[2] < unrefined[2]


def test_large_m_is_refined_in_blocks():
    x, s = log_gamma(2, (2, 20_000, 2))
    result = thin(x, 3000, scores=s, random_seed=0)
    assert len(set(result.indices)) == 3000
    np.testing.assert_allclose(kept_mean(result, x), result.estimate, atol=1e-4)


@pytest.mark.filterwarnings("ignore::pymc_cubethin.CubeThinWarning")
def test_refinement_with_negative_weights_reaches_the_signed_chain():
    x = np.random.default_rng(3).normal(1.0, 1, (2000, 2))
    result = thin(x, 200, control_variates=x, random_seed=0)
    assert result.weights.min() < 0
    np.testing.assert_allclose(kept_mean(result, x), 0, atol=0.01)


@pytest.mark.filterwarnings("ignore:This trace may have missed")
@pytest.mark.parametrize(("shape", "rho"), [((4, 1000, 1000), 0.0), ((4, 1000, 30), 0.99)])
def test_auto_is_no_worse_than_plain_thinning(shape, rho):
    x, s = log_gamma(4, shape, rho)
    result = thin(x, 100, scores=s, random_seed=0)
    plain = x.reshape(4000, -1)[20::40].mean(0)
    assert result.omega < 1.1
    assert np.std(kept_mean(result, x) - LOG_GAMMA_MEAN) < np.std(plain - LOG_GAMMA_MEAN)


def test_a_transient_is_cut_from_its_own_chain():
    (far, far_scores), (x, s) = walk_from_afar(0), log_gamma(0, (1, 20_000, 4), rho=0.8)
    x, s = np.stack([x[0], far]), np.stack([s[0], far_scores])
    arrival = np.argmax((far > LOG_GAMMA_MEAN - 2).all(1))
    result = thin(x, 100, scores=s, random_seed=0)
    assert result.burn_in[0] == 0
    assert arrival <= result.burn_in[1] < 2 * arrival
    variance = kept_mean(result, (x - LOG_GAMMA_MEAN) ** 2)
    np.testing.assert_allclose(variance, LOG_GAMMA_VAR, rtol=0.03)


def test_explicit_burn_in():
    x, s = log_gamma(5, (2, 200, 2))
    result = thin(x, 150, scores=s, burn_in=150, random_seed=0)
    assert (result.indices % 200).min() >= 150
    assert result.burn_in.tolist() == [150, 150]


def test_a_visit_to_another_mode_is_not_burn_in():
    z = normal_chains(6, (1, 3000, 2))[0]
    x = z + np.where(np.arange(3000) < 900, 40, 0)[:, None]
    with pytest.warns(CubeThinWarning, match="R-hat is high"):
        result = thin(x, 100, scores=-z, random_seed=0)
    assert result.burn_in[0] == 0
    assert kept_mean(result, x > 20)[0] == pytest.approx(0.3, abs=0.011)


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_error_bars_cover(rho):
    assert 0.9 <= calibration.rates(log_gamma, (2, 400, 4), rho, runs=60)["coverage"] <= 0.99


def test_memory_does_not_hold_all_control_variates():
    x = normal_chains(7, (1, 300_000, 10))
    s = -x
    tracemalloc.start()
    thin(x, 100, scores=s, random_seed=0, **PAPER)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300_000 * 110 * 8 / 2


def test_the_result_is_repeatable_and_frozen():
    x, s = log_gamma(8, (2, 200, 2))
    result = thin(x, 20, scores=s, random_seed=1)
    again = thin(np.asfortranarray(x), 20, scores=s, random_seed=np.random.default_rng(1))
    np.testing.assert_array_equal(result.indices, again.indices)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.omega = 2
    with pytest.raises(ValueError, match="read-only"):
        result.weights[0] = 1


X = normal_chains(9, (1, 100, 8))[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"M": 0}, "between 1 and the 100"),
        ({"M": 101}, "between 1 and the 100"),
        ({"M": 10.0}, "integer"),
        ({"M": True}, "integer"),
        ({"draws": X[:, 0]}, r"\(draw, d\)"),
        ({"draws": X.astype(str)}, "real numbers"),
        ({"scores": X[:, :2]}, "scores must have shape"),
        ({"scores": X * np.inf}, "scores must be finite"),
        ({"scores": None, "control_variates": "score"}, "Pass scores"),
        ({"control_variates": "fool"}, "'auto', 'none', 'score', 'diagonal', 'full'"),
        ({"control_variates": "full"}, "too many.*'auto' or 'score' or 'diagonal'"),
        ({"control_variates": X[:50]}, "control_variates must have shape"),
        ({"conditional_means": X[:, :2]}, "conditional_means must have shape"),
        ({"conditional_means": {8: X[:, 0]}}, "column numbers"),
        ({"weights": "equal"}, "'signed', 'positive'"),
        ({"burn_in": 100}, "burn_in"),
        ({"burn_in": 0.5}, "burn_in"),
        ({"refine": "no"}, "True or False"),
        ({"random_seed": -1}, "random_seed"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        thin(**{"draws": X, "M": 10, "scores": -X} | options)


def test_the_usual_call_flies_and_lands(monkeypatch):
    from pymc_cubethin.core.cube import _signed

    landed, real = [], _signed.land
    monkeypatch.setattr(_signed, "land", lambda *a: landed.append(a[0]) or real(*a))
    x, s = log_gamma(0)
    thin(x, 100, scores=s, random_seed=0)
    (p,) = landed
    assert p.sum() == pytest.approx(100)
    assert np.count_nonzero((p > 0) & (p < 1)) <= _signed.REFINED_COLUMNS + 1


def test_quantiles_off_the_main_levels_are_matched_too():
    misses = []
    for seed in range(4):
        x = normal_chains(seed)
        kept = x.reshape(-1, 3)[thin(x, 100, scores=-x, random_seed=seed).indices]
        levels = np.array([0.15, 0.3, 0.7, 0.85])[:, None]
        misses.append((special.ndtr(kept)[:, None] <= levels).mean(0) - levels)
    assert np.sqrt(np.mean(np.square(misses))) < 0.01  # one draw; independent ones miss by four


def test_a_long_run_of_many_variables_is_matched_beyond_its_pool():
    x, s = log_gamma(0, (1, 30_000, 40))
    result = thin(x, 1000, scores=s, control_variates="score", random_seed=0)
    assert np.mean((kept_mean(result, x) - result.estimate) ** 2) / LOG_GAMMA_VAR < 1 / 400_000


def test_of_too_many_variables_the_slowest_get_control_variates():
    x = normal_chains(0, (2, 400, 150))
    x[..., 70:100] = normal_chains(1, (2, 400, 30), rho=0.6)
    result = thin(x, 50, scores=-x, random_seed=0)
    np.testing.assert_allclose(result.estimate[70:100], 0, atol=1e-8)
