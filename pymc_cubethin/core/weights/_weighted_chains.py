"""A weight for every draw."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, product
from .._chains import Chains, Chunk
from .._passes import evenly_spaced_among, runs, where
from ..control_variates._basis import Basis
from ._account import Account
from ._jackknife import Jackknife, squared_error
from ._positive import positive_coefficients

# A longer run gives R-hat and the effective size evenly spaced draws.
WATCHED_NUMBERS, FEWEST_WATCHED, MOST_WATCHED = 2**21, 4200, 2**15


class Sums(NamedTuple):
    """What the pass that made the weights found of the chains' p values."""

    mean: Array
    error: Array  # by the held-out fits; positive weights borrow the regression's
    watched: Array  # (chain, draw): marks the rows for R-hat
    values: Array  # (n, p): at those


@dataclass(frozen=True)
class WeightedChains:
    """The chains, their weights, and how those were made."""

    chains: Chains
    weights: Array  # (N,): they sum to 1, and are 0 on burn-in and padding
    sums: Sums
    burn_in: Array  # (chain,)
    basis: Basis
    columns: Array  # those of the basis that the weights use
    description: str
    account: Account
    jackknife: Jackknife

    @cached_property
    def live(self) -> Array:
        return self.jackknife.labels >= 0

    @cached_property
    def omega(self) -> float:
        return float(np.abs(self.weights).sum())


def fit_weights(
    chains: Chains, basis: Basis, jackknife: Jackknife, columns: Array, positive: bool
) -> tuple[Array, Sums]:
    """Return the weights (N,) under which these columns of the basis have mean zero.

    The same pass sums the values under them, and under each held-out fit.
    """
    live, passes = jackknife.labels >= 0, chains.passes
    fits = [moments.coefficients(columns) for moments in (jackknife.whole, *jackknife.held_out())]
    own = fits[0]
    if positive:
        own = positive_coefficients(chains, live, basis, jackknife.whole, columns)
    c, basis = np.array([own, *fits]), basis.through(columns)
    slopes = c[:, 1 : 1 + basis.ends[-1]]
    task = partial(_weighted_sums, basis, c[:, 0] - c[:, 1:] @ jackknife.shift, slopes, positive)
    watched = watched_rows(live.reshape(passes.shape), len(chains.legend.values))
    marks = passes.split(jackknife.labels), passes.split(watched.ravel())

    weights, sums, origin, rows = np.zeros(len(live)), np.zeros(()), None, []
    with np.errstate(invalid="ignore", over="ignore"):
        for out, found in zip(
            passes.split(weights),
            passes.map(task, chains.chunks, chains.values, *marks),
            strict=True,
        ):
            if found:
                out[:], first, part, some = found
                origin = first if origin is None else origin
                part[:, 1:] += np.outer(part[:, 0], first - origin)
                sums = sums + part
                rows.append(some)
        error = np.sqrt(squared_error(sums[1, 1:], sums[2:, 1:])) * (1 if len(fits) > 2 else np.nan)
        weights /= weights.sum()
        return weights, Sums(
            origin + sums[0, 1:] / sums[0, 0], error, watched, np.concatenate(rows)
        )


def watched_rows(live: Array, width: int) -> Array:
    """Mark the rows (chain, draw) for R-hat: draws that every running chain has."""
    running, watched = np.flatnonzero(live.any(1)), np.zeros_like(live)
    most = int(np.clip(WATCHED_NUMBERS // width, FEWEST_WATCHED, MOST_WATCHED)) // len(running)
    watched[np.ix_(running, evenly_spaced_among(live[running].all(0), most))] = True
    return watched


def _weighted_sums(
    basis: Basis,
    intercepts: Array,
    slopes: Array,
    positive: bool,
    chunk: Chunk,
    values: Array,
    labels: Array,
    watched: Array,
) -> tuple[Array, Array, Array, Array] | None:
    """Apply the fits to a chunk: that of the weights, the whole one, and each held-out one.

    Returns the weights (n,); the first values (p,), from which the others are measured to keep
    1e9 +- 1e-3 apart; each fit's total weight and sums (2 + block, 1 + p); and the watched rows.
    """
    if labels.max() < 0:
        return None
    live, weights = where(labels >= 0), np.zeros(len(labels))
    h, some, values = basis(chunk[live]), values[watched], values[live]
    weights[live] = (intercepts[0] + h @ slopes[0]).clip(0 if positive else -np.inf)
    few = values.shape[1] < len(slopes)
    v = np.empty((len(h), 1 + values.shape[1]), order="F" if few else "C")
    v[:, 0] = 1
    sums = np.zeros((len(slopes), v.shape[1]))
    with np.errstate(invalid="ignore", over="ignore"):
        np.subtract(values.T, values[0, :, None], out=v.T[1:])
        for block, rows in runs(labels[live]):
            if few:
                part = slopes @ product(h[rows].T, v[rows])
            else:
                part = product(slopes @ h[rows].T, v[rows])
            part += np.outer(intercepts, v[rows].sum(0))
            part[2 + block] = 0
            sums += part
        sums[0] = product(weights[live], v)
    return weights, values[0].copy(), sums, some
