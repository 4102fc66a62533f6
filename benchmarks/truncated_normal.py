"""The paper's second experiment: a random-scan Gibbs sampler on a truncated normal.

python benchmarks/truncated_normal.py [--quick] [--figures docs/figures]

The target is N(mu, Sigma) on the positive orthant in 10 dimensions, with mu standard normal
and Sigma = A'A for a standard normal matrix A. `--seed` draws another mu and A.
"""

import argparse
import warnings
from pathlib import Path

import numba
import numpy as np
from scipy.special import erfcx

from pymc_cubethin import core

D, M = 10, 100
ESTIMATORS = ["usual", "thinned", "regression", "cube", "default", "calibrated"]


@numba.njit
def normal_above(bound, rng):
    """Draw a standard normal given that it exceeds `bound`, by rejection (Robert, 1995)."""
    rate = (bound + np.sqrt(bound**2 + 4)) / 2
    while True:
        if bound < 0:
            z = rng.standard_normal()
            if z > bound:
                return z
        else:
            z = bound + rng.standard_exponential() / rate
            if rng.random() < np.exp(-((z - rate) ** 2) / 2):
                return z


@numba.njit
def gibbs(mu, precision, n, rng):
    x, chain = np.ones(D), np.empty((n, D))
    for t in range(n):
        i = int(rng.random() * D)
        sd, centre = precision[i, i] ** -0.5, x[i]
        for j in range(D):
            centre -= precision[i, j] * (x[j] - mu[j]) * sd**2
        x[i] = centre + sd * normal_above(-centre / sd, rng)
        for j in range(D):
            chain[t, j] = x[j]
    return chain


def conditional_means(x, mu, precision):
    sd = precision.diagonal() ** -0.5
    centre = x - (x - mu) @ precision * sd**2
    return centre + sd * np.sqrt(2 / np.pi) / erfcx(-centre / sd / np.sqrt(2))


def replicate(mu, precision, n, rng):
    """Return each estimator's posterior mean from one chain: (estimator, D)."""
    x = gibbs(mu, precision, n, rng)
    means = conditional_means(x, mu, precision)
    weights = core.regression_weights(x - means)
    options = {"conditional_means": means, "random_seed": rng}
    ours = [core.thin(x, M, weights=kind, **options) for kind in ("signed", "calibrated")]
    return [
        x.mean(0),
        x[n // M // 2 :: n // M].mean(0),
        weights @ x,
        papers_cube(x, x - means, weights, rng),
        *(result.weights @ x[result.indices] for result in ours),
    ]


def papers_cube(x, h, weights, rng):
    """Balance on the control variates alone, as the paper does; `thin` adds the draws too."""
    signs = np.sign(weights)
    balance = signs[:, None] * np.column_stack([np.ones(len(h)), h])
    kept = core.cube_sample(M * np.abs(weights) / np.abs(weights).sum(), balance, random_seed=rng)
    return signs[kept] @ x[kept] / signs[kept].sum()


def run(n=100_000, replicates=100, seed=0):
    """Return the estimates (replicate, estimator, D)."""
    rng = np.random.default_rng(seed)
    mu, root = rng.normal(size=D), rng.normal(size=(D, D))
    precision = np.linalg.inv(root.T @ root)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", core.CubeThinWarning)  # some instances hardly mix
        return np.array([replicate(mu, precision, n, rng) for _ in range(replicates)])


def show(estimates):
    ratios = estimates.var(0) / estimates[:, ESTIMATORS.index("regression")].var(0)
    print("| Variance over the regression's | least | median | greatest |\n|---|---:|---:|---:|")
    for name, row in zip(ESTIMATORS, ratios, strict=True):
        print(f"| {name} | {row.min():.2f} | {np.median(row):.2f} | {row.max():.2f} |")
    usual, thinned, _, cube, *_ = ratios
    print(f"\ncube beats thinned on {(cube < thinned).sum()} components,", end=" ")
    print(f"and usual on {(cube < usual).sum()}")


def draw(estimates, folder):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 5, figsize=(11, 5.2), sharex=True, layout="constrained")
    for j, ax in enumerate(axes.flat):
        ax.boxplot(estimates[..., j], widths=0.6, flierprops={"markersize": 2})
        ax.set_title(f"E[x{j + 1}]")
    for ax in axes[-1]:
        ax.set_xticks(range(1, 1 + len(ESTIMATORS)), ESTIMATORS, rotation=60, ha="right")
    figure.savefig(Path(folder, "truncated_normal.png"), dpi=90)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="12 chains of 20,000 steps")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figures", help="a folder for the box plots")
    arguments = parser.parse_args(arguments)
    size = (20_000, 12) if arguments.quick else (100_000, arguments.replicates)
    estimates = run(*size, arguments.seed)
    show(estimates)
    if arguments.figures:
        draw(estimates, arguments.figures)
    return estimates


if __name__ == "__main__":
    main()
