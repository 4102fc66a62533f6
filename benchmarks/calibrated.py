"""Calibrated weights against equal ones, on skewed targets with exact moments.

python benchmarks/calibrated.py
"""

import numpy as np
from targets import mixed_log_gamma

from pymc_cubethin import core

LEVELS = np.array([0.055, 0.5, 0.945])[:, None]


def effective_draws(d, strength, runs, **options):
    """Return those of 100 kept from 4000, on means, squares and quantiles."""
    many, _, mean, variance = mixed_log_gamma(runs, d, strength, 2_000_000 // d)
    cuts, spread = np.quantile(many, LEVELS[:, 0], axis=0), ((many - mean) ** 2).var(0)
    errors = []
    for seed in range(runs):
        x, s, *_ = mixed_log_gamma(seed, d, strength)
        result = core.thin(x, 100, scores=s, random_seed=seed, **options)
        w, x = result.weights, x[result.indices]
        errors.append([
            np.mean((w @ x - mean) ** 2 / variance),
            np.mean((w @ (x - mean) ** 2 - variance) ** 2 / spread),
            np.mean((w @ (x <= cuts[:, None]) - LEVELS) ** 2 / (LEVELS * (1 - LEVELS))),
        ])  # fmt: skip
    return 1 / np.mean(errors, 0)


if __name__ == "__main__":
    print("| Mixing | d | equal weights | calibrated |\n|---|---:|---|---|")
    for strength in (0.3, 1.0):
        for d in (4, 12, 24):
            both = (effective_draws(d, strength, 16, weights=w) for w in ("signed", "calibrated"))
            cells = (" / ".join(f"{float(f'{v:.2g}'):,.0f}" for v in row) for row in both)
            print(f"| {strength} | {d} | {' | '.join(cells)} |", flush=True)
