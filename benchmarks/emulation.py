"""Forecast bands from 100 runs, against running all 4000 draws.

python benchmarks/emulation.py POSTERIORDB [--figure docs/figures/band.png]

Each repeat takes four of the ten reference chains, and thins them without control variates.
"""

import argparse
import itertools
import re
import time
import tracemalloc
import warnings
from pathlib import Path

import arviz as az
import forecasts
import numpy as np
import xarray as xr
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

import pymc_cubethin

LEVELS = [0.055, 0.5, 0.945]
METHODS = ["every 40th", "kept runs", "scikit-learn GP", "`emulate`"]


def as_posterior(draws):
    return xr.Dataset({
        name: (["chain", "draw", *[f"{name}_dim"] * (a.ndim - 2)], a) for name, a in draws.items()
    })  # fmt: skip


def kept_rows(thinned):
    return (thinned["source_chain"] * 1000 + thinned["source_draw"]).values[0]


def gaussian_process(x, y, rows):
    """With a length scale for each input, and the best of four settings by marginal likelihood.

    Inputs are standardised or whitened, and outputs plain or logged. The bound on the length
    scales keeps the optimiser from collapsing.
    """
    plain, best = (x - x.mean(0)) / x.std(0), (-np.inf, None)
    white = plain @ np.linalg.inv(np.linalg.cholesky(np.cov(plain.T))).T
    for z, logged in itertools.product((plain, white), (False, True)[: 1 + (y[rows].min() > 0)]):
        t = np.log(y[rows]) if logged else y[rows]
        lengths = RBF(np.full(x.shape[1], 2 * np.sqrt(x.shape[1])), (1, 1e4))
        kernel = ConstantKernel() * lengths + WhiteKernel(1e-2, (1e-9, 10))
        fitted = GaussianProcessRegressor(kernel, normalize_y=True).fit(z[rows], t)
        jacobian = len(t) * np.log(t.std(0) + 1e-300).sum() + logged * t.sum()
        if (evidence := fitted.log_marginal_likelihood_value_ - jacobian) > best[0]:
            best = evidence, np.exp(fitted.predict(z)) if logged else fitted.predict(z)
    return best[1]


def errors(sample, truth):
    """Return squared errors: of means in sd, of quantiles on the CDF, and of the 89% band in sd."""
    cuts = np.quantile(truth, LEVELS, axis=0)
    exact, ours = ((a <= cuts[:, None]).mean(1) for a in (truth, sample))
    inside, band = exact < 1, np.quantile(sample, LEVELS[::2], axis=0) - cuts[::2]
    return [
        np.mean((sample.mean(0) - truth.mean(0)) ** 2 / truth.var(0)),
        np.mean((ours - exact)[inside] ** 2 / (exact * (1 - exact))[inside]),
        np.mean(band**2 / truth.var(0)),
    ]


def measure(root, posterior, function, repeats):
    """Return each method's mean squared errors, and how often `mcse` covers the truth."""
    draws = forecasts.reference_draws(root, posterior)
    outputs, found, covered = function(root, draws, np.random.default_rng(0)), [], []
    for seed in range(repeats):
        order = np.random.default_rng(seed).permutation(10)
        idata = as_posterior({name: a[order[:4]] for name, a in draws.items()})
        x = np.hstack([a.values.reshape(4000, -1) for a in idata.values()])
        y, thinned = outputs[order[:4]].reshape(4000, -1), az.thin_cube(idata, random_seed=seed)
        rows = kept_rows(thinned)
        result = pymc_cubethin.emulate(idata, thinned, y[rows], random_seed=seed)
        samples = y[20::40], y[rows], gaussian_process(x, y, rows), result["values"].values
        found.append([errors(a.reshape(-1, y.shape[1]), y) for a in samples])
        # The six other chains stand for the truth, and have an error of their own.
        table, others = az.summary(result, round_to="none"), outputs[order[4:]]
        bar = 1.96 * np.hypot(table["mcse_mean"], others.std((0, 1)) / np.sqrt(6000))
        covered.append(np.abs(table["mean"] - others.mean((0, 1))) < bar)
    return np.mean(found, 0), np.mean(covered)


def costs():
    print("\n| M | N | inputs | outputs | seconds | peak MB |\n|---:|---:|---:|---:|---:|---:|")
    sizes = (100, 4000, 8, 100), (100, 40_000, 8, 100), (100, 4000, 8, 1000), (1000, 4000, 8, 100)
    for M, n, d, p in (*sizes, (100, 4000, 500, 100)):
        rng = np.random.default_rng(0)
        x, slopes = rng.normal(size=(4, n // 4, d)), rng.normal(0, 0.2, (2, 5, p))
        idata = as_posterior({"x": x})
        thinned = az.thin_cube(idata, M=M, random_seed=0)
        runs = thinned["x"].values[0, :, :5]
        y = np.exp(runs @ slopes[0]) + np.sin(runs @ slopes[1])
        start = time.perf_counter()
        pymc_cubethin.emulate(idata, thinned, y)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        pymc_cubethin.emulate(idata, thinned, y)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {M} | {n:,} | {d} | {p} | {seconds:.2g} | {peak:.0f} |", flush=True)


def draw(path):
    """Draw the forecast that the README's first lines make."""
    import matplotlib.pyplot as plt

    readme, made = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", readme, re.S)[1], made)
    runs, days = made["simulate"](made["idata"].posterior).values.reshape(4000, -1), range(50)
    samples = {
        "every 40th draw": runs[20::40],
        "thin_cube and emulate": made["band"]["values"].values,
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


def main(arguments):
    if arguments.figure:
        draw(arguments.figure)
    print(f"| Function | {' | '.join(METHODS)} | coverage |\n|---|{'---|' * len(METHODS)}---:|")
    tables = {}
    for name, (posterior, function) in forecasts.FUNCTIONS.items():
        tables[name], covered = measure(
            arguments.posteriordb, posterior, function, arguments.repeats
        )
        print(f"| {name} | {cells(tables[name])} | {covered:.0%} |", flush=True)
    logs = np.log(np.array([*tables.values()]) + 1e-12)
    print(f"| geometric mean | {cells(np.exp(logs.mean(0)))} | |")
    print(
        f"\n| Error of the 89% band, in sd | {' | '.join(METHODS)} |\n|---|{'---:|' * len(METHODS)}"
    )
    for name, table in list(tables.items())[:5]:
        print(f"| {name} | {' | '.join(f'{error:.2g}' for error in np.sqrt(table[:, 2]))} |")
    costs()


def cells(table):
    rounded = ([f"{float(f'{1 / max(e, 1e-9):.2g}'):,.0f}" for e in row[:2]] for row in table)
    return " | ".join(map(" / ".join, rounded))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriordb")
    parser.add_argument("--repeats", type=int, default=12)
    parser.add_argument("--figure")
    warnings.simplefilter("ignore")
    main(parser.parse_args())
