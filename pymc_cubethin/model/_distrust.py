"""Find, by evaluating the density, the variables whose scores cannot make control variates.

Stein's identity needs a density that is continuous, and that vanishes at the edge of the
unconstrained space. A graph shows where that may fail, but PyMC's own guards look the same, and
it cannot show whether the posterior gets there. The test on the draws catches what this misses.
"""

import heapq
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..core._arrays import Array, evenly_spaced, location_scale
from ._density import Density
from ._slopes import Evaluate, behind_manual_gradients, slopes_are_wrong
from ._steps import ramps, steps
from ._structure import is_continuous, is_loop, upstream

PROBED_EACH, FOLLOWED = 512, 8  # coordinates of one variable; of those, how many are bisected
HALVINGS = 24  # a density that fades linearly has then lost 16 in its logarithm
DROP = 6  # in log density; an edge further below the extreme draw has no mass to speak of
LINES, CELLS = 4, 24  # where to look for a jump
ROUNDS, PIECES = 24, 12  # how long on each line, and at how many places at once
JUMP = 1e-3  # in log density; a smaller one moves a mean by under a thousandth of an sd
ROUGH = 100  # times as much is allowed in single precision, or for a solver's own error
STEEP = 100  # widths per sd; so few draws may fall on such a ramp that it acts as a jump


def distrusted(
    density: Density, owner: Array, compiled: bool, draws: Array, total: int
) -> dict[int, str]:
    """Return the numbers of the offending variables, each with the reason.

    `draws` (n, d), out of a `total`, are unconstrained, and `owner` (d,) gives each column's
    variable. Unless the density is `compiled`, it is evaluated only if the graph gives cause.
    """
    draws = draws[np.isfinite(draws).all(1)]
    if len(draws) < 2:
        return {}
    found = dict.fromkeys(owner[_wrapped(density, draws)].tolist(), "circular")
    behind = behind_manual_gradients(density.logp.outputs)
    manual = {k for k, x in enumerate(density.logp.inputs) if x in behind} - set(found)
    stepped, steep = _suspects(density, compiled, draws), _behind_steep_ramps(density, draws)
    if not (suspects := (stepped | steep | manual) - set(found)):
        return found

    scored = np.isin(owner, density.gradient[1])

    def evaluate(points: Array) -> Array:
        result = np.zeros((len(points), 1 + len(owner)))
        result[:, np.append(True, scored)] = density.evaluate(points, total, probing=True)
        return result

    for k in density.gradient[1]:
        if k in manual and slopes_are_wrong(evaluate, draws, np.flatnonzero(owner == k)):
            found[k] = "a gradient that does not match the density"
    suspects -= set(found)
    columns = {k: np.flatnonzero(owner == k) for k in density.gradient[1] if k in suspects}
    for k, own in columns.items():
        if _ends_at_edge(evaluate, draws, own[evenly_spaced(len(own), PROBED_EACH)]):
            found[k] = "a hard edge in the density"
    single = any(v.dtype == "float32" for v in (*density.logp.inputs, *density.terms.values()))
    for some, width, tolerance, why in (
        (stepped, 0, JUMP * (ROUGH if single else 1), "a jump"),
        (manual - stepped, 0, JUMP * ROUGH, "a jump"),
        (steep, 1 / STEEP, JUMP * (ROUGH if single else 10), "a steep step"),
    ):
        rest = [k for k in columns if k in some and k not in found]
        jumps = partial(_jumps, evaluate, draws, tolerance, width)
        if rest and jumps(np.flatnonzero(np.isin(owner, rest))):
            jumping = [k for k in rest if jumps(columns[k])]
            found |= dict.fromkeys(jumping or rest, f"{why} in the density")
    return found


def _suspects(density: Density, compiled: bool, draws: Array) -> set[int]:
    """Return the variables that enter a step which the posterior may reach."""
    inputs = density.logp.inputs
    continuous = {x for x in inputs if is_continuous(x)}
    found = [s for s in steps(upstream(density.logp.outputs)) if upstream([s]) & continuous]

    # Most steps are PyMC's checks, which hold wherever a transform can lead.
    seen = _glance(density, found, np.vstack([draws[0], _corners(draws)]))
    checked = upstream(found)
    active = upstream(step for step in found if not (step in seen and _same(seen[step])))
    return {
        k
        for k, x in enumerate(inputs)
        if x in continuous
        and (
            density.rough[k]
            or x in active
            or (compiled and x in checked and not density.transformed[k])
        )
    }


def _behind_steep_ramps(density: Density, draws: Array) -> set[int]:
    """Return the variables that enter a smoothed step far narrower than the posterior."""
    found = ramps(upstream(density.logp.outputs))
    seen = _glance(density, found, draws[evenly_spaced(len(draws), LINES)])
    with np.errstate(all="ignore"):
        steep = upstream(ramp for ramp, a in seen.items() if (np.ptp(a, axis=0) > STEEP).any())
    return {k for k, x in enumerate(density.logp.inputs) if x in steep}


