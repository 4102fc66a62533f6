"""The paper's first experiment: thinning a long chain on the Lotka-Volterra posterior.

python benchmarks/lotka_volterra.py [--quick] [--figures docs/figures]

The chain, and the picks of Stein thinning with their times, are cached.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from caching import cached
from lotka_volterra_chain import chain
from scipy.spatial.distance import cdist, pdist
from stein_thinning.thinning import thin as stein_thin

from pymc_cubethin import core

BURN_IN = 2000  # the paper's, read from the weights
CRITERIA = ["Stein discrepancy", "energy distance", "star discrepancy"]


class Criteria:
    """The three criteria, against evenly spaced draws from after burn-in."""

    def __init__(self, x, s, size):
        self.x, self.s = x, s
        rows = np.linspace(BURN_IN, len(x) - 1, size).astype(int)
        # Weighting the reference removes most of its own error, which would hide small ones.
        self.reference, self.weights = x[rows], core.regression_weights(full_set(x[rows], s[rows]))
        self.median = np.median(pdist(self.reference[:: max(1, size // 1000)]))
        self.spread = self.weights @ self.mean_distance(self.reference)

    def mean_distance(self, points):
        parts = np.array_split(points, -(-len(points) // 200))
        return np.concatenate([cdist(part, self.reference) @ self.weights for part in parts])

    def __call__(self, rows, w):
        x = self.x[rows]
        # core.energy_distance, without measuring the reference against itself every time
        energy = 2 * w @ self.mean_distance(x) - w @ cdist(x, x) @ w - self.spread
        return [
            core.kernel_stein_discrepancy(x, self.s[rows], w, length_scale=self.median),
            energy / self.spread,
            core.star_discrepancy(x, self.reference, w, self.weights),
        ]


def full_set(x, s):
    centred = x - np.median(x, axis=0)
    return np.hstack([s, (np.eye(4) + centred[:, :, None] * s[:, None]).reshape(-1, 16)])


def timed(function, *arguments):
    start = time.process_time()
    return *function(*arguments), time.process_time() - start


def cube(options, x, s, M, seed):
    with warnings.catch_warnings(action="ignore", category=core.CubeThinWarning):
        result = core.thin(x, M, scores=s, random_seed=seed, **options)
    return result.indices, result.weights


def plain(x, s, M, seed):
    stride = (len(x) - BURN_IN) // M
    first = BURN_IN + np.random.default_rng(seed).integers(stride)
    return first + stride * np.arange(M), np.full(M, 1 / M)


def stein(kernel, x, s, M):
    """Stein thinning, spared the repeated draws, which cannot change its choice."""
    moved = np.flatnonzero(np.diff(x[:, 0], prepend=np.nan) != 0)
    rows = stein_thin(x[moved], s[moved], M, standardize=False, preconditioner=kernel)
    return moved[rows], np.full(M, 1 / M)


def run(x, s, sizes, repeats, reference):
    """Return {M: {method: (repeat, criteria and seconds)}}."""
    methods = {"plain thinning": plain}
    for name in ("full", "diagonal"):
        for label, burn_in in ((name, 0), (f"{name}, burn-in", BURN_IN)):
            options = {"control_variates": name, "refine": False, "burn_in": burn_in}
            methods[label] = partial(cube, options)
    methods["default"] = partial(cube, {})
    criteria, results = Criteria(x, s, reference), {}
    for M in sizes:
        samples = {
            f"Stein, {kernel}": [
                cached(
                    f"lotka-volterra-{len(x)}-{kernel}-{M}", partial(timed, stein, kernel, x, s, M)
                )
            ]
            for kernel in ("med", "sclmed", "smpcov")
        }
        for name, method in methods.items():
            samples[name] = [timed(method, x, s, M, seed) for seed in range(repeats)]
        results[M] = {
            name: np.array([[*criteria(rows, w), seconds] for rows, w, seconds in kept])
            for name, kept in samples.items()
        }
    return results


def show(results):
    for M, table in results.items():
        print(f"\n| M={M} | {' | '.join(CRITERIA)} | seconds |\n|---|---:|---:|---:|---:|")
        for name, values in table.items():
            ksd, energy, star, seconds = np.median(values, axis=0)
            print(f"| {name} | {ksd:.1f} | {energy:.5f} | {star:.3f} | {seconds:.1f} |")


def draw(x, s, results, folder):
    import matplotlib.pyplot as plt

    h = full_set(x, s)
    figure, axes = plt.subplots(1, 2, figsize=(9, 2.8), layout="constrained")
    sets = {"full": slice(None), "diagonal": [0, 1, 2, 3, 4, 9, 14, 19]}
    for ax, (name, columns) in zip(axes, sets.items(), strict=True):
        ax.plot(len(x) * core.regression_weights(h[:, columns])[:5000], linewidth=0.7)
        ax.set(title=f"{name} set", xlabel="draw", ylabel="weight × N")
    figure.savefig(Path(folder, "lotka_volterra_weights.png"), dpi=90)

    figure, axes = plt.subplots(2, 3, figsize=(11, 6), sharey=True, layout="constrained")
    for row, (M, table) in zip(axes, results.items(), strict=True):
        for k, ax in enumerate(row):
            values = [found[:, k] for found in table.values()]
            ax.boxplot(values, orientation="horizontal", flierprops={"markersize": 2})
            ax.set(xscale="log", title=f"{CRITERIA[k]}, M={M}")
            ax.tick_params(axis="x", which="minor", labelbottom=False)
            ax.xaxis.set_major_locator(plt.LogLocator(subs=(1,) if k == 1 else (1, 2, 5)))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.grid(which="both", color="0.93")
    axes[0, 0].set_yticks(range(1, len(table) + 1), list(table))
    axes[0, 0].invert_yaxis()
    figure.savefig(Path(folder, "lotka_volterra_criteria.png"), dpi=90)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10,000 steps and M up to 100")
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--figures", help="a folder for the plots")
    arguments = parser.parse_args(arguments)
    if arguments.quick:
        n, settings = 10_000, ((30, 100), 2, 4000)
    else:
        n, settings = 2_000_000, ((100, 1000), arguments.repeats, 50_000)
    x, s = cached(f"lotka-volterra-{n}", partial(chain, n))
    results = run(x, s, *settings)
    show(results)
    if arguments.figures:
        draw(x, s, results, arguments.figures)
    return results


if __name__ == "__main__":
    main()
