"""Cube thinning on one page: `weigh` gives every draw a weight, and `select` keeps M of them.

`thin` does both on plain arrays. `pymc_cubethin.thin_cube` does the same on a posterior.

References
----------
Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017. Steps 4 and 5 below
are the paper's, and the others are ours.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Seed
from ._chains import Chains
from ._checks import checked_flag, checked_sample_size, generator
from ._from_arrays import chains_of, checked_draws
from ._options import Options
from ._sample_weights import notes_on_logarithms
from ._threads import one_blas_thread
from ._warnings import reporting
from .cube._extending import Earlier, extended_sample, notes_on_other_weights
from .cube._signed import signed_sample
from .diagnostics._burn_in import drop_burn_in
from .log_density._scores import with_surrogate_scores
from .refinement._calibrated import STRICTNESS, calibrated
from .refinement._exchanges import exchange, pool_size
from .refinement._target_moments import TargetMoments
from .weights._account import account_for
from .weights._error_bars import Estimates, estimate, warn_of_lost_spread
from .weights._screening import screen
from .weights._selection import choose
from .weights._weighted_chains import WeightedChains, fit_weights

PILOT_ROWS = 4096  # they fix only scales, for which any reasonable value would serve


class Sample(NamedTuple):
    """The kept draws."""

    rows: Array  # (M,): of the flattened chains, in order
    weights: Array  # (M,): they sum to 1
    refined: bool


def weigh(chains: Chains, options: Options, notes: list[str]) -> WeightedChains:
    """Give every draw a weight. What the caller should be warned of is added to `notes`."""
    # 1. Drop each chain's transient.
    burn_in = drop_burn_in(chains, options.burn_in, notes)

    # 2. Build control variates, sum their moments block by block, and test that their means are 0.
    #    Where only the log density is known, they come from the scores of a surrogate.
    chains, burn_in = with_surrogate_scores(chains, burn_in, notes)
    pilot = chains.sample(burn_in.after, PILOT_ROWS)
    basis, sums, failed, offset = screen(chains, burn_in.after, pilot, options, notes)

    # 3. Regress on them with each block of draws held out, and choose the set that errs least.
    choice = choose(sums, basis, chains.metadata, options)
    n_draws = int(np.count_nonzero(burn_in.after))
    account = account_for(chains.metadata, basis, choice.columns, failed, n_draws)

    # 4. The regression's intercept is a weighted mean of the draws. Those are the weights.
    weighting = fit_weights(chains, basis, sums, choice.columns, options.weights == "positive")
    return WeightedChains(chains, burn_in, basis, choice, account, offset, weighting)


def select(
    weighted: WeightedChains,
    estimates: Estimates,
    M: int,
    refine: bool,
    options: Options,
    rng: np.random.Generator,
    notes: list[str],
    earlier: Earlier | None = None,
) -> Sample:
    """Choose M draws that stand for the weighted chains, and include any `earlier` ones."""
    worth = weighted.chains.worth(weighted.burn_in.after)
    if weighted.chains.sample_weights and worth < M:
        notes.append(
            f"The sample_weights are so uneven that all the draws are worth {worth} of equal "
            f"weight, fewer than M={M}. Kept draws will repeat. Get more draws, or lower M."
        )

    # 5. The cube method keeps each draw with probability M |w| / Σ|w|, and keeps the balance.
    as_in_paper = (
        options.named_set and not weighted.chains.metadata.precomputed_names and not refine
    )
    n_candidates = pool_size(M) if refine else 0
    if earlier is None:
        cube = signed_sample(weighted, M, n_candidates, as_in_paper, rng)
    else:
        cube = extended_sample(weighted, M, earlier, n_candidates, as_in_paper, rng)
        notes += notes_on_other_weights(weighted, earlier)
    calibrate = options.weights == "calibrated"
    if refine or calibrate:
        target = TargetMoments.of(weighted, estimates.se, cube.pool, rng)

    # 6. Exchanges mend what its landing lost, and match the variances and quantiles too.
    kept = exchange(weighted.chains, target, cube, rng) if refine else cube.kept
    signs = np.sign(cube.pool.mass[kept])
    weights = signs / signs.sum()

    # 7. If asked, the weights move a little, to mend what whole draws cannot.
    if calibrate:
        weights = calibrated(weights, target.at(kept), target.means, target.by_kind(STRICTNESS))
    return Sample(cube.pool.rows[kept], weights, refine)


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


@one_blas_thread()
def thin(
    draws: ArrayLike,
    M: int,
    *,
    scores: ArrayLike | None = None,
    log_density: ArrayLike | None = None,
    sample_weights: ArrayLike | None = None,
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
    log_density : array_like, shape (draw,) or (chain, draw), optional
        The log posterior density of `draws`, up to a constant. It gives control variates where
        there are no `scores`. The draws may have bounds.
    sample_weights : array_like, shape (draw,) or (chain, draw), optional
        The draws' own weights, as from nested or importance sampling. Not negative; any scale.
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
        Improve the sample by exchanging draws. False gives the paper's unbiased design.
    burn_in : "auto" or int
        Draws to drop from the start of each chain.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    ThinResult

    Notes
    -----
    This is the method of `pymc_cubethin.thin_cube` [1]_. The paper's own version of it is
    ``control_variates="full"`` or ``"diagonal"``, with ``refine=False`` and ``burn_in=0``.

    References
    ----------
    .. [1] Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(4000, 2))
    >>> kept = thin(x, 100, scores=-x, random_seed=1)
    >>> bool(np.abs(kept.weights @ x[kept.indices]).max() < 0.005)
    True
    """
    draws = checked_draws(draws)
    by_chain = draws.reshape(-1, *draws.shape[-2:])
    n_chains, chain_length, _ = by_chain.shape
    options = Options.checked(control_variates, weights, burn_in, chain_length)
    M = checked_sample_size(M, n_chains * chain_length)
    refine = checked_flag("refine", refine)
    rng = generator(random_seed)
    chains = chains_of(
        draws,
        options,
        scores=scores,
        log_density=log_density,
        sample_weights=sample_weights,
        conditional_means=conditional_means,
        control_variates=control_variates,
        quantities=quantities,
    )

    with reporting() as notes:
        if sample_weights is not None:
            notes += notes_on_logarithms(np.asarray(sample_weights, dtype=float))
        weighted = weigh(chains, options, notes)
        estimates = estimate(weighted, notes)
        sample = select(weighted, estimates, M, refine, options, rng, notes)
        kept_draws = by_chain[np.divmod(sample.rows, chain_length)]
        warn_of_lost_spread(chains, estimates, kept_draws, sample.weights, notes)

    thinning_error = sample.weights @ (kept_draws - estimates.mean)
    return ThinResult(
        indices=sample.rows,
        weights=sample.weights,
        omega=weighted.omega,
        burn_in=weighted.burn_in.lengths,
        control_variates=weighted.choice.description,
        n_control_variates=len(weighted.choice.columns),
        estimate=estimates.mean,
        mcse=np.hypot(estimates.se, thinning_error),
    )
