"""How closely `quantities=` are matched, and what that costs the variables.

python benchmarks/quantities.py
"""

import numpy as np
from scipy.special import polygamma
from targets import LOG_GAMMA_MEAN, kept_mean, log_gamma, rough

from pymc_cubethin import core

RUNS = 16


def errors(seed, d, count):
    """Return mean squared errors without and with them: of the quantities, means and squares."""
    x, s = log_gamma(seed, (4, 1000, d))
    f, found = rough(x, count), []
    for quantities in (None, f):
        kept = core.thin(x, 100, scores=s, quantities=quantities, random_seed=seed)
        misses = (
            (kept_mean(kept, f) - f.mean((0, 1))) / f.std((0, 1)),
            kept_mean(kept, x) - LOG_GAMMA_MEAN,
            kept_mean(kept, (x - LOG_GAMMA_MEAN) ** 2) - polygamma(1, 3),
        )
        found.append([np.mean(miss**2) for miss in misses])
    return found


if __name__ == "__main__":
    print("| d | quantities | their error without | and with | means' error | squares' error |")
    print("|---:|---:|---:|---:|---:|---:|")
    for d in (5, 10):
        for count in (1, 20):
            before, after = np.sqrt(np.mean([errors(k, d, count) for k in range(RUNS)], axis=0))
            growth = " | ".join(f"{ratio:.1f}×" for ratio in after[1:] / before[1:])
            print(f"| {d} | {count} | {before[0]:.2g} | {after[0]:.2g} | {growth} |")
