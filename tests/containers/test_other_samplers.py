"""Real runs of emcee and dynesty, and the forms of `log_density` and `sample_weights`."""

import arviz as az
import black_boxes
import emcee
import numpy as np
import pytest
import xarray as xr
from helpers import container, dataset, group, raw_summary
from scipy import special
from targets import log_gamma, nested_sample, normal_chains

from pymc_cubethin import CubeThinWarning, compare, describe, emulate, plot_thinned, reweight

pytestmark = pytest.mark.xdist_group("other samplers")
X, S = log_gamma(0, (4, 600, 2), 0.5)
LOG_P = (3 * X - np.exp(X)).sum(-1)
DRAWS = dataset({"a": X[..., 0], "b": X[..., 1]})


def kept(result):
    return group(result)["source_draw"].values.tolist()


@pytest.fixture(scope="module")
def from_emcee():
    box = black_boxes.box()
    sampler = emcee.EnsembleSampler(32, 3, box.log_p, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(box.start[:32], 700)
    return box, az.from_emcee(sampler, var_names=["a", "b", "c"])


def test_emcees_stored_density_is_used_and_its_walkers_raise_no_alarm(from_emcee):
    box, idata = from_emcee
    result = az.thin_cube(idata, random_seed=0)
    table = raw_summary(result)
    assert table["r_hat"].max() > 1.03
    assert np.abs((table["mean"] - box.mean) / box.sd).max() < 0.004
    assert (np.abs(table["mean"] - box.mean) < 2 * table["mcse_mean"]).all()
    assert "log density of 'a', 'b', 'c'" in describe(result)
    assert "Bounds that the draws press on: 4" in describe(result)
    assert "none" in describe(az.thin_cube(idata, control_variates="none")).split("\n")[1]


def test_a_slice_of_emcees_draws_keeps_its_density(from_emcee):
    _, idata = from_emcee
    posterior = group(idata).isel(draw=slice(100, None, 2))
    sliced = container(posterior=posterior, sample_stats=group(idata, "sample_stats"))
    assert "log density of" in describe(az.thin_cube(sliced, random_seed=0))


@pytest.mark.parametrize(("centre", "spread"), [(1.1, 1e-4), (-6, 1e-3), (0, 3)])
def test_an_ensembles_burn_in_is_cut_from_all_its_walkers(centre, spread):
    sampler = emcee.EnsembleSampler(32, 4, lambda x: (3 * x - np.exp(x)).sum(-1), vectorize=True)
    sampler.random_state = np.random.RandomState(1).get_state()
    sampler.run_mcmc(np.random.default_rng(1).normal(centre, spread, (32, 4)), 1000)
    result = az.thin_cube(az.from_emcee(sampler), random_seed=0)
    table = raw_summary(result)
    assert group(result).attrs["cube_burn_in"].min() > 30
    np.testing.assert_allclose(table["mean"], special.digamma(3), atol=0.002)
    np.testing.assert_allclose(table["sd"], special.polygamma(1, 3) ** 0.5, rtol=0.015)


def test_a_settled_ensemble_is_left_whole():
    for seed in range(10):
        x = normal_chains(seed, (32, 400, 3), 0.9)
        assert not az.thin_cube(dataset({"x": x}), M=5).attrs["cube_burn_in"].any()


def test_a_stuck_walker_is_still_noticed():
    x = normal_chains(0, (32, 300, 2), 0.9)
    x[5] = 6 + x[5] / 10
    with pytest.warns(CubeThinWarning, match="may have missed"):
        az.thin_cube(dataset({"x": x}))


def test_dynesty():
    posterior = black_boxes.mixed_log_gammas(2)
    x, log_p, weights = black_boxes.run_dynesty(posterior, 0, live=200)
    draws = xr.Dataset({"x": (("draw", "k"), x)})
    result = az.thin_cube(draws, log_density=log_p, sample_weights=weights, random_seed=0)
    table = raw_summary(result)
    np.testing.assert_allclose(table["mean"], posterior.mean, atol=0.003)
    np.testing.assert_allclose(table["sd"], posterior.sd, rtol=0.03)
    assert "in no order of time" in describe(result)


def test_every_form_of_the_density_gives_the_same_draws():
    labelled = dataset({"target": LOG_P})["target"]
    expected = az.thin_cube(DRAWS, log_density=LOG_P, random_seed=0)
    assert expected.attrs["cube_n_control_variates"] > 0
    for draws, options in [
        (DRAWS, {"log_density": labelled.transpose().isel(chain=[2, 0, 3, 1])}),
        (DRAWS, {"log_density": lambda p: labelled}),
        (DRAWS.chunk(chain=1, draw=250), {"log_density": labelled.chunk()}),
        (DRAWS.assign(target=labelled), {"log_density": "target"}),
        (container(posterior=DRAWS, sample_stats=labelled.to_dataset()), {"log_density": "target"}),
        (DRAWS.assign(c=DRAWS["a"] ** 2), {"log_density": LOG_P, "parameters": ["a", "b"]}),
    ]:
        result = az.thin_cube(draws, var_names=["a", "b"], random_seed=0, **options)
        assert kept(result) == kept(expected)


def test_the_density_of_other_coordinates_is_not_applied():
    stats = dataset({"lp": LOG_P}).assign_attrs(inference_library="cmdstanpy")
    from_stan = container(posterior=np.exp(DRAWS), sample_stats=stats)
    assert not group(az.thin_cube(from_stan)).attrs["cube_n_control_variates"]
    with_column = np.exp(DRAWS).assign(lp__=stats["lp"])
    for draws, log_density in [(from_stan, "lp"), (from_stan, LOG_P), (with_column, "lp__")]:
        with pytest.warns(CubeThinWarning, match="log_density .* includes their Jacobian"):
            result = az.thin_cube(draws, log_density=log_density)
        assert not group(result).attrs["cube_n_control_variates"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_density": "lnp"}, "log_density='lnp' names no variable"),
        ({"log_density": X}, "one number for each draw, but holds 2"),
        ({"sample_weights": LOG_P.T}, r"sample_weights .* \(4, 600\)"),
        ({"log_density": LOG_P, "parameters": "c"}, "parameters has 'c'"),
        ({"parameters": "a"}, "Pass log_density"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        az.thin_cube(DRAWS, **options)


def test_everything_refers_to_the_weighted_posterior(tmp_path):
    x, log_p, u = nested_sample(0)
    draws = dataset({"x": x[None], "w": u[None]})
    thinned = az.thin_cube(draws, sample_weights="w", random_seed=0)
    thinned.to_netcdf(tmp_path / "kept.nc", engine="h5netcdf")
    thinned = xr.load_dataset(tmp_path / "kept.nc", engine="h5netcdf")
    np.testing.assert_allclose(raw_summary(thinned, var_names="x")["sd"], 1, atol=0.08)

    table = compare(draws, thinned)
    assert (
        table.loc["cube thinning", "mean_error"]
        < 0.01
        < table.loc["plain thinning", "mean_error"]
        < 0.3
    )
    assert np.abs(plot_thinned(draws, thinned)[0].get_xlim()).max() < 5

    weighted = reweight(draws, sample_weights="w", log_density=log_p)
    np.testing.assert_allclose(raw_summary(weighted, var_names="x")["sd"], 1, atol=1e-3)
    for source, mean in ((draws, u @ x[:, 0] ** 2), (weighted, 1)):
        band = emulate(source, thinned, lambda p: p["x"].isel(x_dim_0=0) ** 2, random_seed=0)
        row = raw_summary(band).iloc[0]
        assert row["mean"] == pytest.approx(mean, abs=0.01)
        assert row["mcse_mean"] == pytest.approx(np.sqrt(2 * u @ u), rel=0.5)


def test_weights_on_dask_give_the_same_draws():
    x, log_p, u = nested_sample(1)
    draws = dataset({"x": x[None], "w": u[None], "lp": log_p[None]})
    options = {"sample_weights": "w", "log_density": "lp", "random_seed": 0}
    assert kept(az.thin_cube(draws.chunk(draw=700), **options)) == kept(
        az.thin_cube(draws, **options)
    )
