"""Cube thinning on one page: `weigh`, then `select`. `thin` runs both on arrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Seed
from ._chains import Chains
from ._from_arrays import chains_of, checked_draws
from ._options import SCORE_SETS, Options, flag, generator, sample_size
from ._warnings import reporting
from .cube._signed import signed_sample
from .diagnostics._burn_in import live_rows
from .refinement._aim import Aim
from .refinement._calibrated import STRICTNESS, calibrated
from .refinement._swaps import POOL
from .refinement._swaps import refine as refine_by_swaps
from .weights._account import account
from .weights._error_bars import Estimates, estimate
from .weights._screening import sound_basis
from .weights._selection import choose
from .weights._weighted_chains import WeightedChains, fit_weights

PILOT_ROWS = 4096  # they fix scales only, which any reasonable value would serve


def weigh(chains: Chains, options: Options, notes: list[str]) -> tuple[WeightedChains, Estimates]:
    """Give every draw a weight. What the caller should be warned of is added to `notes`."""
    # 1. Drop each chain's transient.
    live, burn_in = live_rows(chains, options.burn_in, notes)
    pilot = chains.sample(live, PILOT_ROWS)

    # 2. Build control variates, sum their moments block by block, and test that their means are 0.
    basis, jackknife, offset, left_out = sound_basis(chains, live, pilot, options, notes)

    # 3. Regress on them with each block of draws held out, and choose the set that errs least.
    columns, description = choose(jackknife, basis, chains.legend, options.control_variates)
    why = account(chains.legend, basis, columns, left_out, int(np.count_nonzero(live)))

    # 4. The regression's intercept is a weighted mean. The held-out fits give its error,
    #    unless the run shows signs of having missed part of the posterior.
    weights, sums = fit_weights(chains, basis, jackknife, columns, options.positive)
    weighted = WeightedChains(
        chains, weights, sums, burn_in, basis, columns, description, why, jackknife
    )
    return weighted, estimate(weighted, offset, notes)


def select(
    weighted: WeightedChains,
    estimates: Estimates,
    M: int,
    refine: bool,
    options: Options,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the rows (M,) to keep, in order, and their weights, which sum to 1."""
    # 5. The cube method keeps each draw with probability M |w| / sum |w|, and keeps the balance.
    ready = weighted.chains.legend.ready
    paper = options.control_variates in SCORE_SETS and not ready and not refine
    pool, kept = signed_sample(weighted, M, max(POOL, 4 * M) if refine else 0, paper, rng)

    # 6. Swaps mend what its landing lost, and match the variances and quantiles too.
    aim = Aim.fitted(weighted, estimates.se, pool, rng) if refine or options.calibrated else None
    if aim and refine:
        kept = refine_by_swaps(weighted, aim, pool, kept, rng)
    signs = np.sign(pool.mass[kept])
    weights = signs / signs.sum()

    # 7. If asked, the weights move a little, to mend what whole draws cannot.
    if aim and options.calibrated:
        weights = calibrated(weights, aim.at(kept), aim.target, aim.by_kind(STRICTNESS))
    return pool.rows[kept], weights


@dataclass(frozen=True, eq=False)
class ThinResult:
    """The draws that `thin` kept, and diagnostics. The arrays are read-only.

    Attributes
    ----------
    indices : ndarray of int, shape (M,)
        Rows of the flattened draws, in order. A heavy draw can appear more than once.
    weights : ndarray, shape (M,)
        Possibly negative, and summing to 1. They are equal in size unless calibrated.
    omega : float
        The sum of the sizes of the whole chain's weights; 1 if none is negative.
    burn_in : ndarray of int, shape (chain,)
        The draws dropped from the start of each chain.
    control_variates : str
        The control variates that were used, in words.
    n_control_variates : int
        How many of them were linearly independent.
    estimate : ndarray, shape (d,)
        The posterior mean according to the whole weighted chain.
    mcse : ndarray, shape (d,)
        The error of the kept draws' mean: the chain's and the thinning's together.
    """

    indices: Array
    weights: Array
    omega: float
    burn_in: Array
    control_variates: str
    n_control_variates: int
    estimate: Array
    mcse: Array

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def thin(
    draws: ArrayLike,
    M: int,
    *,
    scores: ArrayLike | None = None,
    conditional_means: ArrayLike | Mapping[int, ArrayLike] | None = None,
    quantities: ArrayLike | None = None,
    control_variates: str | ArrayLike = "auto",
    weights: str = "signed",
    refine: bool = True,
    burn_in: int | str = "auto",
    random_seed: Seed = None,
) -> ThinResult:
    """Choose M draws that keep the accuracy of the whole chain.

    Parameters
    ----------
    draws : array_like, shape (draw, d) or (chain, draw, d)
        The MCMC output. With `scores`, it must be in a space without bounds.
    M : int
        How many draws to keep, over all chains.
    scores : array_like, optional
        The gradient of the log density at each draw, shaped like `draws`. With no control
        variates of any kind, the sample matches the chain.
    conditional_means : array_like or mapping, optional
        Each coordinate's mean given all the others, shaped like `draws`. For some
        coordinates only, a mapping from the column number to its array.
    quantities : array_like, optional
        Further values that the sample should match: shape (draw, q) or (chain, draw, q).
    control_variates : str or array_like
        "auto", "none", or the set to build from `scores`: "score", "diagonal", "full", "cubic"
        or "quartic". Or your own, of shape (draw, J) or (chain, draw, J).
        With `conditional_means`, scores are used only if a set is named.
    weights : {"signed", "positive", "calibrated"}
        With "positive", every kept draw weighs 1/M. "calibrated" makes the weights unequal, for
        far better means and variances.
    refine : bool
        Improve the sample by swaps. False gives the paper's unbiased design.
    burn_in : "auto" or int
        Draws to drop from the start of each chain.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    ThinResult

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(4000, 2))
    >>> kept = thin(x, 100, scores=-x, random_seed=1)
    >>> bool(np.abs(kept.weights @ x[kept.indices]).max() < 0.005)
    True
    """
    given = checked_draws(draws)
    x = given.reshape(-1, *given.shape[-2:])
    options = Options.checked(control_variates, weights, burn_in, x.shape[1])
    M = sample_size(M, x.shape[0] * x.shape[1])
    refine, rng = flag("refine", refine), generator(random_seed)
    chains = chains_of(given, scores, conditional_means, control_variates, options, quantities)
    with reporting() as notes:
        weighted, estimates = weigh(chains, options, notes)
        rows, kept = select(weighted, estimates, M, refine, options, rng)
    miss = kept @ (x[np.divmod(rows, x.shape[1])] - estimates.mean)
    return ThinResult(
        rows,
        kept,
        weighted.omega,
        weighted.burn_in,
        weighted.description,
        len(weighted.columns),
        estimates.mean,
        np.hypot(estimates.se, miss),
    )
