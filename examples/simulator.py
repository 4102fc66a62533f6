"""Forecast an epidemic, with its band, from 100 runs of a costly simulator.

The data are made up: two weeks of case counts, and the lengths of 30 infections.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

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


def forecast(posterior):
    outcomes = simulate(posterior["growth"].values, posterior["recovery"].values)
    return xr.DataArray(outcomes, {"outcome": OUTCOMES}, ["chain", "draw", "outcome"], "epidemic")


def band(sample):
    return sample.quantile([0.055, 0.945], ["chain", "draw"])


if __name__ == "__main__":
    with pm.Model() as model:
        growth, recovery = pm.HalfNormal("growth"), pm.HalfNormal("recovery")
        pm.Poisson("cases", 2 * pm.math.exp(growth * DAYS), observed=CASES)
        pm.Exponential("durations", recovery, observed=DURATIONS)
        idata = pm.sample(1000, chains=4, random_seed=1)

    thinned = az.thin_cube(idata, model, 100, random_seed=1)
    runs = forecast(thinned.posterior)  # 100 simulations
    emulated = pymc_cubethin.emulate(idata, thinned, runs, random_seed=1)
    print(pymc_cubethin.describe(emulated))
    print(az.summary(emulated, round_to=4).to_string())

    # Here we can afford all 4000, to see how close each way comes.
    everything = forecast(idata.posterior)
    samples = {
        "every 40th draw": everything[:, ::40],
        "100 kept runs": runs,
        "emulated from those": emulated["epidemic"],
    }
    exact, sd = band(everything), everything.std(["chain", "draw"])
    misses = {
        name: abs(band(sample) - exact).max("quantile") / sd for name, sample in samples.items()
    }
    errors = pd.DataFrame(misses, OUTCOMES)
    print("\nError of the forecast's 89% band, in posterior sd:")
    print(errors.round(4).to_string())
