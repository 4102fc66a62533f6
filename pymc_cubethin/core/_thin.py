"""Cube thinning of arrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Seed, evenly, real
from ._chains import Chunk, Trace, chunk_edges, second_halves, spans
from ._options import SCORE_SETS, Options, flag, generator, sample_size
from ._warnings import warn
from .cube._signed import select
from .refinement._features import MOST_VALUES
from .weights._error_bars import estimate
from .weights._weighted_chains import weigh


@dataclass(frozen=True, eq=False)
class ThinResult:
    """The draws that `thin` kept, and diagnostics. The arrays are read-only.

    Attributes
    ----------
    indices : ndarray of int, shape (M,)
        Rows of the flattened draws, in order. A heavy draw can appear more than once.
    weights : ndarray, shape (M,)
        Equal in size, possibly negative, summing to 1.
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
        The gradient of the log density at each draw, shaped like `draws`.
    conditional_means : array_like or mapping, optional
        Each coordinate's mean given all the others, shaped like `draws`. For some
        coordinates only, a mapping from the column number to its array.
    control_variates : {"auto", "score", "diagonal", "full"} or array_like
        The set to build from `scores`, or your own: shape (draw, J) or (chain, draw, J).
        With `conditional_means`, scores are used only if a set is named.
    weights : {"signed", "positive"}
        With "positive", every kept draw weighs 1/M.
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
    given = real("draws", draws)
    if given.ndim not in (2, 3) or not given.size:
        raise ValueError(
            f"draws must have shape (draw, d) or (chain, draw, d), got {given.shape}. "
            "For one variable, pass draws[..., None]."
        )
    x = given.reshape(-1, *given.shape[-2:])
    options = Options.checked(control_variates, weights, burn_in, x.shape[1])
    M = sample_size(M, x.shape[0] * x.shape[1])
    refine, rng = flag("refine", refine), generator(random_seed)
    trace = _trace(given, scores, conditional_means, control_variates, options)

    notes: list[str] = []
    weighting = weigh(trace, options, notes, set())
    indices, kept_weights = select(trace, weighting, M, refine, options, rng)
    mean, error = estimate(trace, weighting, [chunk.draws for chunk in trace.chunks])
    miss = kept_weights @ (x[np.divmod(indices, x.shape[1])] - mean)
    warn(notes)
    return ThinResult(
        indices,
        kept_weights,
        weighting.omega,
        weighting.burn_in,
        weighting.description,
        len(weighting.columns),
        mean,
        np.hypot(error, miss),
    )


def _trace(
    draws: Array,
    scores: ArrayLike | None,
    conditional_means: ArrayLike | Mapping[int, ArrayLike] | None,
    control_variates: str | ArrayLike,
    options: Options,
) -> Trace:
    """Check the arrays against the draws, and cut them all into chunks."""
    if scores is None and options.control_variates in SCORE_SETS:
        raise ValueError(
            f"control_variates={control_variates!r} is built from scores. "
            "Pass scores=..., the gradient of the log density at each draw."
        )
    d = draws.shape[-1]
    s = draws[..., :0] if scores is None else _shaped("scores", scores, draws.shape)
    own = draws[..., :0]
    if options.control_variates == "own":
        own = real("control_variates", control_variates)
        own = own[..., None] if own.shape == draws.shape[:-1] else own
        own = _shaped("control_variates", own, (*draws.shape[:-1], *own.shape[-1:]))
    columns, means = _conditional_means(conditional_means, draws)
    extras = np.concatenate([own, draws[..., columns] - means], axis=-1) if len(columns) else own
    # Scores that make no control variates still help to find the burn-in.
    scored = s.shape[-1] if options.uses_scores(conditional_means is not None) else 0

    chains, length = (1, *draws.shape[:-1])[-2:]
    edges = chunk_edges(chains, length, max(d, extras.shape[-1]))
    x, s, extras = (a if a.ndim == 3 else a[None] for a in (draws, s, extras))
    places = zip(spans(edges, length), second_halves(edges), strict=True)
    chunks = [Chunk(x[span], s[span], extras[span], half) for span, half in places]
    values = slice(None) if d <= MOST_VALUES else evenly(d, MOST_VALUES)
    return Trace(
        (chains, length),
        edges,
        chunks,
        [chunk.draws[:, values] for chunk in chunks],
        lambda function, *columns: map(function, *columns),
        [f"draws[..., {j}]" for j in range(scored)],
        [f"control_variates[..., {j}]" for j in range(own.shape[-1])]
        + [f"conditional_means[..., {j}]" for j in columns],
        own.shape[-1],
    )


def _conditional_means(
    given: ArrayLike | Mapping[int, ArrayLike] | None, draws: Array
) -> tuple[list[int], Array]:
    """Return the columns that have a conditional mean, and those means."""
    d = draws.shape[-1]
    if given is None:
        return [], draws[..., :0]
    if not isinstance(given, Mapping):
        return list(range(d)), _shaped("conditional_means", given, draws.shape)
    if not given or any(key not in range(d) for key in given):
        raise ValueError(
            f"conditional_means must map column numbers, 0 to {d - 1}, to arrays; "
            f"got the keys {list(given)}."
        )
    columns = sorted(map(int, given))
    means = [_shaped(f"conditional_means[{j}]", given[j], draws.shape[:-1]) for j in columns]
    return columns, np.stack(means, axis=-1)


def _shaped(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = real(name, value)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape} to match draws, got {array.shape}.")
    return array
