"""Other ways to compress a chain. Each returns the rows it keeps and their weights.

Every peer gets whitened draws and scores, which suits their kernels best. Where one has
several settings here, the benchmark reports its best in each column.
"""

from functools import cache, partial

import jax
import numpy as np
from goodpoints import compress, kt
from goodpoints.jax import dtc
from goodpoints.jax.kernel.precond_stein import PrecondSteinKernel
from goodpoints.jax.kernel.scalar import imq
from scipy.spatial.distance import cdist, pdist
from stein_thinning.thinning import thin as stein_thin

jax.config.update("jax_enable_x64", True)


def whitened(x, s):
    """Return draws with unit covariance and a median distance of 1, and their scores."""
    root = np.linalg.cholesky(np.cov(x.T))
    z = np.linalg.solve(root, (x - x.mean(0)).T).T
    median = np.median(pdist(z[:: max(1, len(z) // 1000)]))
    return z / median, s @ root * median


def equally(rows):
    return np.asarray(rows), np.full(len(rows), 1 / len(rows))


def stein_thinning(preconditioner, z, s, M, seed):
    return equally(stein_thin(z, s, M, standardize=False, preconditioner=preconditioner))


def kernel_thinning(kind, z, s, M, seed):
    """Halve M 2^m evenly spaced draws m times, then swap toward all of them."""
    distance = cdist(z, z)
    energy = distance[0] + distance[0, :, None] - distance
    kernel = energy if kind == "energy" else np.exp(-2 * distance**2)
    halvings = int(np.log2(len(z) / M))
    rows = np.linspace(0, len(z) - 1, M * 2**halvings).astype(int)
    halves = kt.split_K(kernel[np.ix_(rows, rows)], halvings, seed=seed)
    return equally(kt.swap_K(kernel, rows[halves]))


def compress_plus_plus(z, s, M, seed):
    """Compress bins of 4^k draws to at most 4096 in all, then kernel thin those to M."""
    bins = M // (M & -M)
    k = int(np.ceil(np.log2(len(z) / bins) / 2))
    g = int(np.clip(np.log2(4096 / bins) - k, np.log2(M / bins) - k, k - 1))
    rows = np.linspace(0, len(z) - 1, bins * 4**k).astype(int)
    rows = rows[
        compress.compress_kt(z[rows], b"gaussian", np.array([0.5]), max(g, 0), bins, seed=seed)
    ]
    kernel = np.exp(-2 * cdist(z[rows], z[rows], "sqeuclidean"))
    return equally(rows[kt.thin_K(kernel, kernel, int(np.log2(len(rows) / M)), seed=seed)])


@cache  # JAX compiles once for each kernel object
def stein_kernel(d):
    return PrecondSteinKernel(imq, np.eye(d), 1.0)


def debiased(compress, width, z, s, M, seed):
    kernel = stein_kernel(z.shape[1])
    weights = np.asarray(compress(kernel, kernel.prepare_input(z / width, s * width), M, seed)[0])
    rows = np.flatnonzero(weights)
    return rows, weights[rows] / weights.sum()


WIDE, SLOW = "Stein Cholesky, wide kernel", "Stein kernel thinning"
SLOW_RUNS = 4  # it takes up to a minute each
PEERS = {
    "stein-thinning": [partial(stein_thinning, name) for name in ("med", "sclmed", "smpcov")],
    "kernel thinning": [partial(kernel_thinning, kind) for kind in ("energy", "gaussian")],
    "Compress++": [compress_plus_plus],
    SLOW: [partial(debiased, dtc.skt, 1)],
    "Stein Cholesky": [partial(debiased, dtc.sc, 1)],
    # A kernel 8 times the median distance spends the unequal weights on low moments alone.
    WIDE: [partial(debiased, dtc.sc, 8)],
}
