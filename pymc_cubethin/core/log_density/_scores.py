"""Control variates with no gradient: from a surrogate's score, and the ratio of the two densities.

For any smooth positive q, and any field g whose flux q g vanishes at the edge of p's support,

    h = (q / p) (∇·g + g·∇ log q)

has mean zero under p, because p h is the divergence of q g. So the usual control variates of q,
multiplied by q / p, serve for p. Neither density need be normalised. We fit log q to the values of
log p (`_surrogate.py`), in suitable coordinates (`_frame.py`), and let the fields vanish at any
walls (`_walls.py`). A poor fit costs variance, and not bias: about var(q / p) of a plain mean's
variance is left.

The result is chains whose scores are those of q. Every later step treats them as any others.

References
----------
The identity is that of gradient-free Stein discrepancy. Its use for control variates is ours.
Fisher and Oates (2023), Gradient-free kernel Stein discrepancy, Advances in Neural Information
Processing Systems 36.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, as_index, evenly_spaced
from .._chains import Chains, Chunk, LogDensity, SurrogateFit
from .._scaling import location_scale
from ..control_variates._batches import Batches, mean_by_batch
from ..control_variates._validity import t_test
from ..diagnostics._burn_in import BurnIn
from ._frame import Frame
from ._monomials import quadratic_terms
from ._refusals import Mistaken, Unusable, not_mean_zero, poor_fit
from ._slanted_walls import has_slanted_wall
from ._surrogate import DRAWS_PER_TERM, FOLDS, Surrogate

SAMPLED_ROWS = 2**15  # with repeats; they show the ends of each parameter
FITTED_ROWS = 8000  # distinct ones; more hardly improve the fit
FEWEST_ROWS = 100  # distinct ones; with fewer, the control variates cannot be tested
MOST_PARAMETERS = 60  # a quadratic in more has 2000 terms
SAME_DENSITY = 0.01  # nats; two copies of a draw differ by more only through noise or a slip
MOST_MISFIT = 0.7  # nats, as a robust sd; the ratio then varies as much as what it would remove
MOST_MISFIT_OF_SUBSAMPLE = 0.4  # there it must also make up for the draws that are left out
NEGLIGIBLE_MASS = 1e-5  # the lightest draws, up to this total, lie where no fit can be trusted
LARGEST_LOG_RATIO = 30.0  # keeps the squares finite
# Nominal rates for each call. Under the first, a mean that passes has moved by less than about four
# of its standard errors. The second is lower, as those columns are skewed.
FALSE_ALARMS_OF_MEANS = 1e-3
FALSE_ALARMS_OF_VARIANCES = 2e-5


class _Distinct(NamedTuple):
    """Some draws without repeats."""

    rows: Array  # (n,)
    table: Array  # (n, d + 1): the parameters, and then log p
    mass: Array  # (n,): the share of the posterior that each stands for


def with_surrogate_scores(
    chains: Chains, burn_in: BurnIn, notes: list[str]
) -> tuple[Chains, BurnIn]:
    """Return the chains with scores from their log density, if they have one that serves.

    If it is known only at some draws, the others are left out, like burn-in.
    """
    density = chains.log_density
    if density is None:
        return chains, burn_in
    after = burn_in.after if density.evaluated is None else burn_in.after & density.evaluated
    try:
        return _scored(chains, density, after), burn_in._replace(after=after)
    except Unusable as reason:
        remark = f"{density.label} gave no control variates: {reason}."
        if isinstance(reason, Mistaken) or density.expected_to_serve:
            notes.append(remark)
        fit = SurrogateFit(remark, hidden_wall=0.0, is_used=False)
        return replace(chains, metadata=replace(chains.metadata, surrogate=fit)), burn_in


def _scored(chains: Chains, density: LogDensity, after: Array) -> Chains:
    """Fit, evaluate and test the surrogate on the marked rows (N,), or raise Unusable."""
    passes = chains.passes
    has_mass = after & _has_mass(chains)
    counted = passes.split(has_mass)
    if len(density.names) > MOST_PARAMETERS:
        raise Unusable(
            f"{len(density.names)} parameters are too many; {MOST_PARAMETERS} are the most"
        )
    ends = np.vstack(list(passes.map(_extremes, density.table, counted)))
    extremes = np.array([ends[::2].min(axis=0), ends[1::2].max(axis=0)])
    if not np.isfinite(extremes).all():
        raise Mistaken("it, or a parameter, is not finite at some draws after burn-in")

    # 1. Fit the frame and the surrogate to some of the draws.
    rows = chains.representative_rows(has_mass, SAMPLED_ROWS)
    sample = passes.take(density.table, rows)
    distinct = _distinct(rows, sample)
    parameters = distinct.table[:, :-1]
    level = float(np.median(distinct.table[:, -1]))  # the constant is free, and may be huge
    log_p = distinct.table[:, -1] - level
    frame = Frame.fitted(sample[:, :-1], parameters, log_p, extremes[:, :-1])
    placed = frame(parameters, log_p)
    if len(log_p) < DRAWS_PER_TERM * len(quadratic_terms(len(frame.columns))):
        raise Unusable(f"{len(log_p)} distinct draws are too few for so many parameters")
    folds = _folds(chains, after)
    surrogate = Surrogate.fitted(placed.y, placed.log_p, folds[distinct.rows], distinct.mass)

    # 2. Evaluate it at every draw.
    task = partial(_scored_chunk, frame, surrogate, level)
    chunks = passes.persist(
        passes.lazy(task, chains.chunks, density.table, counted, passes.split(folds))
    )
    scored = replace(chains, chunks=chunks)
    log_ratios = np.log(scored.take(distinct.rows).ratio)
    misfit = float(np.nan_to_num(location_scale(log_ratios).scale[0], posinf=0))
    if misfit > (MOST_MISFIT if density.evaluated is None else MOST_MISFIT_OF_SUBSAMPLE):
        raise poor_fit(misfit)

    # 3. Test that it is the density of these draws.
    _test_means(scored, after, frame)
    judged = rows[evenly_spaced(len(rows), FITTED_ROWS)]
    if has_slanted_wall(scored.take(judged), folds[judged] % 2 == 0):
        raise Unusable("the draws press on a bound that involves several parameters")
    names = [density.names[j] for j in frame.columns[: frame.n_active]]
    n_walls = int(np.isfinite(frame.walls.places).sum())
    remark = (
        f"{density.label} was fitted by a surrogate, which is off by {misfit:.2g} at a typical "
        f"draw that it has not seen. Bounds that the draws press on: {n_walls}."
    )
    fit = SurrogateFit(remark, frame.walls.hidden, is_used=True)
    metadata = replace(chains.metadata, score_names=names, distrusted={}, surrogate=fit)
    return replace(scored, metadata=metadata)


def _has_mass(chains: Chains) -> Array | bool:
    """Mark the rows (N,) whose sample weight is not negligible."""
    if chains.sample_weights is None:
        return True
    weights = chains.sample_weights.values
    ordered = np.sort(weights)
    return weights >= ordered[np.searchsorted(ordered.cumsum(), NEGLIGIBLE_MASS * weights.sum())]


def _extremes(table: Array, counted: Array) -> Array:
    """Return the least and the greatest (2, column) at the marked rows. NaN spreads to both."""
    table = table[as_index(counted)]
    return np.array([table.min(axis=0, initial=np.inf), table.max(axis=0, initial=-np.inf)])


def _distinct(rows: Array, table: Array) -> _Distinct:
    """Drop the repeats among some rows (n,), whose table is given."""
    parameters = np.ascontiguousarray(table[:, :-1])
    as_bytes = parameters.view(f"V{parameters[0].nbytes}").ravel()
    _, firsts, copy_of, counts = np.unique(
        as_bytes, return_index=True, return_inverse=True, return_counts=True
    )
    differs = np.abs(table[:, -1] - table[firsts, -1][copy_of]) > SAME_DENSITY
    if np.count_nonzero(differs) >= FEWEST_ROWS:
        raise Mistaken(
            "it differs between copies of the same draw. Either it is noisy or out of step with "
            "the draws, or it depends on variables that are not in parameters=..."
        )
    if len(firsts) < FEWEST_ROWS:
        raise Unusable(f"{len(firsts)} distinct draws are too few")
    chosen = np.argsort(firsts)[evenly_spaced(len(firsts), FITTED_ROWS)]
    mass = counts[chosen] / counts[chosen].sum()
    return _Distinct(rows[firsts[chosen]], table[firsts[chosen]], mass)


def _folds(chains: Chains, after: Array) -> Array:
    """Return each row's fold (N,). They are cut in time across all chains, as walkers interact."""
    if chains.sample_weights and not chains.time_series:
        return (chains.sample_weights.positions % FOLDS).astype(np.int8)
    by_chain = after.reshape(chains.passes.shape)
    so_far = by_chain.sum(axis=0).cumsum()
    of_draw = np.maximum(so_far - 1, 0) * FOLDS // so_far[-1]
    return np.tile(of_draw.astype(np.int8), len(by_chain))


