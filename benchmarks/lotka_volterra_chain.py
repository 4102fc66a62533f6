"""The paper's Lotka-Volterra posterior, and a preconditioned MALA chain on it.

Prey u and predators v follow du = a u - b u v and dv = d u v - c v from (1, 1). Both are
seen at 2400 even times on [0, 25] with noise of sd 0.2. The unknown is x = log(a, b, c, d),
with a standard normal prior.
"""

import numba
import numpy as np

TRUTH = np.log([0.67, 1.33, 1.0, 1.0])
START = np.log([0.55, 1.0, 0.8, 0.8])
TIMES, END, NOISE = 2400, 25.0, 0.2
STRIDE = 8  # observations per Runge-Kutta step; a cubic through the steps gives the rest
STEP = 1.2  # of the Langevin proposal, in posterior sd
MOST_DRIFT = 3.0  # far from the mode, an unlimited drift overshoots and nothing is accepted


@numba.njit(fastmath=True, inline="always")
def slope(rates, y, out):
    """The derivative of the state y[:2], and of its sensitivities to x in y[2:6] and y[6:]."""
    a, b, c, d, u, v = rates[0], rates[1], rates[2], rates[3], y[0], y[1]
    out[0], out[1] = a * u - b * u * v, d * u * v - c * v
    for k in range(4):
        out[2 + k] = (a - b * v) * y[2 + k] - b * u * y[6 + k]
        out[6 + k] = d * v * y[2 + k] + (d * u - c) * y[6 + k]
    out[2] += a * u
    out[3] -= b * u * v
    out[8] -= c * v
    out[9] += d * u * v


@numba.njit(fastmath=True)
def solve(x, path):
    """Fill path (2400, 10) with the state and its sensitivities at the observation times."""
    rates, h = np.exp(x), STRIDE * END / (TIMES - 1)
    y, z, k1, k2, k3, k4 = np.zeros((6, 10))
    y[0] = y[1] = 1
    slope(rates, y, k1)
    for first in range(0, TIMES, STRIDE):
        for source, target, share in ((k1, k2, h / 2), (k2, k3, h / 2), (k3, k4, h)):
            for j in range(10):
                z[j] = y[j] + share * source[j]
            slope(rates, z, target)
        for j in range(10):
            z[j] = y[j] + h / 6 * (k1[j] + 2 * k2[j] + 2 * k3[j] + k4[j])
        slope(rates, z, k4)
        for i in range(STRIDE):
            t = i / STRIDE
            rise, early, late = t * t * (3 - 2 * t), h * t * (1 - t) ** 2, h * t * t * (t - 1)
            for j in range(10):
                path[first + i, j] = y[j] + rise * (z[j] - y[j]) + early * k1[j] + late * k4[j]
        for j in range(10):
            y[j], k1[j] = z[j], k4[j]


@numba.njit(fastmath=True)
def density(x, data, path):
    """Return the log posterior and its gradient."""
    solve(x, path)
    squares, score = 0.0, np.zeros(4)
    for t in range(TIMES):
        prey, predators = data[t, 0] - path[t, 0], data[t, 1] - path[t, 1]
        squares += prey**2 + predators**2
        for k in range(4):
            score[k] += prey * path[t, 2 + k] + predators * path[t, 6 + k]
    return -squares / (2 * NOISE**2) - (x * x).sum() / 2, score / NOISE**2 - x


@numba.njit
def drift(score, root):
    move = STEP**2 / 2 * (root.T * score).sum(1)
    return move / max(1.0, np.sqrt((move * move).sum()) / MOST_DRIFT)


@numba.njit
def mala(data, root, n, rng):
    path, draws, scores = np.empty((TIMES, 10)), np.empty((n, 4)), np.empty((n, 4))
    x = START.copy()
    logp, score = density(x, data, path)
    for t in range(n):
        noise = rng.standard_normal(4)
        move = drift(score, root) + STEP * noise
        y = x + (root * move).sum(1)
        new_logp, new_score = density(y, data, path)
        back = (move + drift(new_score, root)) / STEP
        if np.log(rng.random()) < new_logp - logp + (noise**2 - back**2).sum() / 2:
            x, logp, score = y, new_logp, new_score
        for k in range(4):
            draws[t, k], scores[t, k] = x[k], score[k]
    return draws, scores


def observations(rng):
    """Return the data (2400, 2), and a root of the inverse Fisher information at the truth."""
    solve(TRUTH, path := np.empty((TIMES, 10)))
    jacobian = path[:, 2:].reshape(-1, 4) / NOISE
    root = np.linalg.cholesky(np.linalg.inv(jacobian.T @ jacobian + np.eye(4)))
    return path[:, :2] + rng.normal(0, NOISE, (TIMES, 2)), root


def chain(n, seed=0):
    """Return the draws (n, 4) and their scores."""
    rng = np.random.default_rng(seed)
    return mala(*observations(rng), n, rng)
