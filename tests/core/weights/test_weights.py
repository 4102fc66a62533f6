import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from targets import log_gamma

from pymc_cubethin.core import regression_weights
from pymc_cubethin.core._chains import Chunk
from pymc_cubethin.core._from_arrays import chains_of
from pymc_cubethin.core._options import Options
from pymc_cubethin.core._thin import weigh
from pymc_cubethin.core.control_variates._basis import Basis
from pymc_cubethin.core.control_variates._nested import NESTED


def weighting(x, scores=None, control_variates="auto", weights="signed"):
    options = Options.checked(control_variates, weights, 0, x.shape[-2])
    return weigh(
        chains_of(x, options, scores=scores, control_variates=control_variates), options, []
    )


@pytest.mark.parametrize("name", ["full", "auto"])
def test_weights_recover_a_gaussian_exactly(name):
    rng = np.random.default_rng(0)
    mean, root = np.array([1e3, -2, 0]), rng.normal(size=(3, 3))
    x = mean + rng.normal(size=(600, 3)) @ root
    covariance = root.T @ root
    w = weighting(x, np.linalg.solve(covariance, (mean - x).T).T, name).weights
    np.testing.assert_allclose(w @ x, mean, atol=1e-8)
    np.testing.assert_allclose(((x - mean).T * w) @ (x - mean), covariance, atol=1e-8)


@pytest.mark.parametrize("name", ["score", "diagonal", "full"])
def test_named_sets_are_the_papers(name):
    x, s = (a.reshape(-1, 3) for a in log_gamma(1, (2, 700, 3)))
    products = np.eye(3) + x[:, :, None] * s[:, None]
    h = {"score": [], "diagonal": [1 + x * s], "full": [products.reshape(-1, 9)]}[name]
    design = np.hstack([np.ones((len(x), 1)), s, *h])
    expected = design @ np.linalg.inv(design.T @ design)[0]
    np.testing.assert_allclose(weighting(x, s, name).weights, expected, atol=1e-12)


def test_every_family_has_mean_zero():
    x, s = (a[0] for a in log_gamma(2, (1, 100_000, 3)))
    mix = np.array([[1, 0.8, 0], [0, 1, -0.5], [0.3, 0, 1]])
    chunk = Chunk(x @ mix, s @ np.linalg.inv(mix).T, x[:, :0], np.arange(len(x)) >= 50_000)
    h = Basis.fitted(chunk[::50], np.arange(0), np.arange(3), (*NESTED, "products"))(chunk)
    assert np.abs(h.mean(0) / h.std(0)).max() * np.sqrt(len(h)) < 4


@given(st.integers(0, 2**32), st.integers(20, 300), st.integers(1, 6), st.integers(-150, 150))
def test_weights_survive_collinear_constant_and_scaled_columns(seed, n, j, exponent):
    rng = np.random.default_rng(seed)
    h = rng.normal(size=(n, j))
    w = regression_weights(h)
    assert w.sum() == pytest.approx(1)
    np.testing.assert_allclose(w @ h, 0, atol=1e-10)
    messy = np.column_stack([np.zeros(n), h * 10.0**exponent, h.sum(1), h[:, 0], np.full(n, 0.1)])
    np.testing.assert_allclose(regression_weights(messy), w, atol=1e-9)


def test_too_many_columns_are_refused():
    with pytest.raises(ValueError, match="too many"):
        regression_weights(np.random.default_rng(0).normal(size=(5, 8)))


def test_positive_weights_are_the_closest_that_meet_the_constraints():
    h = np.random.default_rng(3).normal(0.8, 1, (60, 2))
    assert regression_weights(h).min() < 0
    w = weighting(h, None, h, "positive").weights
    best = minimize(
        lambda v: v @ v,
        np.full(60, 1 / 60),
        jac=lambda v: 2 * v,
        bounds=[(0, 1)] * 60,
        constraints={"type": "eq", "fun": lambda v: [v.sum() - 1, *(v @ h)]},
        tol=1e-14,
    )
    np.testing.assert_allclose(w, best.x, atol=1e-6)


def test_positive_weights_are_the_regressions_when_those_are_positive():
    h = np.random.default_rng(4).normal(size=(500, 3))
    np.testing.assert_allclose(weighting(h, None, h, "positive").weights, regression_weights(h))


def test_no_positive_weights():
    h = np.random.default_rng(5).uniform(0.1, 1, (200, 2))
    with pytest.raises(ValueError, match="No non-negative weights"):
        weighting(h, None, h, "positive")
