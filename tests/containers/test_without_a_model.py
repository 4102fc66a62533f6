"""Draws from anywhere: with nothing, with the caller's scores, or with the sampler's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from helpers import container, dataset, group, idata_of, raw_summary, weighted_mean
from scipy import special
from targets import LOG_GAMMA_MEAN, log_gamma

from pymc_cubethin import CubeThinWarning, core, describe, reweight

X, S = log_gamma(0, (4, 1000, 3), 0.3)
FLAT = "unconstrained_parameter"


def error(result):
    """That of the mean of Gamma(3) variables."""
    return np.abs(weighted_mean(result, "g") - 3).max()


@pytest.mark.parametrize("d", [1, 4, 10])
def test_the_sample_matches_the_chain(d):
    x = log_gamma(d, (4, 1000, d), 0.5)[0]
    result = core.thin(x, 100, random_seed=0)
    for mean in (
        weighted_mean(az.thin_cube(idata_of({"x": x}), M=100, random_seed=0), "x"),
        result.weights @ x.reshape(-1, d)[result.indices],
    ):
        assert (np.abs(mean - x.mean((0, 1))) < 0.01 * x.std((0, 1))).all()


def test_draws_from_pymc_are_told_of_the_model_once():
    idata = container(posterior=dataset({"x": X}).assign_attrs(inference_library="pymc"))
    with pytest.warns(CubeThinWarning, match="pass model=") as seen:
        told = az.thin_cube(idata, random_seed=0)
    assert len(seen) == 1
    silent = az.thin_cube(idata, object(), control_variates="none", random_seed=0)
    np.testing.assert_array_equal(group(told)["x"], group(silent)["x"])


def test_reweighting_with_nothing_says_so():
    with pytest.warns(CubeThinWarning, match="all draws weigh the same"):
        reweight(idata_of({"x": X}))


def test_given_scores_do_what_they_do_on_arrays():
    idata = idata_of({"x": X, "g": np.exp(X), "gradient": S})
    expected = core.thin(X, 100, scores=S, weights="calibrated").estimate
    labelled = group(idata)["x"].copy(data=S).isel(x_dim_0=[2, 0, 1]).transpose()
    for scores in ({"x": S}, {"x": labelled}, {"x": "gradient"}, lambda p: {"x": 3 - p["g"]}):
        result = reweight(idata, scores=scores)
        np.testing.assert_allclose(weighted_mean(result, "x"), expected, atol=1e-9)
    thinned = az.thin_cube(idata, scores={"x": "gradient"}, random_seed=0)
    np.testing.assert_allclose(weighted_mean(thinned, "x"), LOG_GAMMA_MEAN, atol=0.003)


@pytest.mark.parametrize(("name", "scores"), [("g_log__", S), ("g", S), ("g", 2 / np.exp(X) - 1)])
def test_scores_of_the_unconstrained_posterior(name, scores):
    idata = idata_of({"g": np.exp(X)}, unconstrained_posterior=dataset({name: X}))
    assert error(reweight(idata, scores={name: scores})) < (1e-9 if scores is S else 0.01)


def test_a_function_sees_the_unconstrained_variables():
    idata = idata_of({"g": np.exp(X)}, unconstrained_posterior=dataset({"u": X}))
    assert error(reweight(idata, scores=lambda p: {"u": 3 - np.exp(p["u"])})) < 1e-9


def test_scores_of_some_variables_beside_conditional_means():
    idata = idata_of({"a": X[..., 0], "b": X[..., 1], "c": X[..., 2]})
    means = {"b": np.full(X.shape[:2], LOG_GAMMA_MEAN)}
    thinned = az.thin_cube(idata, scores={"a": S[..., 0]}, conditional_means=means, random_seed=0)
    found = raw_summary(thinned)["mean"]
    np.testing.assert_allclose(found, [LOG_GAMMA_MEAN] * 2 + [X[..., 2].mean()], atol=0.006)
    assert "conditional means of 'b'; scores of 'a'" in describe(thinned)


def test_wrong_scores_are_left_out():
    idata = idata_of({"a": X[..., 0], "b": X[..., 1]})
    with pytest.warns(CubeThinWarning, match="'b' do not have mean zero"):
        result = reweight(idata, scores={"a": S[..., 0], "b": 2 * S[..., 1]})
    assert weighted_mean(result, "a") == pytest.approx(LOG_GAMMA_MEAN, abs=0.003)
    assert "Left out: 'b' (their mean is not zero)" in describe(result)


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (S, "scores must be a non-empty mapping"),
        ({"y": S}, "no variable 'y'"),
        ({"x": S[:2]}, r"scores\['x'\] must be shaped like"),
    ],
)
def test_bad_scores(scores, message):
    with pytest.raises((TypeError, ValueError), match=message):
        az.thin_cube(idata_of({"x": X}), scores=scores)


def as_nutpie(labels, variables, **vectors):
    stats = dataset(vectors, dict.fromkeys(vectors, [FLAT]), {FLAT: labels})
    return idata_of(variables, sample_stats=stats.assign_attrs(inference_library="nutpie"))


@pytest.mark.parametrize("stored", [{}, {"unconstrained_draw": X}])
def test_stored_gradients_need_no_model(stored):
    labels = [f"g_log___{j}" for j in range(3)]
    result = reweight(as_nutpie(labels, {"g": np.exp(X)}, gradient=S, **stored))
    expected = reweight(idata_of({"x": X, "g": np.exp(X)}), scores={"x": S})
    xr.testing.assert_allclose(group(result)["cube_weight"], group(expected)["cube_weight"])


def test_a_stored_score_serves_even_if_its_transform_is_unknown():
    variables = {"x_1": X[..., 0], "p": special.expit(X[..., 1]), "g": np.exp(X[..., 2])}
    result = reweight(as_nutpie(["x_1", "p_logodds__", "g_interval__"], variables, gradient=S))
    assert error(result) < 1e-9
    assert weighted_mean(result, "x_1") == pytest.approx(LOG_GAMMA_MEAN, abs=0.001)
    assert "scores of 'x_1', 'p', 'g'" in describe(result)
