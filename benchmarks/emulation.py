"""Forecast bands from 100 runs, against running every draw.

python benchmarks/emulation.py POSTERIORDB SIMULATORS [--figure docs/figures/band.png]

Every case is a table of draws and a table of runs, and is thinned without control variates.
"""

import argparse
import itertools
import time
import tracemalloc
import warnings
from functools import partial

import forecasts
import numpy as np
import pandas as pd
import simulators
from pictures import first_example
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

import pymc_cubethin

M = 100
RANDOM_SAMPLES = 30  # in each repeat; they cost nothing
LEVELS = [0.055, 0.5, 0.945]
METHODS = ["at random", "kept runs", "scikit-learn", "`emulate`"]


def forecast(root, posterior, function, n_chains=4):
    """Return some of Stan's ten reference chains, and a function of them."""
    draws = {name: a[:n_chains] for name, a in forecasts.reference_draws(root, posterior).items()}
    index = pd.MultiIndex.from_product([range(n_chains), range(1000)], names=["chain", "draw"])
    x = np.hstack([a.reshape(len(index), -1) for a in draws.values()])
    y = function(root, draws, np.random.default_rng(0)).reshape(len(index), -1)
    return pd.DataFrame(x, index).add_prefix("x"), pd.DataFrame(y, index).add_prefix("y")


def gaussian_process(x, y, rows, rng):
    """Return scikit-learn's predictions, in the best of four settings by marginal likelihood.

    It has a length scale for each input. Inputs are standardised or whitened, and outputs plain or
    logged. The bound on the length scales keeps the optimiser from collapsing. It comes back twice:
    as it is, and with its own predictive noise added.
    """
    plain = (x - x.mean(0)) / x.std(0)
    variances, axes = np.linalg.eigh(np.cov(plain.T))
    white = (plain @ axes / np.sqrt(variances.clip(1e-300)))[:, variances > 1e-8]
    best = -np.inf, None
    for z, logged in itertools.product((plain, white), (False, True)[: 1 + (y[rows].min() > 0)]):
        t = np.log(y[rows]) if logged else y[rows]
        lengths = RBF(np.full(z.shape[1], 2 * np.sqrt(z.shape[1])), (1, 1e4))
        kernel = ConstantKernel() * lengths + WhiteKernel(1e-2, (1e-9, 10))
        fitted = GaussianProcessRegressor(kernel, normalize_y=True).fit(z[rows], t)
        jacobian = len(t) * np.log(t.std(0) + 1e-300).sum() + logged * t.sum()
        evidence = fitted.log_marginal_likelihood_value_ - jacobian
        if evidence > best[0]:
            mean, sd = fitted.predict(z, return_std=True)
            both = np.array([mean, rng.normal(mean, sd)])
            best = evidence, np.exp(both) if logged else both
    return best[1]


