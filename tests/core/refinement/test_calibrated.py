"""Unequal weights, and the higher sets of control variates that they can carry."""

from itertools import combinations_with_replacement

import arviz as az
import numpy as np
import pytest
from calibrated import effective_draws
from helpers import group, idata_of, raw_summary
from hypothesis import given
from hypothesis import strategies as st
from targets import LOG_GAMMA_MEAN, kept_mean, log_gamma, normal_chains, student

from pymc_cubethin import core, reweight
from pymc_cubethin.core.control_variates._polynomials import stein_monomials
from pymc_cubethin.core.refinement._calibrated import KISH, calibrated


def test_the_stein_operator_by_finite_differences():
    u, s = np.random.default_rng(0).normal(size=(2, 3, 1))
    steps = 1e-3 * np.eye(3)[:, :, None]
    for degree, images in zip(range(1, 5), stein_monomials(u, s), strict=False):
        for factors, found in zip(
            combinations_with_replacement(range(3), degree), images, strict=True
        ):
            up, at, down = ((u + k * steps)[:, factors, 0].prod(1) for k in (1, 0, -1))
            exact = (up - 2 * at + down).sum() / 1e-6 + (up - down) @ s[:, 0] / 2e-3
            assert found[0] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(("name", "degree", "size"), [("cubic", 3, 9), ("quartic", 4, 14)])
def test_polynomials_of_a_gaussian_are_exact(name, degree, size):
    z = normal_chains(0, (2, 300, 2))
    x, s = z @ [[1, 0.9], [0, 0.1]], -z @ np.linalg.inv([[1, 0.9], [0, 0.1]]).T
    result = reweight(idata_of({"x": x, "p": z**degree}), scores={"x": s}, control_variates=name)
    assert group(result).attrs["cube_n_control_variates"] == size
    np.testing.assert_allclose(
        group(result)["p"].attrs["cube_estimate"], 3 * (degree == 4), atol=1e-8
    )


def test_auto_climbs_higher_only_for_unequal_weights():
    x, s = log_gamma(0)
    assert "quadratic" not in core.thin(x, 100, scores=s).control_variates
    assert "powers" in core.thin(x, 100, scores=s, weights="calibrated").control_variates
    assert (
        "powers"
        in reweight(group(idata_of({"x": x})), scores={"x": s}).attrs["cube_control_variates"]
    )


def test_moments_gain_and_quantiles_hold():
    equal, ours = (effective_draws(4, 1.0, 6, weights=w) for w in ("signed", "calibrated"))
    assert (ours > [5e8, 5e6, 0.7 * equal[2]]).all()


@pytest.mark.parametrize("target", [log_gamma, student])
def test_error_bars_cover(target):
    truth, covered = LOG_GAMMA_MEAN * (target is log_gamma), []
    for seed in range(20):
        x, s = target(seed, (4, 500, 3), 0.3)
        result = core.thin(x, 50, scores=s, weights="calibrated", random_seed=seed)
        covered.append(np.abs(kept_mean(result, x) - truth) < 1.96 * result.mcse)
    assert np.mean(covered) >= 0.9


def test_error_bars_cover_on_heavy_tails():
    covered = []
    for seed in range(30):
        x = np.random.default_rng(seed).standard_t(3, (4, 1000))
        result = reweight(idata_of({"x": x, "size": np.abs(x)}), scores={"x": -4 * x / (3 + x * x)})
        attrs = group(result)["size"].attrs
        covered.append(abs(attrs["cube_estimate"] - 12**0.5 / np.pi) < 1.96 * attrs["cube_se"])
    assert np.mean(covered) >= 0.9


@given(st.integers(1, 40), st.integers(0, 60), st.integers(0, 99))
def test_the_weights_stay_a_positive_even_distribution(M, F, seed):
    rng = np.random.default_rng(seed)
    features, target, equal = rng.normal(size=(F, M)), rng.normal(0, 0.1, F), np.full(M, 1 / M)
    w = calibrated(equal, features, target, np.full(F, 1e4))
    assert w.sum() == pytest.approx(1)
    assert w.min() > 0
    assert 1 / (w @ w) >= KISH * M - 1e-9
    assert (
        np.linalg.norm(features @ w - target) <= np.linalg.norm(features @ equal - target) + 1e-12
    )


@pytest.mark.parametrize("refine", [True, False])
def test_the_summary_uses_them(refine):
    x = normal_chains(0)
    options = {"scores": {"x": -x}, "weights": "calibrated"}
    table = raw_summary(az.thin_cube(idata_of({"x": x}), refine=refine, random_seed=0, **options))
    np.testing.assert_allclose(table["mean"], 0, atol=1e-5)
    with pytest.raises(ValueError, match="weights must be one of 'signed', 'positive';"):
        reweight(idata_of({"x": x}), **options)
