"""Forecast an epidemic from 100 posterior draws, when each simulation is expensive.

The data are made up: two weeks of case counts, and the lengths of 30 infections.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_cubethin

rng = np.random.default_rng(1)
DAYS = np.arange(14)
CASES, DURATIONS = rng.poisson(2 * np.exp(0.2 * DAYS)), rng.exponential(5, 30)
OUTCOMES = ["peak share infectious", "share ever infected", "share infectious on day 40"]


def simulate(growth, recovery):
    """Run an SIR epidemic for each draw. Imagine that each one takes an hour."""
    susceptible, infectious = np.ones_like(growth), np.full_like(growth, 1e-4)
    peak = infectious
    for step in range(800):  # quarter days
        infected = (growth + recovery) * susceptible * infectious / 4
        susceptible, infectious = susceptible - infected, infectious * (1 - recovery / 4) + infected
        peak = np.maximum(peak, infectious)
        if step == 160:
            on_day_40 = infectious
    return np.stack([peak, 1 - susceptible, on_day_40], axis=-1)


def exact_forecast():
    """With two parameters, a grid gives the posterior mean and sd to compare with."""
    growth, recovery = np.meshgrid(np.linspace(0.13, 0.27, 80), np.linspace(0.03, 0.6, 160))
    logp = stats.poisson.logpmf(CASES, 2 * np.exp(growth[..., None] * DAYS)).sum(-1)
    logp += stats.expon.logpdf(DURATIONS, scale=1 / recovery[..., None]).sum(-1)
    logp += stats.halfnorm.logpdf(growth) + stats.halfnorm.logpdf(recovery)
    weights, outcomes = np.exp(logp - logp.max()).ravel(), simulate(growth, recovery).reshape(-1, 3)
    mean = np.average(outcomes, 0, weights)
    return mean, np.sqrt(np.average((outcomes - mean) ** 2, 0, weights))


def forecast(posterior):
    return simulate(posterior["growth"].values, posterior["recovery"].values)


if __name__ == "__main__":
    with pm.Model() as model:
        growth, recovery = pm.HalfNormal("growth"), pm.HalfNormal("recovery")
        pm.Poisson("cases", 2 * pm.math.exp(growth * DAYS), observed=CASES)
        pm.Exponential("durations", recovery, observed=DURATIONS)
        idata = pm.sample(1000, chains=4, random_seed=1)

    thinned = az.thin_cube(idata, model, 100, random_seed=1)
    everything = forecast(idata.posterior)
    estimates = {
        "every 40th draw": everything[:, ::40].mean((0, 1)),
        "all 4000 draws": everything.mean((0, 1)),
        "100 cube-thinned draws": pymc_cubethin.expectation(thinned, forecast).mean,
    }
    mean, sd = exact_forecast()
    errors = pd.DataFrame({k: abs(v - mean) / sd for k, v in estimates.items()}, OUTCOMES)
    print("\nError of the forecast's mean, in posterior sd:")
    print(errors.round(4).to_string())