def half_of(draws, rng):
    """Return half of the chains, or of the rows if they are not chains."""
    if "chain" not in draws.index.names:
        return draws[rng.permutation(len(draws)) < len(draws) // 2]
    chains = draws.index.get_level_values("chain")
    return draws[chains.isin(rng.permutation(chains.unique())[: chains.nunique() // 2])]


def emulated(draws, runs, seed):
    kept = pymc_cubethin.thin_cube(draws, M=M, random_seed=seed)
    return kept, pymc_cubethin.emulate(draws, kept, runs.loc[kept.index], random_seed=seed)


def band_errors(draws, runs, repeats, with_peer):
    """Return each method's band error (method, repeat), in sd."""
    y = runs.to_numpy(float)
    x = draws.drop(columns="log_density", errors="ignore").to_numpy()
    exact = np.quantile(y, LEVELS, axis=0)

    def squared_error(sample):
        return np.mean((np.quantile(sample, LEVELS, axis=0) - exact) ** 2 / y.var(axis=0))

    errors = []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        kept, band = emulated(draws, runs, seed)
        rows = draws.index.get_indexer(kept.index)
        ours = np.column_stack([band[name].values.ravel() for name in runs]).astype(float)
        peers = [np.full_like(y, np.nan)]
        if with_peer:
            peers = gaussian_process(x[:, x.std(axis=0) > 0], y, rows, rng)
        picks = (rng.choice(len(y), M, replace=False) for _ in range(RANDOM_SAMPLES))
        at_random = np.mean([squared_error(y[pick]) for pick in picks])
        errors.append([at_random, *map(squared_error, (y[rows], *peers, ours))])
    at_random, of_kept, *of_peers, of_ours = np.transpose(errors)
    return np.sqrt([at_random, of_kept, min(of_peers, key=np.mean), of_ours])


def error_bars(draws, runs, repeats):
    """Return the coverage of `quantile`, and the typical ratio of its se to the real error.

    Half of the draws are used, and the other half stand for the truth. That has an error of its
    own, which a bootstrap of its chains or rows gives, and which we allow for.
    """
    errors, ours, theirs = [], [], []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        half = half_of(draws, rng)
        others = runs.drop(half.index).astype(float)
        found = pymc_cubethin.quantile(emulated(half, runs, seed)[1], None, LEVELS)
        value, se = (part.to_dataframe()[list(runs)].to_numpy() for part in found)
        errors.append(value - others.quantile(LEVELS).to_numpy())
        ours.append(se)
        # An estimate from half of them differs from that of all by the error of the latter.
        blocks = np.array_split(others.to_numpy(), 16)
        picks = (rng.permutation(16)[:8] for _ in range(40))
        halves = [np.quantile(np.vstack([blocks[k] for k in p]), LEVELS, axis=0) for p in picks]
        theirs.append(np.std(halves, axis=0))
    errors, total = np.array(errors), np.hypot(ours, theirs)
    covered = np.mean(np.abs(errors) <= 1.96 * total + 1e-12)
    real = np.sqrt(np.mean(errors**2, axis=0))
    return covered, np.median(total.mean(axis=0)[real > 0] / real[real > 0])


def costs():
    print("\n| M | N | inputs | outputs | seconds | peak MB |\n|---:|---:|---:|---:|---:|---:|")
    sizes = [(100, 4000, 8, 100), (100, 4000, 80, 100), (100, 40_000, 80, 100)]
    for n_runs, n, d, p in (*sizes, (100, 4000, 80, 1000), (1000, 4000, 8, 100)):
        rng = np.random.default_rng(0)
        draws = pd.DataFrame(rng.normal(size=(n, d)))
        slopes = rng.normal(0, 0.5, (2, d, p)) / np.arange(1, d + 1)[:, None]
        kept = pymc_cubethin.thin_cube(draws, M=n_runs, random_seed=0)
        x = kept[draws.columns].to_numpy()
        y = np.exp(x @ slopes[0]) + np.sin(x @ slopes[1])
        start = time.perf_counter()
        pymc_cubethin.emulate(draws, kept, y)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        pymc_cubethin.emulate(draws, kept, y)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {n_runs} | {n:,} | {d} | {p} | {seconds:.2g} | {peak:.0f} |", flush=True)


def draw(path):
    """Draw the forecast that the README's first lines make."""
    import matplotlib.pyplot as plt

    made = first_example("README.md")
    runs, days = made["simulate"](made["idata"].posterior)["cases"], range(50)
    runs = runs.values.reshape(4000, -1)
    samples = {
        "every 40th draw": runs[20::40],
        "thin_cube and emulate": made["band"]["cases"].values,
    }
    exact, layout = np.quantile(runs, LEVELS, axis=0), {"height_ratios": [2, 1], "sharey": "row"}
    figure, axes = plt.subplots(2, 2, figsize=(9, 4.4), sharex=True, layout="constrained", **layout)
    for k, (name, sample) in enumerate(samples.items()):
        (top, bottom), style = axes[:, k], {"color": f"C{1 - k}", "linewidth": 1.2}
        band = np.quantile(sample.reshape(-1, len(days)), LEVELS, axis=0)
        top.fill_between(days, exact[0], exact[2], color="0.85", label="all 4000 runs")
        top.plot(days, exact[1], color="0.65", linewidth=3)
        top.plot(days, band.T, label=["from 100 runs", "_", "_"], **style)
        top.set(title=name)
        top.legend(frameon=False, loc="upper left")
        bottom.plot(days, ((band - exact) / runs.std(0)).T, **style)
        bottom.set(xlabel="day")
    axes[0, 0].set(ylabel="cases: median, 89% band")
    axes[1, 0].set(ylabel="error, in sd")
    figure.savefig(path, dpi=100)


def accuracy(arguments):
    cases = {
        name: partial(forecast, arguments.posteriordb, *case)
        for name, case in forecasts.FUNCTIONS.items()
    }
    cases |= {name: partial(f, arguments.simulators) for name, f in simulators.SIMULATORS.items()}
    print(f"| Case | d | {' | '.join(METHODS)} | its range | coverage | se / error |")
    print("|---|" + "---:|" * (len(METHODS) + 4))
    for name, read in cases.items():
        draws, runs = read()
        errors = band_errors(draws, runs, arguments.repeats, not arguments.no_peer)
        cells = " | ".join(f"{error:.2g}" for error in np.sqrt(np.mean(errors**2, axis=1)))
        extremes = f"{errors[-1].min():.2g} to {errors[-1].max():.2g}"
        if name in forecasts.FUNCTIONS:  # four chains can be halved in only three ways
            draws, runs = read(n_chains=10)
        covered, ratio = error_bars(draws, runs, arguments.repeats)
        d = len(draws.columns.difference(["log_density"]))
        print(f"| {name} | {d} | {cells} | {extremes} | {covered:.0%} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriordb")
    parser.add_argument("simulators")
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--only", choices=["figure", "accuracy", "costs"])
    parser.add_argument("--no-peer", action="store_true", help="skip scikit-learn, which is slow")
    parser.add_argument("--figure")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.figure:
        draw(arguments.figure)
    if arguments.only in (None, "accuracy"):
        accuracy(arguments)
    if arguments.only in (None, "costs"):
        costs()
