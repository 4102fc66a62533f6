"""How much each test function counts in refinement, and how that rises from stage to stage.

Refinement lowers a sum of squared errors, one for each test function (see `_test_functions.py`),
plus the discrepancy under a smooth kernel (see `_smooth.py`). A *priority* is the weight of one
squared error in that sum. No theory fixes these numbers. They were tuned on the posteriors of
`benchmarks/accuracy.py` and `benchmarks/quantities.py`, and raising one costs the others.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array

MAIN_LEVELS = (0.055, 0.5, 0.945)  # the median and ArviZ's default interval
OTHER_LEVELS = (0.025, 0.15, 0.3, 0.7, 0.85, 0.975)  # so that the quantiles between do not suffer

# The priority of each kind of function, shared among the posterior's values.
MEANS = 6.5  # equal weights can match a mean far better than a quantile, so means count most
SQUARES = 1.35
MAIN_QUANTILES = 1.4  # all MAIN_LEVELS together
OTHER_QUANTILES = 0.4  # all OTHER_LEVELS together

# With fewer values than this, the means can count more at no cost to the rest.
SPARE_VALUES = 10
MOST_SPARE_FACTOR = 1.5

QUANTITY_MEANS = 19.0  # the caller named these, and it is their means that are wanted
QUANTITY_SHAPE = 0.1  # their squares and quantiles, relative to the posterior's

# Quantities crowd out the posterior's own means and squares, the more so the more finely those were
# matched. These numbers keep their errors from more than doubling, for 5 to 10 values.
CROWDING = 3.4  # the factor on the means, for SPARE_VALUES values beside MANY_QUANTITIES
CROWDING_POWER = 1.3  # how it grows as the values get fewer
CROWDING_LIMITS = (1.5, 5)
MANY_QUANTITIES = 20
SQUARES_CROWDING_POWER = 0.65  # the squares need less of that factor

# Conditional means can leave one mean far more precise than the next. One whose error is below that
# of thinning would be spoilt by it, so it counts more, in proportion to its precision.
THINNING_ERROR = 0.015  # in sd
EMPHASIS_LIMITS = (0.3, 30)
MOST_MEAN_EMPHASIS = 3  # on average over the means, so that squares and quantiles still count


class Stage(NamedTuple):
    """Some sweeps of exchanges over all the kept draws."""

    factors: tuple[float, float, float]  # on the priorities of means, squares and quantiles
    sweeps: int
    temperature: float = 0.0  # of the annealing, which lets exchanges leave a poor local optimum


# Closely matched means block nearly every exchange, and yet a few exchanges suffice to match them.
# So the moments count for little at first, and about three times more in each stage.
USUAL_STAGES = (
    Stage((0.1, 0.4, 0.7), sweeps=3, temperature=0.15),
    Stage((0.4, 1.2, 1.4), sweeps=2, temperature=0.07),
    Stage((1.3, 3.5, 2), sweeps=2),
    Stage((4.5, 9, 2.6), sweeps=2),
    Stage((16, 20, 3.2), sweeps=4),
)
# Rough quantities make many more local optima, which takes longer and hotter stages.
STAGES_WITH_QUANTITIES = (
    Stage((0.5, 1, 1), sweeps=3, temperature=0.3),
    Stage((2, 3, 2), sweeps=3, temperature=0.5),
    Stage((8, 8, 2.5), sweeps=8, temperature=3),
    Stage((30, 20, 3), sweeps=6, temperature=3),
    Stage((120, 50, 3), sweeps=6),
)
# Many kept draws have room to spare, and get as far with fewer sweeps.
MANY_KEPT = 400
STAGES_FOR_MANY = (
    Stage((0.4, 1.2, 1.4), sweeps=1),
    Stage((3, 6, 2.5), sweeps=1),
    Stage((30, 30, 3.2), sweeps=2),
)


def stages(n_kept: int, has_quantities: bool) -> tuple[Stage, ...]:
    """Return the stages for refining this many kept draws."""
    if n_kept > MANY_KEPT:
        return STAGES_FOR_MANY
    return STAGES_WITH_QUANTITIES if has_quantities else USUAL_STAGES


def priorities(
    emphasis: Array, n_quantities: int, component_variances: Array, levels: tuple[float, ...]
) -> Array:
    """Return the priority (F,) of each test function, in their order.

    There is a value of the posterior for each entry of `emphasis`, the factor on its mean. Then
    come the quantities, and then any principal components of quantities.
    """
    n_values = len(emphasis)
    per_value = 1 / max(n_values, 1)
    per_quantity = 1 / max(n_quantities, 1)
    spare = SPARE_VALUES * per_value
    crowding = np.clip(CROWDING * spare**CROWDING_POWER, *CROWDING_LIMITS)
    crowding **= min(n_quantities / MANY_QUANTITIES, 1)

    value_means = emphasis * MEANS * np.clip(spare, 1, MOST_SPARE_FACTOR) * crowding * per_value
    # Where there are components, they stand for the means of all quantities. Their variances sum
    # to 1 at most.
    quantity_shares = np.full(n_quantities, 0.0 if len(component_variances) else per_quantity)
    quantity_means = QUANTITY_MEANS * np.append(quantity_shares, component_variances)

    shape = np.repeat([per_value, QUANTITY_SHAPE * per_quantity], [n_values, n_quantities])
    squares = SQUARES * shape
    squares[:n_values] *= crowding**SQUARES_CROWDING_POWER
    quantiles = [_level_priority(level) * shape for level in levels]
    return np.concatenate([value_means, quantity_means, squares, *quantiles])


def _level_priority(level: float) -> float:
    if level in MAIN_LEVELS:
        return MAIN_QUANTILES / len(MAIN_LEVELS)
    return OTHER_QUANTILES / len(OTHER_LEVELS)


def emphases(errors: Array) -> Array:
    """Return a factor (p,) on the priority of each mean, given the chain's error for it in sd."""
    with np.errstate(divide="ignore", over="ignore"):
        relative_precision = (THINNING_ERROR / np.fmax(errors, 0)) ** 2
    factors = relative_precision.clip(*EMPHASIS_LIMITS)
    return factors * min(1, MOST_MEAN_EMPHASIS / factors.mean())
