"""Check the arrays that `thin` is given, and make chains of them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, evenly_spaced, real
from ._chains import Chains, Metadata, gibbs_controls, own_controls
from ._options import SCORE_SETS, Options
from ._passes import Chunked, Passes
from .control_variates._basis import PER_SCORE
from .refinement._features import MOST_VALUES


def checked_draws(draws: ArrayLike) -> Array:
    """Return the draws, (draw, d) or (chain, draw, d)."""
    given = real("draws", draws)
    if given.ndim not in (2, 3) or not given.size:
        raise ValueError(
            f"draws must have shape (draw, d) or (chain, draw, d), got {given.shape}. "
            "For one variable, pass draws[..., None]."
        )
    return given


def chains_of(
    draws: Array,
    scores: ArrayLike | None,
    conditional_means: ArrayLike | Mapping[int, ArrayLike] | None,
    control_variates: str | ArrayLike,
    options: Options,
    quantities: ArrayLike | None = None,
) -> Chains:
    """Check the other arrays against the draws, and cut them all into chunks."""
    if scores is None and options.control_variates in SCORE_SETS:
        raise ValueError(
            f"control_variates={control_variates!r} is built from scores. "
            "Pass scores=..., the gradient of the log density at each draw."
        )
    d = draws.shape[-1]
    s = draws[..., :0] if scores is None else _shaped("scores", scores, draws.shape)
    own = _any_width(
        "control_variates", control_variates if options.control_variates == "own" else None, draws
    )
    columns, means = _conditional_means(conditional_means, draws)
    scored = s.shape[-1] if options.uses_scores(conditional_means is not None) else 0
    names = [f"draws[..., {j}]" for j in range(d)]
    passes = Passes(
        (len(draws) if draws.ndim == 3 else 1, draws.shape[-2]),
        max(d, PER_SCORE * scored + own.shape[-1] + len(columns)),
    )

    def cut(array: Array) -> Chunked:
        return passes.cut(array if array.ndim == 3 else array[None])

    conditioned = [f"conditional_means[..., {j}]" for j in columns]
    return Chains.build(
        passes,
        Metadata(names, names[:scored]),
        draws=cut(draws),
        scores=cut(s),
        ready=[
            own_controls(cut(own), own.shape[-1]),
            gibbs_controls(passes, cut(draws[..., columns]), cut(means), conditioned),
        ],
        values=cut(draws),
        matched=evenly_spaced(d, MOST_VALUES),
        quantities=cut(_any_width("quantities", quantities, draws)),
    )


def _any_width(name: str, value: ArrayLike | None, draws: Array) -> Array:
    """Return an array with a leading shape like the draws', and one further dimension."""
    if value is None:
        return draws[..., :0]
    array = real(name, value)
    array = array[..., None] if array.shape == draws.shape[:-1] else array
    return _shaped(name, array, (*draws.shape[:-1], *array.shape[-1:]))


def _conditional_means(
    given: ArrayLike | Mapping[int, ArrayLike] | None, draws: Array
) -> tuple[list[int], Array]:
    """Return the columns that have a conditional mean, and those means."""
    d = draws.shape[-1]
    if given is None:
        return [], draws[..., :0]
    if isinstance(given, str):
        raise ValueError(
            f"conditional_means={given!r} needs a model to derive them from. Use az.thin_cube, or "
            "pass the means as an array."
        )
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
