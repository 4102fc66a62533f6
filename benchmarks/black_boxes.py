"""Posteriors that have no gradient, and real runs of emcee and dynesty on them.

Each posterior's `log_p` takes parameters (n, d). Its means and sds are exact, or from a run long
enough to count as exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import emcee
import numpy as np
from scipy import special, stats

WALKERS = 32


class Posterior(NamedTuple):
    log_p: Callable
    start: np.ndarray  # (n, d): roughly from the posterior
    mean: np.ndarray
    sd: np.ndarray


def run_emcee(posterior, seed, steps=2500, thin=5, discard=500):
    """Return draws (walker, step, d) and their log density: by default, 16,000 draws."""
    rng = np.random.default_rng(seed)
    start = posterior.start[rng.choice(len(posterior.start), WALKERS, replace=False)]
    sampler = emcee.EnsembleSampler(*start.shape, posterior.log_p, vectorize=True)
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(start, steps + discard)
    options = {"discard": discard, "thin": thin}
    return sampler.get_chain(**options).swapaxes(0, 1), sampler.get_log_prob(**options).T


def box():
    """Three normals, cut by a flat prior on one side or on both."""
    lower, upper = np.array([0.0, -1.0, -np.inf]), np.array([np.inf, 1.5, 1.0])
    exact = stats.truncnorm(lower, upper)

    def log_p(x):
        return np.where(((x > lower) & (x < upper)).all(1), -(x * x).sum(1) / 2, -np.inf)

    return Posterior(log_p, exact.rvs((200, 3), random_state=0), exact.mean(), exact.std())


def kidiq(data):
    """A regression with an interaction. Given sigma it is normal, so quadrature is exact."""
    school, iq, y = (np.array(data[key], float) for key in ("mom_hs", "mom_iq", "kid_score"))
    design = np.column_stack([np.ones(len(y)), school, iq, school * iq])
    gram = design.T @ design
    best = np.linalg.solve(gram, design.T @ y)
    least = ((y - design @ best) ** 2).sum()

    def log_p(x):
        sigma, offset = np.abs(x[:, 4]), x[:, :4] - best
        squares = least + np.einsum("ni,ij,nj->n", offset, gram, offset)
        return -len(y) * np.log(sigma) - squares / (2 * sigma**2) - np.log1p((sigma / 2.5) ** 2)

    grid = np.linspace(10, 30, 4001)
    p = special.softmax(log_p(np.column_stack([np.tile(best, (4001, 1)), grid])) + 4 * np.log(grid))
    covariance = p @ grid**2 * np.linalg.inv(gram)
    sd = np.sqrt([*covariance.diagonal(), p @ grid**2 - (p @ grid) ** 2])
    rng = np.random.default_rng(0)
    start = np.column_stack(
        [rng.multivariate_normal(best, covariance, 200), rng.choice(grid, 200, p=p)]
    )
    return Posterior(log_p, start, np.append(best, p @ grid), sd)


def eight_schools(data):
    """Non-centred, with tau on its natural scale: (mu, tau, z). Given tau it is normal."""
    y, errors = (np.array(data[key], float) for key in ("y", "sigma"))

    def log_p(x):
        mu, tau, z = x[:, :1], x[:, 1:2], x[:, 2:]
        misfit = (((y - mu - tau * z) / errors) ** 2 + z * z).sum(1) + (mu[:, 0] / 5) ** 2
        return np.where(tau[:, 0] > 0, -misfit / 2 - np.log1p((tau[:, 0] / 5) ** 2), -np.inf)

    taus = np.geomspace(1e-6, 1e3, 8001)[:, None]
    variances = errors**2 + taus**2
    precision = (1 / variances).sum(1, keepdims=True) + 1 / 25
    mus = (y / variances).sum(1, keepdims=True) / precision
    evidence = precision * mus**2 - np.log(precision)
    evidence -= (y**2 / variances + np.log(variances)).sum(1, keepdims=True)
    p = special.softmax((evidence / 2 - np.log1p((taus / 5) ** 2) + np.log(taus))[:, 0])
    means = np.hstack([mus, taus, taus * (y - mus) / variances])
    of_z = errors**2 / variances + (taus / variances) ** 2 / precision
    second_moments = p @ (means**2 + np.hstack([1 / precision, 0 * taus, of_z]))
    rng = np.random.default_rng(0)
    start = rng.normal(size=(200, 10))
    start[:, :2] = np.column_stack([rng.normal(4, 3, 200), rng.choice(taus[:, 0], 200, p=p)])
    return Posterior(log_p, start, p @ means, np.sqrt(second_moments - (p @ means) ** 2))


def lynx_and_hare(data, reference):
    """The Lotka-Volterra equations: four rates, two first populations, and two noise levels.

    `reference` (n, 8) holds Stan's draws. The moments are by importance sampling from a Student
    distribution that is fitted to those, at a million Sobol points.
    """
    from numba import njit

    observed = np.log(np.vstack([data["y_init"], data["y"]]))

    @njit
    def misfits(x):
        result = np.zeros((len(x), 2))
        for n in range(len(x)):
            a, b, c, d = x[n, :4]
            u, v = np.log(x[n, 4]), np.log(x[n, 5])
            for year in range(len(observed)):
                result[n, 0] += (observed[year, 0] - u) ** 2
                result[n, 1] += (observed[year, 1] - v) ** 2
                for _ in range(8):  # the leapfrog method suits the logarithms of the populations
                    u += (a - b * np.exp(v)) / 16
                    v += (d * np.exp(u) - c) / 8
                    u += (a - b * np.exp(v)) / 16
        return result

    def log_p(x):
        logs = np.log(np.abs(x))
        prior = (((x[:, :4] - [1, 0.05, 1, 0.05]) / [0.5, 0.05, 0.5, 0.05]) ** 2).sum(1)
        prior += ((logs[:, 4:] - [np.log(10), np.log(10), -1, -1]) ** 2 + 2 * logs[:, 4:]).sum(1)
        deviance = (misfits(np.abs(x)) / x[:, 6:] ** 2 + 2 * len(observed) * logs[:, 6:]).sum(1)
        return np.where((x > 0).all(1) & np.isfinite(deviance), -(prior + deviance) / 2, -np.inf)

    logs = np.log(reference)
    root = np.linalg.cholesky(np.cov(logs.T))
    z = stats.t.ppf(stats.qmc.Sobol(8, seed=0).random_base2(20).clip(1e-12), 8)
    u = logs.mean(0) + z @ root.T
    x = np.exp(u)
    p = special.softmax(log_p(x) + u.sum(1) - stats.t.logpdf(z, 8).sum(1))
    return Posterior(log_p, reference, p @ x, np.sqrt(p @ x**2 - (p @ x) ** 2))


def mixed_log_gammas(d=5):
    """Logarithms of independent Gamma(3) variables, mixed by a fixed matrix."""
    mixing = np.eye(d) + 0.5 * np.random.default_rng(d).normal(size=(d, d)) / np.sqrt(d)
    unmixing = np.linalg.inv(mixing)

    def log_p(x):
        u = x @ unmixing.T
        return (3 * u - np.exp(u)).sum(-1)

    start = np.log(np.random.default_rng(0).gamma(3, size=(200, d))) @ mixing.T
    mean = special.digamma(3) * mixing.sum(1)
    return Posterior(log_p, start, mean, np.sqrt(special.polygamma(1, 3) * (mixing**2).sum(1)))


def run_dynesty(posterior, seed, live=500):
    """Return draws (n, d), their log density and their weights, under a wide flat prior."""
    import dynesty

    def from_unit_cube(u):
        return posterior.mean + posterior.sd * (u - 0.5) * 20

    options = {"nlive": live, "rstate": np.random.default_rng(seed), "bootstrap": 0, "enlarge": 1.5}
    sampler = dynesty.NestedSampler(posterior.log_p, from_unit_cube, len(posterior.sd), **options)
    sampler.run_nested(print_progress=False)
    return sampler.results["samples"], sampler.results["logl"], sampler.results.importance_weights()
