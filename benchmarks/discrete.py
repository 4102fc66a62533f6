"""What derived conditional means gain over scores alone, on chains from PyMC's own samplers.

python benchmarks/discrete.py

The data are made up. The truth is exact for the change point. For the others it is the mean over
all runs of the better estimate.
"""

import logging
import warnings
from functools import partial
from unittest import mock

import arviz as az
import numpy as np
import pymc as pm
from caching import cached
from scipy.special import gammaln, softmax

import pymc_cubethin

RNG = np.random.default_rng(0)
DESIGN = RNG.normal(size=(50, 10))
RESPONSE = DESIGN[:, :5] @ [1, -0.5, 0.35, 0.25, 0.15] + RNG.normal(size=50)
YEARS = np.arange(100)
COUNTS = RNG.poisson(np.where(YEARS < 40, 3.0, 1.2))
POINTS = RNG.normal(np.array([-2.5, 0, 2.5])[RNG.choice(3, 150, p=[0.3, 0.3, 0.4])])


def spike_and_slab():
    included = pm.Bernoulli("included", 0.5, shape=DESIGN.shape[1])
    effect = pm.Normal("effect", shape=DESIGN.shape[1])
    pm.Normal("y", DESIGN @ (included * effect), pm.HalfNormal("sigma", 2), observed=RESPONSE)
    return ["included"]


def change_point():
    year = pm.DiscreteUniform("year", 0, len(YEARS) - 1)
    early, late = pm.Exponential("early", 1), pm.Exponential("late", 1)
    pm.Poisson("count", pm.math.switch(year > YEARS, early, late), observed=COUNTS)
    return ["year"]


def mixture():
    weights, centres = pm.Dirichlet("weights", np.full(3, 5)), pm.Normal("centres", [-3, 0, 3], 0.7)
    label = pm.Categorical("label", weights, shape=len(POINTS))
    pm.Normal("y", centres[label], pm.LogNormal("sigma", 0, 0.3), observed=POINTS)
    return ["weights", "centres", "sigma"]


def exact_year():
    before = np.append(0, COUNTS.cumsum()[:-1])
    sides = [(before, YEARS), (COUNTS.sum() - before, len(YEARS) - YEARS)]
    return softmax(sum(gammaln(1 + n) - (1 + n) * np.log(1 + t) for n, t in sides)) @ YEARS


def sample(model, seed):
    options = {"chains": 4, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    return pm.sample(1000, tune=300, model=model, random_seed=seed, **options)


def measure(build, runs):
    with pm.Model() as model:
        names = build()
    tables, alarms = [], 0
    for seed in range(runs):
        idata = cached(f"{build.__name__}-{seed}", partial(sample, model, seed))
        with warnings.catch_warnings(record=True, action="always") as caught:
            both = pymc_cubethin.reweight(idata, model, progressbar=False)
            with mock.patch(
                "pymc_cubethin.pipeline._matching.MatchedModel.derive", return_value=[]
            ):
                alone = pymc_cubethin.reweight(idata, model, progressbar=False)
        alarms += any("mean zero" in str(warning.message) for warning in caught)
        found = [az.summary(result, var_names=names, round_to="none") for result in (alone, both)]
        tables.append([table[["mean", "sd", "mcse_mean"]].to_numpy().T for table in found])
    mean, sd, mcse = np.moveaxis(tables, 2, 0)
    varies, exact = sd.min((0, 1)) > 0.05 * sd.max(), build is change_point
    miss = (mean - (exact_year() if exact else mean[:, 1].mean(0)))[..., varies]
    miss = miss * (1 if exact else np.sqrt([[1], [runs / (runs - 1)]]))
    alone, both = 1 / np.mean((miss / sd.mean((0, 1))[varies]) ** 2, (0, 2))
    covered = np.mean(np.abs(miss) < 1.96 * mcse[..., varies], (0, 2))[1]
    cells = (f"{float(f'{value:.2g}'):,.0f}" for value in (alone, both))
    case = f"{build.__name__}: {', '.join(names)}"
    print(
        f"| {case} | {' | '.join(cells)} | {both / alone:,.1f}× | {covered:.0%} | {alarms} |",
        flush=True,
    )


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    print("| Model: quantity | scores | and derived means | gain | coverage | false alarms |")
    print("|---|---:|---:|---:|---:|---:|")
    for build, runs in (spike_and_slab, 12), (change_point, 12), (mixture, 6):  # slow to sample
        measure(build, runs)
