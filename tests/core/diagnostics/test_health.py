"""A bad run must not look better after thinning, and a healthy one must stay silent."""

import arviz as az
import numpy as np
import pytest
from helpers import container, dataset, group, idata_of, raw_summary
from targets import LOG_GAMMA_MEAN, log_gamma, normal_chains, student

from pymc_cubethin import CubeThinWarning, expectation, reweight
from pymc_cubethin.core._from_arrays import chains_of
from pymc_cubethin.core._options import Options
from pymc_cubethin.core._thin import weigh
from pymc_cubethin.core.diagnostics._autocorrelation import effective_sizes
from pymc_cubethin.core.weights._error_bars import estimate


def weighed(x, scores):
    options, notes = Options("auto"), []
    weighted = weigh(chains_of(x, options, scores=scores), options, notes)
    return estimate(weighted, notes), " ".join(notes)


@pytest.mark.parametrize(
    ("shape", "rho"),
    [((4, 1001, 3), 0.9), ((1, 9, 3), 0.5), ((2, 300, 3), -0.5), ((4, 500, 20), 0.999)],
)
def test_ess_is_arvizs(shape, rho):
    x = normal_chains(0, shape, rho)
    np.testing.assert_allclose(
        effective_sizes(1e9 + x).total, az.ess(dataset({"x": x}), method="mean")["x"], 1e-4
    )


def diverging(count):
    flags = np.zeros((4, 1000), dtype=bool)
    flags.flat[: 7 * count : 7] = True
    return {"sample_stats": dataset({"diverging": flags})}


Z = normal_chains(0)
BAD = {
    "it has 40 divergences.*target_accept": (Z, diverging(40)),
    "it has 2 divergences.*ESS is low": (normal_chains(0, rho=0.9), diverging(2)),
    "it has 1 divergence,.*ESS is low": (normal_chains(0, rho=0.9), diverging(1)),
    "R-hat is high.*longer": (Z + np.array([0.7, 0, 0, 0])[:, None, None], {}),
    "R-hat is high": (Z * np.array([3, 1, 1, 1])[:, None, None], {}),
    "ESS is low.*'x'": (normal_chains(0, rho=0.98), {}),
    "ESS is low": (normal_chains(0, (1, 2000, 1), 0.98), {}),
}


@pytest.mark.parametrize("sign", BAD)
@pytest.mark.parametrize("M", [100, None])
def test_a_bad_run_is_named_and_has_arvizs_error_bars_at_least(sign, M):
    x, groups = BAD[sign]
    idata = idata_of({"x": x}, **groups)
    options = {"control_variates": x - x.mean((0, 1))}  # they leave no residual at all
    with pytest.warns(CubeThinWarning, match=sign) as seen:
        result = az.thin_cube(idata, M=M, **options) if M else reweight(idata, **options)
    assert len(seen) == 1
    assert (raw_summary(result)["mcse_mean"] >= raw_summary(idata)["mcse_mean"]).all()


def test_a_stuck_start_that_is_cut_still_counts_in_a_bad_run():
    x = Z.copy()
    x[0, :150] = 12
    idata = idata_of({"x": x}, **diverging(150))
    with pytest.warns(CubeThinWarning, match="150 divergences"):
        result = reweight(idata, control_variates=Z)
    assert group(result).attrs["cube_burn_in"][0] >= 150
    assert (raw_summary(result)["mcse_mean"] >= raw_summary(idata)["mcse_mean"]).all()


def test_a_stray_divergence_in_a_good_run_is_not_an_alarm():
    result = reweight(idata_of({"x": Z}, **diverging(3)), control_variates=Z)
    assert (raw_summary(result)["mcse_mean"] < 1e-9).all()


@pytest.mark.parametrize(("target", "rho"), [(log_gamma, 0.9), (student, 0.0)])
def test_healthy_runs_are_silent(target, rho):
    assert sum(bool(weighed(*target(seed, (4, 1000, 2), rho))[1]) for seed in range(150)) <= 1


@pytest.mark.parametrize("rho", [0.95, 0.99])
def test_error_bars_cover_on_slow_chains(rho):
    found = [weighed(*log_gamma(seed, (4, 1000, 4), rho))[0] for seed in range(60)]
    assert np.mean([abs(e.mean - LOG_GAMMA_MEAN) < 1.96 * e.se for e in found]) >= 0.93


@pytest.mark.parametrize(("rho", "slow"), [(0.5, 0.5), (0.0, 0.9), (0.5, 0.98)])
def test_source_ess_is_that_of_the_slowest_of_many_coordinates(rho, slow):
    found = []
    for seed in range(8):
        x = normal_chains(seed, (4, 1000, 50), rho)
        x[..., 12] = normal_chains(100 + seed, (4, 1000), slow)
        found.append(weighed(x, None)[0].source_ess)
    assert 0.7 < np.mean(found) / (4000 * (1 - slow) / (1 + slow)) < 1.3


def test_a_mean_field_fit_is_found_from_its_draws():
    precision = np.linalg.inv([[1, 0.7], [0.7, 1]])
    x = normal_chains(0, (1, 4000, 2)) / np.sqrt(precision.diagonal())  # the optimal one
    estimates, notes = weighed(x, -x @ precision)
    assert "not draws of the posterior" in notes
    assert estimates.source_ess < 10


def test_a_gaussian_fit_to_a_skewed_posterior_is_found_from_its_draws():
    x = np.log(3) - 1 / 6 + normal_chains(0, (1, 4000, 1)) / np.sqrt(3)  # the optimal one
    estimates, notes = weighed(x, 3 - np.exp(x))
    assert "not draws of the posterior" in notes
    assert abs(estimates.mean - LOG_GAMMA_MEAN) < estimates.se


def test_the_groups_of_a_fit_mark_an_approximation():
    idata = container(posterior=dataset({"x": Z}), fit=dataset({"mean": Z[:1, :1]}))
    with pytest.warns(CubeThinWarning, match="not draws of the posterior.*'fit'"):
        thinned = az.thin_cube(idata, control_variates=Z)
    assert (az.summary(thinned)["ess_mean"] == 0).all()
    assert np.isinf(expectation(thinned, lambda posterior: posterior["x"]).se).all()
