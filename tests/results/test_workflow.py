import arviz as az
import numpy as np
import pytest
import xarray as xr
from helpers import (
    container,
    gaussian_run,
    group,
    idata_of,
    raw_summary,
    signed_result,
    weighted_mean,
)
from targets import normal_chains

from pymc_cubethin import CubeThinWarning, compare, core, expectation, reweight

IDATA, SCORES = gaussian_run()


@pytest.fixture(scope="module")
def signed():
    with pytest.warns(CubeThinWarning):
        return signed_result()[1]


def test_reweight_stores_the_regression_weights():
    result = group(reweight(IDATA, control_variates=SCORES, burn_in=100))
    weights = result["cube_weight"].values.reshape(4, 500)
    assert not weights[:, :100].any()
    expected = core.regression_weights(SCORES[:, 100:].reshape(-1, 4))
    np.testing.assert_allclose(weights[:, 100:].ravel(), expected)
    np.testing.assert_array_equal(result["mu"].values.reshape(4, 500), group(IDATA)["mu"])
    np.testing.assert_allclose(raw_summary(result)["mean"], [0, 1, 1, 1], atol=1e-10)


@pytest.mark.parametrize("name", ["posterior_predictive", "predictions", "log_likelihood"])
def test_later_groups_take_the_posteriors_weights_by_label(signed, name):
    later = group(signed)[["mu"]].reset_coords(drop=True).drop_attrs()
    both = container(posterior=group(signed), **{name: later.isel(draw=slice(None, None, -1))})
    found = raw_summary(both, group=name).loc["mu", "mean"]
    assert found == pytest.approx(weighted_mean(signed, "mu"))
    stale = container(posterior=group(signed), **{name: group(IDATA)})
    with pytest.raises(ValueError, match="draws that the weighted posterior does not"):
        az.summary(stale, group=name)


def test_expectation_takes_every_form(signed):
    theta = group(signed)["theta"]
    expected = weighted_mean(signed, "theta")
    bare = theta.reset_coords(drop=True)
    forms = [
        theta.values,
        theta.values[0].tolist(),
        theta,
        bare.T.isel(draw=slice(None, None, -1)),
        bare.isel(chain=0),
        az.extract(signed)["theta"],
        lambda posterior: posterior["theta"],
    ]
    for values in forms:
        mean, se = expectation(signed, values)
        np.testing.assert_allclose(mean, expected)
        np.testing.assert_allclose(se, expectation(signed, theta).se)
    np.testing.assert_allclose(expectation(az.extract(signed), theta).mean, expected)
    with pytest.warns(CubeThinWarning, match="NaN at some draws"):
        assert np.isnan(expectation(signed, np.ma.masked_greater(theta.values, 1)).mean).all()
    labelled = expectation(signed, signed.posterior)
    assert isinstance(labelled.mean, xr.Dataset)
    assert labelled.se["theta"]["school"].values.tolist() == ["b", "c", "a"]
    assert isinstance(expectation(signed, theta.values[0, :, 0]).mean, float)


@pytest.mark.filterwarnings("ignore:This trace may have missed")
def test_expectation_covers_even_a_noisy_simulator():
    covered = []
    for seed in range(40):
        z = normal_chains(seed, (2, 300, 2), rho=0.8)
        thinned = az.thin_cube(idata_of({"z": z}), M=60, control_variates=z, random_seed=seed)
        kept = group(thinned)["z"].values[0]
        noise = np.random.default_rng(seed).normal(0, 3, (60, 4))
        mean, se = expectation(thinned, np.hstack([np.cos(kept), kept[:, :1] + noise]))
        covered.append(np.abs(mean - [*[np.exp(-0.5)] * 2, 0, 0, 0, 0]) < 1.96 * se)
    assert np.mean(np.array(covered)[:, :2]) >= 0.93
    assert np.mean(np.array(covered)[:, 2:]) >= 0.93


def test_expectation_refuses_other_draws(signed):
    with pytest.raises(ValueError, match="each of the 60 kept draws"):
        expectation(signed, np.ones(59))
    with pytest.raises(ValueError, match="draws that the weighted posterior does not"):
        expectation(signed, group(IDATA)["mu"])
    other = az.thin_cube(IDATA, M=60, control_variates=SCORES, random_seed=0)
    with pytest.raises(ValueError, match="comes from other draws"):
        expectation(signed, group(other)["mu"])
    with pytest.raises(ValueError, match="no weights"):
        expectation(IDATA, np.ones(2000))


def test_compare():
    thinned = az.thin_cube(IDATA, control_variates=SCORES, random_seed=0)
    table = compare(IDATA, thinned)
    assert (table.loc["cube thinning"] < table.loc["plain thinning"]).all()
    mu = group(IDATA)["mu"].values.ravel()
    found = compare(IDATA, thinned, var_names="mu")["mean_error"]
    misses = np.array([weighted_mean(thinned, "mu"), mu[10::20].mean()]) - mu.mean()
    np.testing.assert_allclose(found, np.abs(misses) / mu.std(ddof=1))
    with pytest.raises(ValueError, match="not made from this idata"):
        compare(gaussian_run(seed=5)[0], thinned)
