"""Control variates from the proposals of a Metropolis sampler, which need no gradient.

At the state x the sampler proposes y, with Hastings ratio R. These have mean zero:

    R / (1 + R) (y - x)                  by detailed balance (Hammer and Tjelmeland 2008)
    (1{accepted} - min(1, R)) (y - x)    the luck of the acceptance
    y - x                                the luck of a symmetric proposal

A step's luck moves the later states, and not its own. So each state gets a fading sum of the
earlier steps' values, which has mean zero too.

Hammer and Tjelmeland (2008), Control variates for the Metropolis-Hastings algorithm, Scandinavian
Journal of Statistics 35, 400-414.
"""

import numpy as np
from scipy.signal import lfilter
from scipy.special import digamma, expit, polygamma

from pymc_cubethin import core

D, N, RUNS = 2, 4000, 40
MEMORY = 0.8  # about the chain's autocorrelation at lag 1


def log_p(x):
    """The logarithms of independent Gamma(3) variables."""
    return (3 * x - np.exp(x)).sum(-1)


def metropolis(rng):
    """Return the states and the proposals (run, step, d) of random walks, and log R (run, step)."""
    x = np.log(rng.gamma(3, size=(RUNS, D)))
    states, proposals, log_ratios = [], [], []
    for _ in range(N):
        y = x + rng.normal(0, 1.1, x.shape)
        log_ratio = log_p(y) - log_p(x)
        states.append(x)
        proposals.append(y)
        log_ratios.append(log_ratio)
        x = np.where(np.log(rng.random((RUNS, 1))) < log_ratio[:, None], y, x)
    return (np.stack(arrays, axis=1) for arrays in (states, proposals, log_ratios))


def control_variates(x, y, log_ratio):
    """Return (step, 3 d), for one run's states and proposals (step, d), and log R (step,)."""
    step = y - x
    accepted = (np.roll(x, -1, axis=0) == y).all(axis=1)  # the last step's value is never used
    luck = accepted - np.exp(log_ratio.clip(max=0))
    by_step = np.hstack([expit(log_ratio)[:, None] * step, luck[:, None] * step, step])
    return lfilter([0, 1], [1, -MEMORY], by_step, axis=0)


if __name__ == "__main__":
    errors = {"none": [], "Metropolis": []}
    for x, y, log_ratio in zip(*metropolis(np.random.default_rng(1)), strict=True):
        for name, columns in zip(errors, ["none", control_variates(x, y, log_ratio)], strict=True):
            kept = core.thin(x, 100, control_variates=columns, random_seed=1)
            errors[name].append(kept.weights @ x[kept.indices] - digamma(3))
    effective = {name: polygamma(1, 3) / np.mean(np.square(e)) for name, e in errors.items()}
    for name, draws in effective.items():
        print(f"Control variates: {name}. 100 kept draws are worth {draws:.0f} for the means.")
