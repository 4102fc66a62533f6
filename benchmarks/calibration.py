"""Error bars, false alarms and burn-in, on targets with exact answers.

python benchmarks/calibration.py
"""

import warnings

import numpy as np
import targets
from scipy import special
from targets import LOG_GAMMA_MEAN, LOG_GAMMA_VAR, cauchy, kept_mean, log_gamma, student

from pymc_cubethin import core


def rates(target, shape, rho, runs):
    """Return the share of 95% intervals that cover, and of runs that warn or lose draws."""
    truth, found = LOG_GAMMA_MEAN if target is log_gamma else 0, []
    for seed in range(runs):
        x, s = target(seed, shape, rho)
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = core.thin(x, 100, scores=s, random_seed=seed)
        covered = np.abs(kept_mean(result, x) - truth) < 1.96 * result.mcse
        found.append([covered.mean(), bool(caught), result.burn_in.any()])
    return dict(zip(["coverage", "warned", "cut"], np.mean(found, 0), strict=True))


def walk(runs=16):
    """Print the effective draws from a random walk that starts 60 sd out."""
    errors, variance = {"auto": [], 0: []}, 2 + special.polygamma(3, 3) / LOG_GAMMA_VAR**2
    for seed in range(runs):
        x, s = targets.walk_from_afar(seed)
        z = (x - LOG_GAMMA_MEAN) / np.sqrt(LOG_GAMMA_VAR)
        for burn_in, found in errors.items():
            result = core.thin(x, 100, scores=s, burn_in=burn_in, random_seed=seed)
            found.append([kept_mean(result, z) ** 2, (kept_mean(result, z**2) - 1) ** 2 / variance])
    print("| `burn_in` | means | squares |\n|---|---:|---:|")
    for burn_in, found in errors.items():
        print("| `{!r}` | {:,.0f} | {:,.0f} |".format(burn_in, *1 / np.mean(found, (0, 2))))


if __name__ == "__main__":
    walk()
    print("\n| Target | d | autocorrelation | runs | coverage | warned | cut |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for target, d, rho, runs in [
        *((target, 4, rho, 400) for target in (log_gamma, student) for rho in (0.0, 0.9)),
        (log_gamma, 4, 0.99, 150),
        (log_gamma, 20, 0.5, 300),
        (cauchy, 4, 0.5, 300),
        (student, 100, 0.5, 100),
    ]:
        found = rates(target, (4, 1000, d), rho, runs)
        cells = [f"{value:.1%}" for value in found.values()]
        cells[0] = "no mean" if target is cauchy else cells[0]
        print(f"| {target.__name__} | {d} | {rho} | {runs} | {' | '.join(cells)} |", flush=True)
