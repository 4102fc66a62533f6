"""Thin the output of a Gibbs sampler with its conditional means. No PyMC model is needed.

The data are normal with mean mu and precision tau; mu is flat and tau is Gamma(2, 2).
"""

import arviz as az
import numpy as np
import xarray as xr

import pymc_cubethin  # noqa: F401

rng = np.random.default_rng(1)
y = rng.normal(3, 2, size=12)
n, shape = len(y), 2 + len(y) / 2


def rate(mu):
    """The rate of tau's Gamma distribution, given mu."""
    return 2 + n * (y.var() + (y.mean() - mu) ** 2) / 2


mu, tau = np.zeros((4, 1000)), np.ones((4, 1000))
for t in range(1000):
    mu[:, t] = rng.normal(y.mean(), 1 / np.sqrt(n * tau[:, t - 1]))
    tau[:, t] = rng.gamma(shape, 1 / rate(mu[:, t]))
posterior = xr.Dataset({"mu": (("chain", "draw"), mu), "tau": (("chain", "draw"), tau)})

means = {"mu": np.full(mu.shape, y.mean()), "tau": shape / rate(mu)}
thinned = az.thin_cube(posterior, M=100, conditional_means=means, random_seed=1)

print(az.summary(thinned, round_to=4).to_string())
print(f"Exact means: mu {y.mean():.4f}, tau {(shape - 0.5) / rate(y.mean()):.4f}")
