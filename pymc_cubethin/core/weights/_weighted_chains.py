"""A weight for every draw, and the weighted means of the values that users summarise.

Each fit of the regression gives weights that are linear in the control variates: w = a + h @ b. One
pass applies the fit to all draws and those with each block held out, and sums the values under
each. The held-out sums give the jackknife error (see `_jackknife.py`).
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, in_label_order, product, segments
from .._chains import Chains, Chunk
from ..control_variates._basis import Basis
from ..diagnostics._burn_in import BurnIn
from ..diagnostics._health import monitored_rows
from ..statistics._weighted import student_factor
from ._account import Account
from ._block_sums import BlockSums
from ._jackknife import squared_error
from ._positive import positive_coefficients
from ._selection import Choice

# The rows of an array of fits. FINAL is the same as WHOLE, unless the weights must be positive.
FINAL, WHOLE, FIRST_HELD_OUT = range(3)


class Weighting(NamedTuple):
    """The weights, and what their pass found of the chains' p values."""

    weights: Array  # (N,): they sum to 1, and are 0 on burn-in and padding
    mean: Array  # (p,)
    jackknife_error: Array  # (p,); positive weights borrow that of the regression
    student_error: Array  # (p,): the same, widened so that ±1.96 of it is a Student interval
    monitored: Array  # (chain, draw): the rows for R-hat and the effective sample size
    monitored_values: Array  # (n, p): at those


@dataclass(frozen=True)
class WeightedChains:
    """The chains, their weights, and how those were made."""

    chains: Chains
    burn_in: BurnIn
    basis: Basis
    choice: Choice  # among the columns of the basis
    account: Account
    offset: float  # in sd: how far from the posterior the test of means suggests the draws are
    weighting: Weighting

    @property
    def weights(self) -> Array:
        return self.weighting.weights

    @cached_property
    def omega(self) -> float:
        """The paper's Ω = Σ|w|. It is 1 if no weight is negative."""
        return float(np.abs(self.weights).sum())


class _Fits(NamedTuple):
    intercepts: Array  # (fit,)
    slopes: Array  # (fit, J)
    positive: bool  # whether the FINAL weights are cut off at zero


class _ChunkSums(NamedTuple):
    weights: Array  # (n,)
    origin: Array  # (p,): the values are measured from these, to keep 1e9 ± 1e-3 apart
    sums: Array  # (fit, 1 + p): each fit's total weight, and its weighted sums of the values
    monitored_values: Array


def fit_weights(
    chains: Chains, basis: Basis, block_sums: BlockSums, columns: Array, positive: bool
) -> Weighting:
    """Return the weights under which these columns of the basis have mean zero."""
    passes = chains.passes
    jackknife = block_sums.jackknife
    after_burn_in = block_sums.blocks >= 0
    final = whole = jackknife.whole.coefficients(columns)
    if positive:
        final = positive_coefficients(chains, after_burn_in, basis, jackknife.whole, columns)
    held_out = [moments.coefficients(columns) for moments in jackknife.held_out()]

    c = np.array([final, whole, *held_out])
    basis = basis.up_to(columns)
    fits = _Fits(c[:, 0] - c[:, 1:] @ jackknife.shift, c[:, 1 : 1 + basis.size], positive)
    p = len(chains.metadata.value_names)
    monitored = monitored_rows(after_burn_in.reshape(passes.shape), p, chains.sample_weights)
    distinct_monitored, copy_of = np.unique(monitored.ravel(), return_inverse=True)

    weights = np.zeros(passes.size)
    sums = np.zeros((len(c), 1 + p))
    origin = None
    monitored_values = []
    with np.errstate(invalid="ignore", over="ignore"):
        parts = passes.map(
            partial(_chunk_sums, basis, fits),
            chains.chunks,
            chains.values,
            passes.split(block_sums.blocks),
            chains.weights_by_chunk(),
            passes.local_rows(distinct_monitored),
        )
        for chunk_weights, part in zip(passes.split(weights), parts, strict=True):
            if part is None:
                continue
            chunk_weights[:] = part.weights
            origin = part.origin if origin is None else origin
            sums += part.sums
            sums[:, 1:] += np.outer(part.sums[:, 0], part.origin - origin)
            monitored_values.append(part.monitored_values)

        mean = origin + sums[FINAL, 1:] / sums[FINAL, 0]
        held_out_sums = sums[FIRST_HELD_OUT:, 1:]
        error = np.sqrt(squared_error(sums[WHOLE, 1:], held_out_sums))
        if len(held_out) == 1:
            error[:] = np.nan
        student_error = error * student_factor(held_out_sums - held_out_sums.mean(axis=0))
    weights /= weights.sum()
    return Weighting(
        weights, mean, error, student_error, monitored, np.concatenate(monitored_values)[copy_of]
    )


def _chunk_sums(
    basis: Basis,
    fits: _Fits,
    chunk: Chunk,
    values: Array,
    blocks: Array,
    sample_weights: Array | None,
    monitored: Array,
) -> _ChunkSums | None:
    """Apply the fits to a chunk and its values (n, p). Returns None if it is all burn-in."""
    if blocks.max() < 0:
        return None
    monitored_values = values[monitored]
    after_burn_in = in_label_order(blocks)
    values = values[after_burn_in]
    h = basis(chunk[after_burn_in])
    final_weights = fits.intercepts[FINAL] + h @ fits.slopes[FINAL]
    if fits.positive:
        final_weights = final_weights.clip(0)

    # The sums are slopes @ h.T @ v. Which product to take first depends on the shapes.
    few_values = values.shape[1] < len(fits.slopes)
    v = np.empty((len(h), 1 + values.shape[1]), order="F" if few_values else "C")
    v[:, 0] = 1
    sums = np.zeros((len(fits.slopes), v.shape[1]))
    with np.errstate(invalid="ignore", over="ignore"):
        np.subtract(values.T, values[0, :, None], out=v.T[1:])
        if sample_weights is not None:
            v *= sample_weights[after_burn_in, None]
        for block, rows in segments(blocks[after_burn_in]):
            if few_values:
                of_block = fits.slopes @ product(h[rows].T, v[rows])
            else:
                of_block = product(fits.slopes @ h[rows].T, v[rows])
            of_block += np.outer(fits.intercepts, v[rows].sum(axis=0))
            of_block[FIRST_HELD_OUT + block] = 0
            sums += of_block
        sums[FINAL] = product(final_weights, v)

    weights = np.zeros(len(blocks))
    weights[after_burn_in] = final_weights * v[:, 0]
    return _ChunkSums(weights, values[0].copy(), sums, monitored_values)
