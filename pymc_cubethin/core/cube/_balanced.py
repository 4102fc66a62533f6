"""Balanced sampling by the cube method: the flight, then the landing.

Given inclusion probabilities π (N,) and balancing variables A (N, J), the method draws s in
{0, 1}^N such that E[s] = π exactly, and s'A = π'A as nearly as whole units allow.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Seed
from .._checks import check_choice, generator, real_array
from .._threads import one_blas_thread
from ._flight import fly
from ._landing import LANDINGS, land


@one_blas_thread()
def cube_sample(
    probabilities: ArrayLike, balance: ArrayLike, *, landing: str = "auto", random_seed: Seed = None
) -> Array:
    """Draw a balanced sample with given inclusion probabilities.

    ``balance[indices].sum(0)`` is close to ``probabilities @ balance``. The size is
    fixed whenever the probabilities sum to an integer.

    Parameters
    ----------
    probabilities : array_like, shape (N,)
        The chance that each unit is in the sample, in [0, 1].
    balance : array_like, shape (N, J)
        The totals to preserve. Earlier columns matter more.
    landing : {"auto", "lp", "drop"}
        How to decide the last J + 1 units. "lp" solves a linear programme, for up to 18
        of them. "drop" gives up columns from the last. "auto" drops columns until 12
        units are left and then solves the programme.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    ndarray of int
        The sampled units, in increasing order.

    Notes
    -----
    This is the cube method [1]_. In its flight, the probabilities take a random walk that has mean
    zero and keeps every total, until at most J + 1 of them are neither 0 nor 1. Its landing rounds
    those. So the inclusion probabilities are exact, and a total is missed by no more than the
    share of J + 1 units.

    References
    ----------
    .. [1] Deville and Tillé (2004), Efficient balanced sampling: the cube method, Biometrika 91,
       893-912.

    Examples
    --------
    >>> x = np.linspace(0, 1, 1000)[:, None]
    >>> indices = cube_sample(np.full(1000, 0.1), x, random_seed=1)
    >>> len(indices), bool(abs(x[indices].sum() - 50) < 1)
    (100, True)
    """
    check_choice("landing", landing, LANDINGS)
    rng = generator(random_seed)
    p = real_array("probabilities", probabilities)
    matrix = real_array("balance", balance, check_finite=False)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if p.ndim != 1 or matrix.ndim != 2 or len(p) != len(matrix):
        raise ValueError(
            "probabilities must have shape (N,) and balance (N, J), "
            f"got {p.shape} and {matrix.shape}."
        )
    if p.min(initial=0) < 0 or p.max(initial=0) > 1:
        raise ValueError(
            f"probabilities must lie in [0, 1], got {p.min():g} to {p.max():g}. "
            "Split a unit above 1 into copies that share its probability."
        )
    # The flight meets any NaN among the undecided units in its first sums, which saves a pass.
    decided = np.flatnonzero((p == 0) | (p == 1))
    real_array("balance", matrix[decided])

    with np.errstate(invalid="ignore"):
        after_flight = fly(p, matrix, rng)
        return land(after_flight, matrix, landing, rng)
