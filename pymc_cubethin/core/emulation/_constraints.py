"""Output constraints: the bounds and the whole values that the runs give evidence of.

A regression knows nothing of signs, caps or counts, so we read them off the runs. But that no run
passed a value is no evidence of a bound there: the largest of 100 runs has to be somewhere.

The *natural* bounds are 0, and 1 or 100 for a share. One of those holds if no run passed it, and

- the output's transform implies it (see `core/_transforms.py`), or
- the runs pile up against it, or
- the values are whole, and the least is next to it, or
- without it, the emulator would have expected several runs beyond it.

Any other bound is a *cap*. It holds if the runs pile up at their own extreme, exactly or to within
a solver's tolerance.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._transforms import Transforms, natural_ceiling
from ..statistics._weighted import RULE_OF_THREE

REACH = 1.0  # past the runs' range, in units of it; no fit can be trusted further out
MARGIN = 1e-3  # of the runs' least distance from a natural bound; one that none reached stays open
SMALL_COUNT = 3  # whole values that come this near to zero, and stop, are counts
PILE_SIZES = range(2, 7)  # the numbers of runs that may make a pile; a larger one holds these too
PILE_BY_CHANCE = 3e-4  # a pile that is less likely than this, from an even spread, is evidence
# Balancing draws the extreme runs together, so a loose pile is no evidence of a cap.
WIDEST_CAP = 0.002
WIDEST_PAIR = 1e-5  # for a cap that only two runs show; among many outputs, some pair is close
SPANS = {k: PILE_BY_CHANCE ** (1 / (k - 1)) for k in PILE_SIZES}
CAP_SPANS = {k: min(span, WIDEST_CAP) for k, span in SPANS.items()} | {2: WIDEST_PAIR}


@dataclass(frozen=True)
class Constraints:
    """Calling it on predictions (n, p) of the transformed outputs gives outputs that obey them."""

    transforms: Transforms
    reach: Array  # (2, p): the least and greatest prediction, transformed
    bounds: Array  # (2, p): the least and greatest output
    is_integer: Array  # (p,)

    @classmethod
    def of(
        cls, y: Array, transforms: Transforms, predictions: Array, residuals: Array
    ) -> "Constraints":
        """Read the constraints off the runs y (n, p).

        The `predictions` (m, p) at some draws, and the runs' `residuals` (n, p), are transformed.
        """
        t = transforms.forward(y)
        margin = REACH * np.ptp(t, axis=0)
        reach = np.array([t.min(axis=0) - margin, t.max(axis=0) + margin])
        is_integer = _integer_columns(y)

        natural = natural_bounds(y)
        noise = residuals[np.arange(len(predictions)) % len(y)]
        unbounded = transforms.backward((predictions + noise).clip(*reach))
        beyond = np.array([unbounded < natural[0], unbounded > natural[1]])
        expected_beyond = len(y) * beyond.mean(axis=1)
        with np.errstate(invalid="ignore"):
            piled_up = np.array([_piles_up(d, SPANS) for d in (y - natural[0], natural[1] - y)])
        holds = piled_up | (expected_beyond > RULE_OF_THREE)
        holds[0] |= is_integer & (y.min(axis=0) <= SMALL_COUNT)
        bounds = np.where(holds, natural, [[-np.inf], [np.inf]])

        capped = [_is_capped(t - t.min(axis=0)), _is_capped(t.max(axis=0) - t)]
        bounds = np.where(capped, [y.min(axis=0), y.max(axis=0)], bounds)
        return cls(transforms, reach, bounds, is_integer)

    def __call__(self, t: Array) -> Array:
        return self.rounded(self.unrounded(t))

    def unrounded(self, t: Array) -> Array:
        """Return the outputs (n, p) within their bounds, and not yet whole."""
        return self.transforms.backward(t.clip(*self.reach)).clip(*self.bounds)

    def obeyed(self, y: Array) -> Array:
        """Return outputs (n, p) within their bounds, and whole where they must be."""
        return self.rounded(y.clip(*self.bounds))

    def overshot(self, values: Array, y: Array) -> Array:
        """Mark the outputs (m, p) that were stopped at a bound, given the runs y (n, p).

        A whole value is not, if some run has it too: rounding puts it there.
        """
        at_bound = (values == self.bounds[0]) | (values == self.bounds[1])
        beyond_runs = (values < y.min(axis=0)) | (values > y.max(axis=0))
        return at_bound & (beyond_runs | ~self.is_integer)

    def rounded(self, y: Array) -> Array:
        """Return outputs (n, p) with whole values where all runs had those."""
        return np.where(self.is_integer, y.round(), y)

    def __getitem__(self, outputs: slice) -> "Constraints":
        return Constraints(
            self.transforms[outputs],
            self.reach[:, outputs],
            self.bounds[:, outputs],
            self.is_integer[outputs],
        )


def natural_bounds(y: Array) -> Array:
    """Return (2, p): the natural bounds that no run (n, p) passed, or infinity if there is none."""
    lower, upper = sign_bounds(y)
    greatest = y.max(axis=0)
    ceiling = natural_ceiling(y)
    is_share = (y.min(axis=0) >= 0) & (greatest > 0) & (greatest <= ceiling)
    return np.array([lower, np.where(is_share, ceiling - MARGIN * (ceiling - greatest), upper)])


def sign_bounds(y: Array) -> Array:
    """Return (2, p): the bounds under which each output keeps the sign of all its runs (n, p)."""
    least = y.min(axis=0)
    greatest = y.max(axis=0)
    is_integer = _integer_columns(y)

    def next_to_zero(extreme: Array) -> Array:
        return np.where(is_integer, np.sign(extreme), MARGIN * extreme)

    lower = np.where(least >= 0, next_to_zero(least), -np.inf)
    upper = np.where(greatest <= 0, next_to_zero(greatest), np.inf)
    return np.array([lower, upper])


def _integer_columns(y: Array) -> Array:
    return (y == y.round()).all(axis=0)


def _piles_up(distances: Array, spans: dict[int, float]) -> Array:
    """Mark the outputs (p,) whose runs crowd against a bound, given their distances (n, p) from it.

    Were the nearest quarter of the runs spread evenly, k of them would lie within a share r of that
    stretch with a chance of the order of r^k. The nearest run is not counted, as it may define the
    bound, or have been what made it look like one. So k runs are a pile within the share
    `spans[k]` of that stretch.
    """
    ordered = np.sort(distances, axis=0)
    quarter = max(len(ordered) // 4, max(PILE_SIZES))
    if quarter >= len(ordered):
        return np.zeros(ordered.shape[1], dtype=bool)
    stretch = ordered[quarter]
    piles = [ordered[k - 1] <= span * stretch for k, span in spans.items()]
    return np.any(piles, axis=0) & np.isfinite(stretch)


def _is_capped(distances: Array) -> Array:
    """Mark the outputs (p,) whose runs pile up at their extreme, given their distances from it.

    Where values tie anyway, as counts do, more runs must share the extreme than any value between.
    """
    capped = _piles_up(distances, CAP_SPANS)
    for j, column in enumerate(distances.T):
        _, counts = np.unique(column, return_counts=True)
        most_tied_between = counts[1:-1].max(initial=1)
        if counts[0] > 1 or most_tied_between > 1:
            capped[j] = counts[0] > most_tied_between
    return capped
