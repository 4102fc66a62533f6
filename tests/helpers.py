"""Targets with exact answers, and containers for either stack."""

import arviz as az
import numpy as np
import xarray as xr
from scipy import signal, special

NEW = not az.__version__.startswith("0.")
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


def dataset(variables, dims=None, coords=None):
    """A Dataset over chain and draw, labelled as PyMC labels one."""
    data = {}
    for name, values in variables.items():
        own = (dims or {}).get(name) or [f"{name}_dim_{k}" for k in range(np.ndim(values) - 2)]
        data[name] = (["chain", "draw", *own], values)
    result = xr.Dataset(data)
    return result.assign_coords({d: np.arange(n) for d, n in result.sizes.items()} | (coords or {}))


def container(**groups):
    return xr.DataTree.from_dict(groups) if NEW else az.InferenceData(**groups)


def idata_of(variables, dims=None, coords=None, **groups):
    return container(posterior=dataset(variables, dims, coords), **groups)


def group(idata, name="posterior"):
    return idata[name].to_dataset() if NEW else idata[name]


def names_of(idata):
    return set(idata.children if NEW else idata.groups())


def weighted_mean(idata, name):
    posterior = group(idata)
    return (posterior[name] * posterior["cube_weight"]).sum(["chain", "draw"]).values


def raw_summary(idata, **options):
    return az.summary(idata, round_to="none", **options)


def gaussian_run(seed=0, shape=(4, 500), rho=0.3):
    """Draws of mu ~ N(0, 1) and theta[school] ~ N(1, 1), and the scores of both."""
    z = normal_chains(seed, (*shape, 4), rho)
    variables = {"mu": z[..., 0], "theta": 1 + z[..., 1:]}
    return idata_of(variables, {"theta": ["school"]}, {"school": ["b", "c", "a"]}), -z


def signed_result(M=60):
    """A result with negative weights: the draws are off centre, and the regression knows it."""
    idata, scores = gaussian_run(shape=(2, 100))
    return idata, az.thin_cube(
        idata, M=M, control_variates=scores + 0.7, refine=False, random_seed=1
    )
