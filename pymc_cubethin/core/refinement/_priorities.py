"""How much each feature counts beside the smooth kernel, and how that rises from stage to stage."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array

# An equally weighted sample can match a mean far better than a quantile, so means weigh most.
MEANS, SQUARES = 6.5, 1.35
MAIN_LEVELS, MAIN = (0.055, 0.5, 0.945), 1.4  # the median and ArviZ's default interval
OTHER_LEVELS, OTHER = (0.025, 0.15, 0.3, 0.7, 0.85, 0.975), 0.4
SPARE_VALUES = 10  # with fewer, means count up to half more, as the rest hardly notices
# The caller's quantities: their means, and their squares and levels beside the posterior's.
QUANTITY_MEANS, QUANTITY_SHAPE = 19.0, 0.1
CROWDING = 3.4  # beside 20 quantities, it keeps the posterior's own errors from more than doubling
# Conditional means can leave one mean far more precise than the next. One whose error is
# below SWAP_ERROR sd would be spoilt by the thinning's, so it counts more, within limits.
SWAP_ERROR, LEAST_EMPHASIS, MOST_EMPHASIS, MEAN_EMPHASIS = 0.015, 0.3, 30, 3
MANY_UNITS = 400  # more than this have room to spare, and need fewer stages


class Stage(NamedTuple):
    factors: tuple[float, float, float]  # on means, squares and levels
    sweeps: int
    heat: float = 0.0  # lets the swaps pass over the first poor optimum


def stages(units: int, crowded: bool) -> list[Stage]:
    """Return the stages for keeping so many units, with quantities to match or without.

    Closely matched means block nearly every swap, and yet a few swaps suffice to match them. So
    the moments count for little at first.
    """
    if units > MANY_UNITS:
        return [Stage((0.4, 1.2, 1.4), 1), Stage((3, 6, 2.5), 1), Stage((30, 30, 3.2), 2)]
    if crowded:
        early = Stage((0.5, 1, 1), 3, 0.3), Stage((2, 3, 2), 3, 0.5), Stage((8, 8, 2.5), 8, 3)
        return [*early, Stage((30, 20, 3), 6, 3), Stage((120, 50, 3), 6)]
    warm = Stage((0.1, 0.4, 0.7), 3, 0.15), Stage((0.4, 1.2, 1.4), 2, 0.07)
    return [*warm, Stage((1.3, 3.5, 2), 2), Stage((4.5, 9, 2.6), 2), Stage((16, 20, 3.2), 4)]


def shares(emphasis: Array, q: int, components: Array, other_levels: bool) -> Array:
    """Return each feature's weight, for p values, q quantities, and components' variances."""
    p = max(len(emphasis), 1)
    spare = SPARE_VALUES / p
    # Few values are matched so finely that they need more weight to stay so beside quantities.
    crowding = np.clip(CROWDING * spare**1.3, 1.5, 5) ** min(q / 20, 1)
    means = emphasis * MEANS * np.clip(spare, 1, 1.5) * crowding / p
    # The components' variances sum to 1 at most, and they stand for the means of all columns.
    further = np.append(np.full(q, (not len(components)) / max(q, 1)), components)
    shape = np.append(np.full(len(emphasis), 1 / p), np.full(q, QUANTITY_SHAPE / max(q, 1)))
    squares = SQUARES * shape * np.where(np.arange(len(shape)) < len(emphasis), crowding**0.65, 1)
    levels = [MAIN / len(MAIN_LEVELS)] * len(MAIN_LEVELS)
    levels += [OTHER / len(OTHER_LEVELS)] * len(OTHER_LEVELS) * other_levels
    return np.concatenate([means, QUANTITY_MEANS * further, squares, *np.outer(levels, shape)])


def emphases(errors: Array) -> Array:
    """Return a factor (p,) on each mean's weight, given its error in sd."""
    wanted = (SWAP_ERROR / np.fmax(errors, SWAP_ERROR / 100)) ** 2
    factors = wanted.clip(LEAST_EMPHASIS, MOST_EMPHASIS)
    return factors * min(1, MEAN_EMPHASIS / factors.mean())
