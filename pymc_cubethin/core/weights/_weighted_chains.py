"""A weight for every draw."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array
from .._chains import Chains, Chunk
from .._passes import where
from ..control_variates._account import Account
from ..control_variates._basis import Basis
from ._jackknife import Jackknife
from ._positive import positive_coefficients


@dataclass(frozen=True)
class WeightedChains:
    """The chains, their weights, and how those were made."""

    chains: Chains
    weights: Array  # (N,): they sum to 1, and are 0 on burn-in and padding
    burn_in: Array  # (chain,)
    basis: Basis
    columns: Array  # those of the basis that the weights use
    description: str
    account: Account
    jackknife: Jackknife

    @property
    def live(self) -> Array:
        return self.jackknife.labels >= 0

    @property
    def omega(self) -> float:
        return float(np.abs(self.weights).sum())


def fit_weights(
    chains: Chains, basis: Basis, jackknife: Jackknife, columns: Array, positive: bool
) -> Array:
    """Return the weights (N,) under which these columns of the basis have mean zero."""
    live, moments, passes = jackknife.labels >= 0, jackknife.whole, chains.passes
    if positive:
        c = positive_coefficients(chains, live, basis, moments, columns)
    else:
        c = moments.coefficients(columns)
    task = partial(_weights, basis, moments.shift, c)
    weights = np.concatenate(list(passes.run(task, chains.chunks, passes.split(live))))
    weights = weights.clip(0) if positive else weights
    return weights / weights.sum()


def _weights(basis: Basis, shift: Array, c: Array, chunk: Chunk, live: Array) -> Array:
    weights, rows = np.zeros(len(live)), where(live)
    weights[rows] = c[0] + (basis(chunk[rows]) - shift) @ c[1:]
    return weights
