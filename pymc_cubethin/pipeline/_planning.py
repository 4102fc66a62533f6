"""Plan how to compute a discrete variable's conditional distribution, and what that will cost.

A plan is a `Conditional` (`model/discrete/`) with a range of values and a colouring of the
elements. Both are chosen on a few pilot draws, so a plan can still fail at another draw. Plans are
therefore offered from the cheapest on, and `_deriving.py` takes the first that holds everywhere.

Work is in the units of `model/evaluation/_work.py`, about a nanosecond each.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core._arrays import Array
from ..model._evaluator import Evaluator
from ..model.discrete._colouring import colourings
from ..model.discrete._conditional import Conditional, ValueRange
from ..model.discrete._support import MOST_VALUES, support, trimmed, windows
from ..model.evaluation._work import CALL

WINDOW_DRAWS = 48  # the pilot draws on which a window is tried; few, as it may be far too wide

# A plan is cheap if it takes less than a fixed allowance plus what the sampler must have spent:
# for each draw, its upkeep and one evaluation of the density for each element.
ALLOWANCE = 1e9  # about a second, which nobody minds
SAMPLER_UPKEEP = 8e5  # for one draw, in a sampler whose loop is in Python
HANDLING_A_NUMBER = 10  # our work for each number that goes into a pass or comes out of it
SHARE_AFTER_TRIMMING = 0.25  # of a window's work; a low guess, so as not to refuse a cheap plan


class NotDerived(Exception):
    """A variable gets no conditional means. The message gives the reason."""


class Plan(NamedTuple):
    """A way to compute the conditional distribution."""

    conditional: Conditional
    work: float  # for the whole posterior


def plans(
    evaluator: Evaluator, variable: int, pilot: Array, seen: ValueRange, only_if_cheap: bool
) -> Iterator[Plan]:
    """Yield ever costlier plans for the variable with this number, or raise NotDerived.

    `pilot` (n, d) has unconstrained draws, and `seen` the range of each element in all the draws.
    """
    density = evaluator.density
    n_draws = evaluator.n_draws
    columns = np.flatnonzero(evaluator.owner == variable)
    try:
        limits = support(density, evaluator.free_names[variable], columns, pilot, seen)
        unplanned = Conditional.of(density, variable, columns, seen, pilot[0], n_draws)
    except (IndexError, NotImplementedError, TypeError, ValueError) as error:
        # These two run the model's Ops uncompiled, which its sampler may never have done.
        raise NotDerived(f"evaluating its conditional density raised {error!r:.200}") from error
    if unplanned.n_terms == 0:
        raise NotDerived("discrete, and the density does not depend on it")

    numbers_per_pass = unplanned.n_terms + pilot.shape[1]
    work_per_pass = unplanned.terms.work(pilot[0]) + HANDLING_A_NUMBER * numbers_per_pass
    sampler_work = SAMPLER_UPKEEP + len(columns) * (work_per_pass + CALL)
    budget = ALLOWANCE + n_draws * sampler_work if only_if_cheap else np.inf

    def work_of(conditional: Conditional) -> float:
        return n_draws * conditional.passes * work_per_pass

    for window in windows(seen, limits):
        for wide in colourings(replace(unplanned, value_range=window), pilot):
            if SHARE_AFTER_TRIMMING * work_of(wide) > budget:
                raise _too_costly(wide)
            probabilities = wide(pilot[:WINDOW_DRAWS])
            if np.isnan(probabilities).any():
                continue  # with more colours
            value_range = trimmed(window, probabilities, seen, limits)
            if value_range is None:
                break  # and take a wider window
            narrow = replace(wide, value_range=value_range)
            if work_of(narrow) > budget:
                raise _too_costly(narrow)
            yield Plan(narrow, work_of(narrow))
        else:
            return  # every colouring has failed, and a wider window would not mend that
    raise NotDerived(f"discrete, and its mass spreads over more than {MOST_VALUES} values")


def _too_costly(conditional: Conditional) -> NotDerived:
    return NotDerived(
        f"discrete, and its conditional means would take {conditional.passes} passes over the "
        'density for each draw; ask for them with conditional_means="auto"'
    )
