"""Simulators that are hard to emulate, each run at every one of its draws.

Each function returns a table of draws and a table of runs, with the same index.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from forecasts import solve
from scipy.special import expit, softmax

N = 4000


def fair(root, runs="fair-warming"):
    """The climate model FaIR: 83 parameters, half of them copies, and 841 draws."""
    paths = (Path(root, f"{name}.csv.gz") for name in ("fair-parameters", runs))
    return [pd.read_csv(path, index_col="run") for path in paths]


def noisy_fair(root):
    return fair(root, "fair-warming-noisy")


def hymod(root):
    """The rainfall-runoff model HYMOD, calibrated by emcee."""
    paths = (Path(root, f"hymod-{name}.csv.gz") for name in ("parameters", "flows"))
    return [pd.read_csv(path, index_col=["chain", "draw"]) for path in paths]


def _normals(d, seed):
    """Return mildly correlated draws (N, d), and a generator for the simulator's own use."""
    rng = np.random.default_rng(seed)
    mixing = np.eye(d) + rng.normal(0, 0.5 / np.sqrt(d), (d, d))
    return rng.normal(size=(N, d)) @ (mixing / np.linalg.norm(mixing, axis=0)), rng


def _tables(x, y):
    return [pd.DataFrame(a).add_prefix(prefix) for a, prefix in ((x, "x"), (y, "y"))]


def lorenz(root=None):
    """Lorenz's chaotic convection: predictable at first, and then not at all."""
    z, _ = _normals(6, 1)
    x = [10, 28, 8 / 3, -5, -7, 20] + z * [0.3, 0.5, 0.05, 0.3, 0.3, 0.3]
    sigma, rho, beta = x.T[:3]

    def slope(t, u):
        rates = sigma * (u[1] - u[0]), u[0] * (rho - u[2]) - u[1], u[0] * u[1] - beta * u[2]
        return np.array(rates) / 2

    path = solve(slope, x.T[3:], 24, 50)
    times = [0, 1, 3, 5, 7, 11, 23]
    return _tables(x, np.hstack([path[0][:, times], path[2][:, times], path[2].mean(1)[:, None]]))


def epidemic(root=None):
    """A stochastic SIR epidemic, which dies out at once in some runs."""
    z, rng = _normals(3, 2)
    x = np.exp(np.log([0.4, 0.2, 4]) + z * [0.12, 0.12, 0.3])
    well, ill, path = np.full(N, 5000), np.ceil(x[:, 2]).astype(int), []
    for _ in range(120):
        infected = rng.binomial(well, -np.expm1(-x[:, 0] * ill / 5000))
        well, ill = well - infected, ill + infected - rng.binomial(ill, -np.expm1(-x[:, 1]))
        path.append(ill)
    path = np.array(path).T
    return _tables(x, np.column_stack([path[:, 9:70:10], path.max(1), 5000 - well]))


def reservoir(root=None):
    """A reservoir that may fill or run dry: 36 outputs, with caps, counts, shares and events."""
    z, _ = _normals(12, 3)
    x = np.exp(0.2 * z)
    level, levels, spilt, short = 50 * x[:, 0], [], 0, 0
    for month in range(24):
        season = np.sin(np.pi * month / 6 + x[:, 1] - 1)
        inflow = 10 * x[:, 2] * (1 + 0.7 * x[:, 3] * season) * x[:, 4 + month // 12] ** 0.5
        level = level + inflow - 8 * x[:, 6] ** 0.5 * (1 - 0.3 * season) - 0.03 * x[:, 7] * level
        spilt, short = spilt + (level - 100).clip(0), short + (level < 30)
        level = level.clip(0, 100)
        levels.append(level)
    levels = np.array(levels).T
    power = (levels**1.5).cumsum(1)[:, 3::4] * x[:, [8]]
    uses = softmax(np.log(x[:, 9:]) * 3 + levels.mean(1)[:, None] * [0.02, 0, -0.02], axis=1)
    profit = power[:, -1] / 100 - 20 * x[:, 9] - 3 * short
    others = [spilt, short, spilt > 0, levels.argmax(1), levels.min(1), profit]
    risks = 100 * expit((40 - levels[:, 7::8]) / 10)
    return _tables(x, np.column_stack([levels[:, 1::2], power, uses, risks, 1 / x[:, :6], *others]))


def food_web(root=None):
    """Six competing species: 48 parameters that all matter a little, and interact."""
    z, _ = _normals(48, 4)
    x = np.exp(0.15 * z)
    growth, start = x[:, :6].T, 0.1 * x[:, 6:12].T
    competition = x[:, 12:].T.reshape(6, 6, N) * (0.25 + 0.75 * np.eye(6))[..., None]
    path = solve(lambda t, u: growth * u * (1 - (competition * u).sum(1)), start, 8, 4)
    return _tables(x, np.hstack([*path[:3, :, [0, 2, 7]], path.sum(0)[:, [0, 2, 7]]]))


def pulses(root=None):
    """Sixty parameters of falling importance, half of them skewed, set the size of a pulse."""
    z, rng = _normals(60, 5)
    effects = z @ (rng.normal(size=(60, 3)) / np.arange(2, 62)[:, None])
    height, delay, width = np.exp(effects.T * [[0.5], [0.15], [0.2]])[..., None]
    y = height * np.exp(-((np.log(np.linspace(0.4, 3, 12) / delay) / width) ** 2))
    return _tables(np.where(np.arange(60) % 2, np.exp(z), z), y)


SIMULATORS = {
    "FaIR warming": fair,
    "FaIR, noisy": noisy_fair,
    "HYMOD": hymod,
    "food web": food_web,
    "pulses": pulses,
    "reservoir": reservoir,
    "Lorenz": lorenz,
    "stochastic epidemic": epidemic,
}
