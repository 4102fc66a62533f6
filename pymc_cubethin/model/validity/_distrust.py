"""Find the variables whose scores cannot make control variates.

Score control variates rest on Stein's identity: for a smooth function g and a coordinate j,

    E[ g(x) d log p(x) / dx_j  +  dg(x) / dx_j ]  =  0.

It needs the true gradient, and a density p that is continuous and vanishes at the edge of the
unconstrained space. So it fails for a circular variable, a wrong gradient, a hard edge or a jump.

The graph shows where these may be (`_suspects.py`). But PyMC's checks of arguments look the same,
and a graph cannot show whether the posterior gets there. So each suspicion is tested by evaluating
the density (`_slopes.py`, `_edges.py`, `_jumps.py`). What this misses is left to the test of the
control variates' means, in `core`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array
from .._density import Density
from ._edges import has_hard_edge
from ._jumps import has_jump
from ._slopes import LogpAndGradient, gradient_is_wrong
from ._suspects import STEEP, Suspects, corners, find_suspects

# The least heights that count, in log density.
LEAST_JUMP = 1e-3  # a smaller jump moves a mean by under a thousandth of an sd
LEAST_STEEP_STEP = 1e-2  # more, as a mere kink leaves a residual on an interval of some width
LEAST_NOISY_JUMP = 1e-1  # more still, to allow for single precision or for a solver's error

# Beyond this unconstrained value, a transform such as the logit loses most digits in a round trip.
SATURATED = 20
WRAPPED_DEPTH = 0.5  # in sd; a point that comes back this far from a corner was not just rounded


class JumpSearch(NamedTuple):
    """Where to look for one kind of jump, and what counts as one."""

    variables: set[int]
    least_height: float  # in log density
    width: float  # in sd
    reason: str


def distrusted_variables(
    density: Density, owner: Array, draws: Array, n_draws: int, scores_were_stored: bool
) -> dict[int, str]:
    """Return the numbers of the variables whose scores are invalid, each with the reason.

    `draws` (n, d) are unconstrained, and are a sample of the posterior's `n_draws`. `owner` (d,)
    has the number of each column's variable.
    """
    draws = draws[np.isfinite(draws).all(axis=1)]
    if len(draws) < 2:  # they have no spread to search in
        return {}
    circular = owner[_circular_columns(density, draws)]
    reasons = dict.fromkeys(circular.tolist(), "circular")

    suspects = find_suspects(density, draws, scores_were_stored)
    all_suspects = suspects.step | suspects.steep_ramp | suspects.manual_gradient
    if all_suspects <= set(reasons):
        return reasons

    def still_trusted(variables: set[int]) -> list[int]:
        return [k for k in density.gradient.scored if k in variables and k not in reasons]

    def columns_of(*variables: int) -> Array:
        return np.flatnonzero(np.isin(owner, variables))

    evaluate = _logp_and_gradient(density, owner, n_draws)
    for k in still_trusted(suspects.manual_gradient):
        if gradient_is_wrong(evaluate, draws, columns_of(k)):
            reasons[k] = "a gradient that does not match the density"

    for k in still_trusted(all_suspects):
        if has_hard_edge(evaluate, draws, columns_of(k)):
            reasons[k] = "a hard edge in the density"

    for search in _jump_searches(density, suspects):
        variables = still_trusted(search.variables)
        jumps = partial(
            has_jump, evaluate, draws, least_height=search.least_height, width=search.width
        )
        # One search along all the variables together clears most models.
        if not variables or not jumps(columns_of(*variables)):
            continue
        jumping_alone = [k for k in variables if jumps(columns_of(k))]
        for k in jumping_alone or variables:
            reasons[k] = search.reason
    return reasons


def _circular_columns(density: Density, draws: Array) -> Array:
    """Mark the columns (d,) whose transform wraps around, as that of an angle does.

    In those, a point beyond the draws comes back among them when it is constrained and then
    unconstrained again.
    """
    beyond = corners(draws)
    below, above = beyond
    depth = WRAPPED_DEPTH * draws.std(axis=0)
    with np.errstate(invalid="ignore"):
        returned = density.unconstrain(density.constrain(beyond))
        among_draws = (returned > below + depth) & (returned < above - depth)
    return (among_draws & (np.abs(beyond) < SATURATED)).any(axis=0)


def _logp_and_gradient(density: Density, owner: Array, n_draws: int) -> LogpAndGradient:
    """Return the function that the searches evaluate. Its gradient is 0 where there is no score."""
    has_score = np.isin(owner, density.gradient.scored)

    def evaluate(points: Array) -> tuple[Array, Array]:
        evaluated = density.evaluate(points, n_draws, probing=True)
        gradient = np.zeros_like(points)
        gradient[:, has_score] = evaluated[:, 1:]
        return evaluated[:, 0], gradient

    return evaluate


def _jump_searches(density: Density, suspects: Suspects) -> list[JumpSearch]:
    """Return the searches to make. A custom Op may hide a step, so it is searched too."""
    dtypes = {variable.dtype for variable in (*density.logp.inputs, *density.terms.values())}
    single_precision = "float32" in dtypes
    least_jump = LEAST_NOISY_JUMP if single_precision else LEAST_JUMP
    least_steep_step = LEAST_NOISY_JUMP if single_precision else LEAST_STEEP_STEP
    custom_only = suspects.manual_gradient - suspects.step
    return [
        JumpSearch(suspects.step, least_jump, 0, "a jump in the density"),
        JumpSearch(custom_only, LEAST_NOISY_JUMP, 0, "a jump in the density"),
        JumpSearch(suspects.steep_ramp, least_steep_step, 1 / STEEP, "a steep step in the density"),
    ]
