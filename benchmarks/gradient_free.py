"""Effective draws on means with no gradient, on real runs of emcee and dynesty.

python benchmarks/gradient_free.py POSTERIORDB SIMULATORS

Effective draws is 1 / (mean squared error) of the standardised means over independent runs. The
runs are cached.
"""

import argparse
import itertools
import time
import warnings
from functools import partial
from pathlib import Path

import black_boxes
import forecasts
import numpy as np
import pandas as pd
import posteriors
from caching import cached
from scipy import stats
from stein_thinning.thinning import thin_gf

from pymc_cubethin import core

M = 100


def cases(root):
    """Return the posteriors that emcee samples, each with its options."""
    data = partial(posteriors.read, root, "data/data")
    reference = forecasts.reference_draws(root, "lynx")
    lynx = np.concatenate([reference[key] for key in ("theta", "z_init", "sigma")], -1)
    return {
        "kidiq": black_boxes.kidiq(data("kidiq")),
        "lynx and hare": black_boxes.lynx_and_hare(data("hudson_lynx_hare"), lynx.reshape(-1, 8)),
        "eight schools": black_boxes.eight_schools(data("eight_schools")),
        "normals in a box": black_boxes.box(),
    }


def systematic(x, weights, seed):
    points = (np.arange(M) + np.random.default_rng(seed).random()) / M
    return x[np.searchsorted(weights.cumsum() / weights.sum(), points)].mean(0)


def gradient_free_stein(x, log_p, weights):
    """Return the mean of `thin_gf`'s sample for each of 24 settings.

    It gets whitened draws, with the positive ones logged or not, and a fitted normal or Student
    auxiliary distribution. It prefers the draws where q / p is least, so the range of that is
    capped. It has no weights, so it gets a resample.
    """
    rows = np.searchsorted(weights.cumsum() / weights.sum(), np.arange(0.5, 4000) / 4000)
    x, d = x[rows], x.shape[1]
    positive = x.min(0) > 0
    means = []
    for logged in (np.zeros(d, bool), positive):
        t = np.where(logged, np.log(np.abs(x)), x)
        log_p_of_t = log_p[rows] + t[:, logged].sum(1)
        z = (t - t.mean(0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(t.T))).T
        squares = (z * z).sum(1)
        normal = -squares / 2, -z
        student = -(8 + d) / 2 * np.log1p(squares / 8), -(8 + d) * z / (8 + squares[:, None])
        settings = itertools.product((normal, student), ("id", "med"), (0.01, 1, None))
        for (log_q, score), kernel, cap in settings:
            options = {"standardize": False, "preconditioner": kernel, "range_cap": cap}
            with warnings.catch_warnings(action="ignore"):
                means.append(x[thin_gf(z, log_p_of_t, log_q, score, M, **options)].mean(0))
    return means


def ours(draws, seed, **options):
    """Return the kept draws' mean, its error bar, and whether the call warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = core.thin(draws, M, random_seed=seed, **options)
    kept = draws.reshape(-1, draws.shape[-1])[result.indices]
    return result.weights @ kept, result.mcse, bool(caught)


def report(name, mean, sd, runs, use_density=True, peers=True):
    """Print a row. Each run is (draws, log density, weights or None)."""
    found = {"all": [], "systematic": [], "thin_gf": [], "ours": []}
    covered, warned = [], []
    for seed, (draws, log_p, weights) in enumerate(runs):
        x = draws.reshape(-1, len(mean))
        u = np.ones(len(x)) if weights is None else weights
        options = {"log_density": log_p if use_density else None, "sample_weights": weights}
        estimate, mcse, warning = ours(draws, seed, **options)
        found["all"].append(np.average(x, 0, u))
        found["systematic"].append(systematic(x, u, seed))
        found["ours"].append(estimate)
        if peers and use_density and seed < 8:
            found["thin_gf"].append(gradient_free_stein(x, log_p.ravel(), u))
        covered.append(np.abs(estimate - mean) < 1.96 * mcse)
        warned.append(warning)
    cells = []
    for estimates in found.values():
        errors = (((estimates - mean) / sd) ** 2).mean((0, -1)) if estimates else None
        cells.append("" if errors is None else f"{float(f'{1 / errors.min():.2g}'):,.0f}")
    print(f"| {name} | {' | '.join(cells)} | {np.mean(covered):.0%} | {np.mean(warned):.0%} |")


def hymod(root):
    """There is one run, so each half of its walkers is judged against the other's plain mean."""
    table = pd.read_csv(root / "hymod-parameters.csv.gz", index_col=["chain", "draw"]).sort_index()
    values = table.to_numpy().reshape(32, -1, table.shape[1])
    x, log_p = values[..., :-1], values[..., -1]
    sd = x.std((0, 1))
    halves = np.s_[:16], np.s_[16:]
    plain = [x[half].mean((0, 1)) for half in halves]
    thinned = [ours(x[half], 0, log_density=log_p[half])[0] for half in halves]
    for name, (first, second) in (("all draws", plain), ("ours", thinned)):
        print(f"HYMOD, {name}: a half is worth {2 / np.mean(((first - second) / sd) ** 2):,.0f}")
    chain, kept = (ours(x, 0, log_density=density)[1] for density in (None, log_p))
    worth = [1 / np.mean((mcse / sd) ** 2) for mcse in (chain, kept)]
    print(
        "HYMOD, whole, by the error bars: {:,.0f} without the density, {:,.0f} with.".format(*worth)
    )


def cost():
    g = stats.gamma(3).rvs((32, 500, 8), random_state=0)
    options = {"scores": 3 - g}, {"log_density": (3 * np.log(g) - g).sum(-1)}
    times = np.zeros((5, 2))
    for k in np.ndindex(times.shape):
        start = time.perf_counter()
        core.thin(np.log(g), M, **options[k[1]])
        times[k] = time.perf_counter() - start
    print("N=16,000, d=8: {:.2f} s with scores, {:.2f} s with the density.".format(*times.min(0)))


def emcee_runs(name, posterior, count):
    def run(seed):
        return cached(f"emcee {name} {seed}", lambda: black_boxes.run_emcee(posterior, seed))

    return [(*run(seed), None) for seed in range(count)]


def dynesty_runs(posterior, count):
    run = partial(black_boxes.run_dynesty, posterior)
    return [cached(f"dynesty {seed}", partial(run, seed)) for seed in range(count)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriordb", type=Path)
    parser.add_argument("simulators", type=Path)
    parser.add_argument("--runs", type=int, default=30)
    arguments = parser.parse_args()
    print("| Posterior | all draws | systematic | `thin_gf` | ours | coverage | warned |")
    print("|---|" + "---:|" * 6)
    for name, posterior in cases(arguments.posteriordb).items():
        report(name, posterior.mean, posterior.sd, emcee_runs(name, posterior, arguments.runs))
    posterior = black_boxes.mixed_log_gammas()
    runs = dynesty_runs(posterior, arguments.runs)
    report("log-gammas, by dynesty", posterior.mean, posterior.sd, runs)
    report("the same, weights alone", posterior.mean, posterior.sd, runs, use_density=False)
    hymod(arguments.simulators)
    cost()
