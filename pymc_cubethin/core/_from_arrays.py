"""Check the arrays that `core.thin` is given, and make `Chains` of them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, evenly_spaced, joined
from ._chains import Chains, LogDensity, Metadata, gibbs_control_variates, own_control_variates
from ._checks import checked_log_density, real_array
from ._options import Options
from ._passes import Chunked, Passes
from ._sample_weights import checked_sample_weights
from .control_variates._families import NUMBERS_PER_SCORE
from .refinement._test_functions import MOST_MATCHED


class _ConditionalMeans(NamedTuple):
    columns: list[int]  # of the draws
    means: Array  # (..., len(columns))


def checked_draws(draws: ArrayLike) -> Array:
    """Return the draws as an array (draw, d) or (chain, draw, d)."""
    array = real_array("draws", draws)
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(
            f"draws must have shape (draw, d) or (chain, draw, d), got {array.shape}. "
            "For one variable, pass draws[..., None]."
        )
    return array


def chains_of(
    draws: Array,
    options: Options,
    *,
    scores: ArrayLike | None = None,
    log_density: ArrayLike | None = None,
    sample_weights: ArrayLike | None = None,
    conditional_means: ArrayLike | Mapping[int, ArrayLike] | None = None,
    control_variates: str | ArrayLike = "auto",
    quantities: ArrayLike | None = None,
) -> Chains:
    """Check the other arguments of `thin` against the draws, and cut them all into chunks."""
    if scores is None and log_density is None and options.named_set:
        raise ValueError(
            f"control_variates={options.control_variates!r} is built from scores. "
            "Pass scores=..., the gradient of the log density at each draw, or log_density=...."
        )
    nothing = draws[..., :0]
    gradient = nothing if scores is None else _shaped("scores", scores, draws.shape)
    own = nothing
    if options.control_variates == "own":
        own = _any_width("control_variates", control_variates, draws)
    gibbs = _conditional_means(conditional_means, draws)
    further = nothing if quantities is None else _any_width("quantities", quantities, draws)

    d = draws.shape[-1]
    n_scores = gradient.shape[-1] if options.uses_scores(conditional_means is not None) else 0
    n_chains = len(draws) if draws.ndim == 3 else 1
    n_coordinates = n_scores if log_density is None else d
    row_width = NUMBERS_PER_SCORE * n_coordinates + own.shape[-1] + len(gibbs.columns)
    passes = Passes((n_chains, draws.shape[-2]), max(d, row_width))

    def cut(array: Array) -> Chunked:
        return passes.cut(array if array.ndim == 3 else array[None])

    names = [f"draws[..., {j}]" for j in range(d)]
    gibbs_names = [f"conditional_means[..., {j}]" for j in gibbs.columns]
    density = None
    if log_density is not None:
        values = checked_log_density(_per_draw("log_density", log_density, draws))
        if not n_scores and options.uses_scores(has_conditional_means=False):
            table = passes.lazy(joined, cut(draws), cut(values[..., None]))
            density = LogDensity(table, names, "log_density")
    weights = None
    if sample_weights is not None:
        weights = checked_sample_weights(_per_draw("sample_weights", sample_weights, draws).ravel())
    conditioned = draws[..., gibbs.columns]
    return Chains.build(
        passes,
        Metadata(value_names=names, diagnosed=np.full(d, True), score_names=names[:n_scores]),
        draws=cut(draws),
        scores=cut(gradient),
        precomputed=[
            own_control_variates(cut(own), own.shape[-1]),
            gibbs_control_variates(passes, cut(conditioned), cut(gibbs.means), gibbs_names),
        ],
        values=cut(draws),
        matched=evenly_spaced(d, MOST_MATCHED),
        quantities=cut(further),
        sample_weights=weights,
        log_density=density,
    )


def _per_draw(name: str, value: ArrayLike, draws: Array) -> Array:
    """Return an argument that has one number for each draw. It need not be finite."""
    array = real_array(name, value, check_finite=False)
    if array.shape != draws.shape[:-1]:
        raise ValueError(
            f"{name} must have shape {draws.shape[:-1]} to match draws, got {array.shape}."
        )
    return array


def _any_width(name: str, value: ArrayLike, draws: Array) -> Array:
    """Return an argument with the draws' leading shape, and one further dimension of any length."""
    array = real_array(name, value)
    leading_shape = draws.shape[:-1]
    if array.shape == leading_shape:
        array = array[..., None]
    return _shaped(name, array, (*leading_shape, *array.shape[-1:]))


def _conditional_means(
    argument: ArrayLike | Mapping[int, ArrayLike] | None, draws: Array
) -> _ConditionalMeans:
    """Read an array shaped like the draws, or a mapping from some column numbers to arrays."""
    d = draws.shape[-1]
    if argument is None:
        return _ConditionalMeans([], draws[..., :0])
    if isinstance(argument, str):
        raise ValueError(
            f"conditional_means={argument!r} needs a model to derive them from. Use az.thin_cube, "
            "or pass the means as an array."
        )
    if not isinstance(argument, Mapping):
        means = _shaped("conditional_means", argument, draws.shape)
        return _ConditionalMeans(list(range(d)), means)
    if not argument or any(key not in range(d) for key in argument):
        raise ValueError(
            f"conditional_means must map column numbers, 0 to {d - 1}, to arrays; "
            f"got the keys {list(argument)}."
        )
    columns = sorted(map(int, argument))
    arrays = [_shaped(f"conditional_means[{j}]", argument[j], draws.shape[:-1]) for j in columns]
    return _ConditionalMeans(columns, np.stack(arrays, axis=-1))


def _shaped(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = real_array(name, value)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape} to match draws, got {array.shape}.")
    return array