def _glance(density: Density, variables: list[Any], points: Array) -> dict[Any, list[Array]]:
    """Return these variables' values at a few points, where they run quickly uncompiled."""
    if any(map(is_loop, upstream(variables))):
        variables = [v for v in variables if not any(map(is_loop, upstream([v])))]
    values = density.interpret(variables, points) if variables else []
    return {v: seen for v, *seen in zip(variables, *values, strict=True) if seen}


def _same(arrays: Sequence[Array]) -> bool:
    return all(np.array_equal(arrays[0], other) for other in arrays[1:])


def _wrapped(density: Density, draws: Array) -> Array:
    """Mark the columns in which a point just beyond the draws is stored as one among them."""
    corners, sd = _corners(draws), draws.std(0)
    with np.errstate(invalid="ignore"):
        back = density.round_trip(corners)
        among = (back > corners[0] + sd / 2) & (back < corners[1] - sd / 2)
    return (among & (np.abs(corners) < 20)).any(0)  # further out, rounding does that too


def _corners(draws: Array) -> Array:
    """Return a point below all the draws in every column, and one above. Integers stay."""
    sd = draws.std(0) * (draws != draws.round()).any(0)
    return np.where(sd > 0, [draws.min(0) - sd, draws.max(0) + sd], draws[0])


def _ends_at_edge(evaluate: Evaluate, draws: Array, columns: Array) -> bool:
    """Step past the extreme draws, and tell whether the density drops to zero without fading."""
    some = draws[:, columns]
    starts = draws[np.concatenate([some.argmin(0), some.argmax(0)])]
    steps = np.zeros_like(starts)
    steps[np.arange(len(steps)), np.tile(columns, 2)] = np.concatenate([-some.std(0), some.std(0)])

    hit = np.flatnonzero(~(evaluate(starts + steps)[:, 0] > -np.inf))
    for batch in np.array_split(hit, -(-len(hit) // FOLLOWED)) if len(hit) else ():
        inside, step = starts[batch], steps[batch]
        for _ in range(HALVINGS):
            step = step / 2
            inside = inside + step * (evaluate(inside + step)[:, :1] > -np.inf)
        if (evaluate(inside)[:, 0] > evaluate(starts[batch])[:, 0] - DROP).any():
            return True
    return False


def _jumps(
    evaluate: Evaluate, draws: Array, tolerance: float, width: float, columns: Array
) -> bool:
    """Tell whether the density jumps, within `width` sd, on a line across these columns.

    The first line runs from below every draw to above, and so crosses any threshold on a single
    column. The others join extreme draws.
    """
    some = draws[:, columns]
    picked, sd = evenly_spaced(len(columns), LINES - 1), location_scale(some)[1]
    ends = [(some.min(0), some.max(0))]
    ends += [(some[some[:, j].argmin()], some[some[:, j].argmax()]) for j in picked]
    for base, (low, high) in zip(draws[evenly_spaced(len(draws), len(ends))], ends, strict=False):
        start, direction = base.copy(), np.zeros_like(base)
        start[columns], direction[columns] = low, high - low
        shortest = max(width / (np.abs(high - low) / sd).max(initial=1), 2.0**-HALVINGS)
        if _jumps_along(evaluate, start, direction, tolerance, shortest):
            return True
    return False


def _jumps_along(
    evaluate: Evaluate, start: Array, direction: Array, tolerance: float, shortest: float
) -> bool:
    """Keep quartering the pieces of a line whose rise its slopes explain least.

    What they leave unexplained vanishes with the length of the piece, except at a jump.
    """
    pieces: list[tuple[float, Sequence[float], Sequence[float]]] = []

    def at(times: Array) -> list[Sequence[float]]:
        found = evaluate(start + np.outer(times, direction))
        with np.errstate(all="ignore"):
            return np.column_stack([times, found[:, 0], found[:, 1:] @ direction]).tolist()

    def add(points: list[Sequence[float]]) -> None:
        for a, b in pairwise(points):
            gap = abs(b[1] - a[1] - (b[0] - a[0]) * (a[2] + b[2]) / 2)
            if tolerance + 1e-10 * abs(a[1]) < gap < np.inf:
                heapq.heappush(pieces, (-gap, a, b))

    add(at(np.linspace(0, 1, CELLS + 1)))
    for _ in range(ROUNDS):
        if not (worst := [heapq.heappop(pieces)[1:] for _ in range(min(PIECES, len(pieces)))]):
            break
        if any(b[0] - a[0] < shortest for a, b in worst):
            return True
        inner = at(np.ravel([np.linspace(a[0], b[0], 5)[1:-1] for a, b in worst]))
        for k, (a, b) in enumerate(worst):
            add([a, *inner[3 * k : 3 * k + 3], b])
    return False
