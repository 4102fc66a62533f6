"""Costly functions of real posteriors, on Stan's reference draws in posteriordb."""

import numpy as np
import posteriors
from scipy.special import expit

REFERENCES = {
    "lynx": "hudson_lynx_hare-lotka_volterra",
    "drug": "one_comp_mm_elim_abs-one_comp_mm_elim_abs",
    "garch": "garch-garch11",
    "diamonds": "diamonds-diamonds",
    "schools": "eight_schools-eight_schools_noncentered",
}


def reference_draws(root, name):
    """Return each variable as (10 chains, 1000 draws, ...)."""
    chains = posteriors.read(root, "reference_posteriors/draws/draws", REFERENCES.get(name, name))
    columns = {}
    for key in chains[0]:
        columns.setdefault(key.split("[")[0], []).append([chain[key] for chain in chains])
    return {k: np.stack(v, -1) if len(v) > 1 else np.array(v[0]) for k, v in columns.items()}


def solve(slope, state, end, steps):
    """Return the state at times 1 to `end`, along a last axis, by the Runge-Kutta rule."""
    h, path = 1 / steps, []
    for t in np.arange(end * steps) * h:
        a = slope(t, state)
        b = slope(t + h / 2, state + h / 2 * a)
        c = slope(t + h / 2, state + h / 2 * b)
        state = state + h / 6 * (a + 2 * b + 2 * c + slope(t + h, state + h * c))
        path.append(state)
    return np.stack(path[steps - 1 :: steps], -1)


def populations(draws, years=30):
    """Return hares and lynx: (2, ..., year)."""
    a, b, c, d = np.moveaxis(draws["theta"], -1, 0)
    start = np.moveaxis(draws["z_init"], -1, 0)
    return solve(lambda t, z: z * np.array([a - b * z[1], d * z[0] - c]), start, years, 10)


def lynx_and_hare(root, draws, rng):
    return np.concatenate(populations(draws)[..., 20:], -1)


def drug(root, draws, rng):
    data = posteriors.read(root, "data/data", "one_comp_mm_elim_abs")
    k, half, most = draws["k_a"], draws["K_m"], draws["V_m"]

    def slope(t, c):
        return (2 * data["D"] * k * np.exp(-k * t) - most * c / (half + c)) / data["V"]

    return solve(slope, np.zeros_like(k), 10, 40)


def volatility(root, draws, rng):
    data = posteriors.read(root, "data/data", "garch")
    variance, path = data["sigma1"] ** 2, []
    for y in data["y"]:
        shock = (y - draws["mu"]) ** 2
        variance = draws["alpha0"] + draws["alpha1"] * shock + draws["beta1"] * variance
    for _ in range(20):
        path.append(np.sqrt(variance))
        variance = draws["alpha0"] + (draws["alpha1"] + draws["beta1"]) * variance
    return np.stack(path, -1)


def prices(root, draws, rng):
    design = np.array(posteriors.read(root, "data/data", "diamonds")["X"])[:, 1:]
    level = draws["Intercept"] + draws["sigma"] ** 2 / 2
    return np.exp(level[..., None] + draws["b"] @ (design - design.mean(0))[::250].T)


def extremes(root, draws, rng):
    theta = draws["theta"]
    return np.stack([theta.max(-1), theta.min(-1), np.ptp(theta, axis=-1)], -1)


def pelts(root, draws, rng):
    """The lynx, with the model's own measurement error."""
    lynx = populations(draws)[1, ..., 20:]
    return rng.lognormal(np.log(lynx), draws["sigma"][..., 1:])


def counts(root, draws, rng):
    return rng.binomial(20, expit(draws["theta"] / 5 - 1)).astype(float)


FUNCTIONS = {
    "lynx and hare, years 21-30": ("lynx", lynx_and_hare),
    "drug, twice the dose": ("drug", drug),
    "GARCH volatility": ("garch", volatility),
    "diamonds' prices": ("diamonds", prices),
    "extremes of eight schools": ("schools", extremes),
    "lynx pelts, with noise": ("lynx", pelts),
    "counts out of 20": ("schools", counts),
}