def _scored_chunk(
    frame: Frame,
    surrogate: Surrogate,
    level: float,
    chunk: Chunk,
    table: Array,
    counted: Array,
    folds: Array,
) -> Chunk:
    """Return a chunk in the frame. Rows that are not `counted` get control variates of zero."""
    n = len(table)
    k = frame.n_active
    rows = as_index(counted)
    placed = frame(table[rows, :-1], table[rows, -1] - level)
    log_q, score = surrogate(placed.y, folds[rows])

    y = np.zeros((n, len(frame.columns)))
    scores, taper = np.zeros((2, n, k))
    ratio = np.zeros((n, 1))
    y[rows] = placed.y
    scores[rows] = placed.taper * score[:, :k] + placed.taper_slope
    taper[rows] = placed.taper
    ratio[rows, 0] = np.exp((log_q - placed.log_p).clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))
    return replace(chunk, draws=y, scores=scores, taper=taper, ratio=ratio)


def _test_means(chains: Chains, after: Array, frame: Frame) -> None:
    """Raise if the control variates that fix the means and variances do not have mean zero."""
    k = frame.n_active
    means = mean_by_batch(chains, Batches.of(after, chains.sample_weights), _tested_columns)
    of_scores, of_products, of_tapers = np.split(means, 3, axis=1)
    # A mean of the scores moves that of y by as much, and so that of each parameter by this.
    of_parameters = of_scores @ np.linalg.inv(frame.whitening)[:k, :k]
    of_means = t_test(np.hstack([of_scores, of_parameters]), FALSE_ALARMS_OF_MEANS)
    # A wrong scale shows in every variance, and so best in their sum. But a nested sampler's own
    # error moves them all together too (see `diagnostics/_shrinkage.py`).
    spreads = of_products + of_tapers
    if chains.time_series:
        spreads = np.column_stack([spreads, spreads.sum(axis=1)])
    of_variances = t_test(spreads, FALSE_ALARMS_OF_VARIANCES)
    if max(of_means.evidence.max(), of_variances.evidence.max()) > 1:
        raise not_mean_zero(multiple=-of_products.sum() / of_tapers.sum())


def _tested_columns(chunk: Chunk) -> Array:
    """Return (n, 3 k): the ratio times each score s, times y s, and times each taper."""
    y = chunk.draws[:, : chunk.scores.shape[1]]
    return chunk.ratio * np.hstack([chunk.scores, y * chunk.scores, chunk.taper])
