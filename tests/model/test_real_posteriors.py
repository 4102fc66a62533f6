import arviz as az
import bambi
import forecasts
import numpy as np
import pandas as pd
import posteriors
import pymc as pm
import pytest
from helpers import dataset, group, raw_summary

from pymc_cubethin import emulate, expectation, reweight

REFERENCES = {
    "eight_schools": "eight_schools-eight_schools_noncentered",
    "kidiq": "kidiq-kidscore_interaction",
    "low_dim_gauss_mix": "low_dim_gauss_mix-low_dim_gauss_mix",
    "diamonds": "diamonds-diamonds",
}


@pytest.mark.parametrize("name", REFERENCES)
def test_stans_reference_draws(posteriordb, name):
    draws = forecasts.reference_draws(posteriordb, REFERENCES[name])
    if name == "eight_schools":
        draws["z"] = (draws["theta"] - draws["mu"][..., None]) / draws["tau"][..., None]
    posterior = dataset(draws)
    thinned = az.thin_cube(
        posterior.isel(chain=[0, 1, 2]), posteriors.build(posteriordb, name), random_seed=0
    )
    assert "score" in thinned.attrs["cube_control_variates"]
    over = ["chain", "draw"]
    miss = abs(thinned.mean(over) - posterior.mean(over)) / posterior.std(over)
    assert max(miss.max().values()) < 0.045  # the reference's own error is 0.01


@pytest.mark.parametrize(("name", "target"), [("lynx", 4000), ("garch", 50_000)])
def test_a_real_forecast(posteriordb, name, target):
    draws = {k: v[:4] for k, v in forecasts.reference_draws(posteriordb, name).items()}
    y = {"lynx": forecasts.lynx_and_hare, "garch": forecasts.volatility}[name](
        posteriordb, draws, None
    )
    thinned = az.thin_cube(dataset(draws), random_seed=0)
    runs = y[thinned["source_chain"], thinned["source_draw"]]
    ours = emulate(dataset(draws), thinned, runs, random_seed=0)["values"].values
    p = np.array([[0.055], [0.5], [0.945]])
    misses = (ours <= np.quantile(y, p[:, 0], axis=(0, 1))[:, None, None]).mean((1, 2)) - p
    assert 1 / np.mean(misses**2 / (p * (1 - p))) > target


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.filterwarnings("ignore:The control variates of|This trace may have missed")
@pytest.mark.parametrize("name", ["centered_eight", "non_centered_eight"])
def test_arvizs_eight_schools(name):
    idata = az.load_arviz_data(name)
    with pm.Model(coords={"school": group(idata)["school"].values}) as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
        if name == "centered_eight":
            theta = pm.Normal("theta", mu, tau, dims="school")
        else:
            theta = mu + tau * pm.Normal("theta_t", dims="school")
        y, sigma = [28.0, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]
        pm.Normal("obs", theta, sigma, observed=y, dims="school")
    table = raw_summary(az.thin_cube(idata, model, random_seed=0), var_names=["mu", "tau"])
    if name == "centered_eight":
        assert (table["mcse_mean"] >= raw_summary(idata).loc[table.index, "mcse_mean"]).all()
    plain = group(idata).isel(draw=slice(10, None, 20))
    exact = np.array([4.397, 3.598])  # by quadrature
    misses = np.array([plain["mu"].mean(), plain["tau"].mean()]) - exact
    assert np.linalg.norm(table["mean"] - exact) < np.linalg.norm(misses)


def test_bambi_with_a_predictor_far_from_zero():
    rng = np.random.default_rng(0)
    x = rng.normal(50, 1, 60)
    data = pd.DataFrame(
        {"x": x, "g": list("cab") * 20, "c": list("uuvw") * 15, "y": x + rng.normal(size=60)}
    )
    tight = bambi.Prior("Normal", mu=0, sigma=bambi.Prior("HalfNormal", sigma=0.01))
    model = bambi.Model("y ~ x + c + (x|g)", data, priors={"x|g": tight, "1|g": tight})
    model.set_alias({"sigma": "noise"})  # which renames the group effects' sigmas too
    with pytest.raises(ValueError, match="not built"):
        az.thin_cube(dataset({"x": np.ones((1, 200))}), model)
    # A seed does not fix the chain between machines, and at the default step one in four diverges.
    idata = model.fit(
        400, tune=300, chains=2, cores=1, target_accept=0.97, random_seed=1, progressbar=False
    )
    # The stored log density confirms every draw's reconstruction, or this would raise.
    assert {"lp", "logp"} & set(group(idata, "sample_stats"))
    ours, theirs = raw_summary(az.thin_cube(idata, model, random_seed=0)), raw_summary(idata)
    assert (
        abs(ours["mean"] - theirs["mean"]) < 4 * theirs["mcse_mean"] + 0.03 * theirs["sd"]
    ).all()
    assert ours.loc["Intercept", "mcse_mean"] < theirs.loc["Intercept", "mcse_mean"]
    with pytest.raises(ValueError, match="Pass the Bambi model itself"):
        reweight(idata, model.backend.model)

    thinned = az.thin_cube(idata, model, 20, random_seed=0)
    posterior = group(thinned)
    assert set(raw_summary(thinned).index) == set(theirs.index)
    assert posterior["cube_weight"].sum() == pytest.approx(1)
    for part in (posterior["x"], posterior[["x"]]):
        assert raw_summary(part).loc["x", "mcse_mean"] == pytest.approx(
            raw_summary(thinned).loc["x", "mcse_mean"], rel=1e-12
        )
    whole = group(reweight(idata, model))
    pd.testing.assert_frame_equal(raw_summary(whole[["x"]]), raw_summary(whole, var_names="x"))
    with pytest.raises(ValueError, match="'cube_weight' was dropped"):
        az.summary(whole["x"])

    model.predict(thinned, kind="response")
    mean, se = expectation(thinned, thinned.posterior_predictive)
    assert (abs(mean["y"] - x) < 4 * se["y"] + 1).all()
    model.compute_log_likelihood(thinned)
    assert len(raw_summary(thinned, group="log_likelihood", kind="stats")) == 60
    predicted = bambi.interpret.predictions(model, thinned, conditional={"x": [50.0]})
    assert np.ravel(getattr(predicted, "summary", predicted)["estimate"]) == pytest.approx(
        50, abs=1
    )
