"""Chains on targets whose answers are known exactly. The tests use them too."""

import numpy as np
from scipy import signal, special

LOG_GAMMA_MEAN, LOG_GAMMA_VAR = special.digamma(3), special.polygamma(1, 3)


def normal_chains(seed, shape=(4, 1000, 3), rho=0.0):
    """Stationary AR(1) chains with standard normal marginals."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise, axis=1)


def log_gamma(seed, shape=(4, 1000, 3), rho=0.0):
    """Draws and scores of the log of Gamma(3) variables, a skewed target."""
    g = special.gammaincinv(3, special.ndtr(normal_chains(seed, shape, rho)))
    return np.log(g), 3 - g


def mixed_log_gamma(seed, d, strength, n=4000):
    """Independent draws of `log_gamma` variables, mixed by a matrix that depends on d alone.

    Returns draws and scores (n, d), and the exact means and variances. At `strength` 1, each
    coordinate has as much of the other variables in it as of its own.
    """
    mixing = np.eye(d) + strength * np.random.default_rng(d).normal(size=(d, d)) / np.sqrt(d)
    x, s = (a[0] for a in log_gamma(seed, (1, n, d)))
    exact = LOG_GAMMA_MEAN * mixing.sum(1), LOG_GAMMA_VAR * (mixing**2).sum(1)
    return x @ mixing.T, s @ np.linalg.inv(mixing), *exact


def cauchy(seed, shape=(4, 1000, 3), rho=0.0):
    x = np.tan(np.pi * (special.ndtr(normal_chains(seed, shape, rho)) - 0.5))
    return x, -2 * x / (1 + x * x)


def student(seed, shape=(4, 1000, 3), rho=0.0):
    x = special.stdtrit(5, special.ndtr(normal_chains(seed, shape, rho)))
    return x, -6 * x / (5 + x * x)


def walk_from_afar(seed, n=20_000, d=4, start=60.0):
    """Random-walk Metropolis on `log_gamma`'s target, started `start` sd below the mean."""
    rng, sd = np.random.default_rng(seed), np.sqrt(LOG_GAMMA_VAR)
    steps, bars = rng.normal(0, 2.38 * sd / np.sqrt(d), (n, d)), np.log(rng.random(n))
    x, out = np.full(d, LOG_GAMMA_MEAN - start * sd), np.empty((n, d))
    for t in range(n):
        y = x + steps[t]
        if bars[t] < (3 * steps[t] - np.exp(y) + np.exp(x)).sum():
            x = y
        out[t] = x
    return out, 3 - np.exp(out)


def kept_mean(result, values):
    return result.weights @ values.reshape(-1, values.shape[-1])[result.indices]


def rough(x, count):
    """Return sines of random projections of the draws."""
    rng = np.random.default_rng(1)
    return np.sin(2 * x @ rng.normal(size=(x.shape[-1], count)) + rng.uniform(0, 6, count))


def nested_sample(seed, d=2, live=300):
    """Exact nested sampling of a standard normal, under a flat prior on a ball of radius 30.

    Returns the draws in order of likelihood, their log density, and their weights.
    """
    rng = np.random.default_rng(seed)
    n = live * (4 * d + 5)
    radii = 30 * np.exp(-rng.exponential(1 / live, n).cumsum() / d)
    directions = rng.normal(size=(n, d))
    x = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    return x, -(radii**2) / 2, special.softmax(-(radii**2) / 2 - np.arange(n) / live)
