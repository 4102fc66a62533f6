"""Control variates for a model's discrete variables.

`model` gives their conditional distributions, and `core` turns those into columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..containers._readers import DaskReader, Reader
from ..core._arrays import Array, evenly_spaced
from ..core._chains import Precomputed
from ..core._passes import Chunked
from ..core.control_variates._gibbs import MOVES, Gibbs
from ..core.weights._selection import room_for
from ..model._conditional import Conditional
from ..model._evaluator import Evaluator, tracked
from ..model._support import MOST_VALUES, support, trimmed, windows
from ..model.evaluation._batches import CALL

PILOT_ROWS, WINDOW_ROWS, PILOT_NUMBERS = 400, 48, 2**22
HELD_NUMBERS = 2**26  # the columns stay in memory
# What counts as cheap, in the units of `Function.work`: a fixed allowance, and for each draw, less
# than a sampler spends on its own upkeep and on one evaluation for each element.
ALLOWANCE, UPKEEP = 1e9, 8e5
OWN_WORK = 10  # for each number that goes into a pass or comes out
SLOW = 5e8  # from here on, progress is shown


class NotDerived(Exception):
    """Its message says why."""


@dataclass(frozen=True)
class Deriver:
    evaluator: Evaluator
    reader: Reader
    given: Chunked  # of the stored variables
    scores: Chunked  # of the variables that have them
    scored: list[int]  # their numbers
    trusted: list[int]  # and those among them whose scores are valid
    discrete: list[int]  # the numbers of all discrete variables
    progressbar: bool

    def __call__(self, k: int, only_if_cheap: bool) -> Precomputed:
        """Return the control variates of variable k."""
        try:
            return self._derived(k, only_if_cheap)
        except (IndexError, NotImplementedError, TypeError, ValueError) as error:
            # A model may refuse values that its sampler never proposed.
            raise NotDerived(f"evaluating its conditional density raised {error!r:.200}") from error

    def _derived(self, k: int, only_if_cheap: bool) -> Precomputed:
        evaluator, reader, name = self.evaluator, self.reader, self.evaluator.free[k]
        if why := evaluator.density.barred.get(k):
            raise NotDerived(why)
        columns = np.flatnonzero(evaluator.owner == k)
        smooth = np.flatnonzero(~np.isin(evaluator.owner, self.discrete))
        scored = np.isin(evaluator.owner[smooth], self.scored)
        trusted = np.isin(evaluator.owner[smooth], self.trusted)
        seen, moves, pilot = self._survey(columns)
        room = min(room_for(evaluator.draws), HELD_NUMBERS // evaluator.draws) // len(self.discrete)

        for conditional, work in self._plans(k, columns, pilot, seen, only_if_cheap):
            most = max(PILOT_NUMBERS // conditional.values.size, WINDOW_ROWS)
            some = pilot[evenly_spaced(len(pilot), most)]
            if np.isnan(probabilities := conditional(some)).any():
                continue
            sample = some[:, columns], probabilities, some[:, smooth]
            gibbs = Gibbs.fitted(conditional.values, *sample, trusted, moves, max(room, 2))
            task = partial(_columns, evaluator, conditional, gibbs, smooth, scored)
            handles = reader.lazy(task, self.given, self.scores)
            show = self.progressbar and work > SLOW and not isinstance(reader, DaskReader)
            table = reader.persist(tracked(handles, f"Conditional means of {name}", show))
            if not any(reader.map(_has_nan, table)):
                return Precomputed(table, [name] * len(gibbs.kinds), gibbs.kinds)
        raise NotDerived("its conditional density is not finite")

    def _survey(self, columns: Array) -> tuple[tuple[Array, Array], Array, Array]:
        """Return each element's range and number of changes, and a pilot, extremes first."""
        others = np.setdiff1d(np.flatnonzero(np.isin(self.evaluator.owner, self.discrete)), columns)
        parts = list(self.reader.map(partial(_ranges, self.evaluator, columns, others), self.given))
        low, high, moves, totals = zip(*parts, strict=True)
        if not (changes := np.sum(moves, 0)).max(initial=0) >= MOVES:
            raise NotDerived("discrete, and it hardly ever changes")
        total = np.concatenate(totals)
        usable = np.flatnonzero(np.isfinite(total[:, 0]))
        spread = np.random.default_rng(0).permutation(
            usable[evenly_spaced(len(usable), PILOT_ROWS)]
        )
        rows = np.append([np.nanargmin(total, 0), np.nanargmax(total, 0)], spread)
        pilot = self.evaluator.unconstrain(self.reader.take(self.given, rows))
        seen = np.min(low, 0).astype(int), np.max(high, 0).astype(int)
        return seen, changes, pilot

    def _plans(
        self, k: int, columns: Array, pilot: Array, seen: tuple[Array, Array], only_if_cheap: bool
    ) -> Iterator[tuple[Conditional, float]]:
        """Yield ever costlier ways to get the conditional distribution, each with its work."""
        density, draws = self.evaluator.density, self.evaluator.draws
        limits = support(density, self.evaluator.free[k], columns, pilot, *seen)
        base = Conditional.of(density, k, columns, pilot, draws)
        each = base.function.work(pilot[0]) + OWN_WORK * (base.width + pilot.shape[1])
        cheap = ALLOWANCE + draws * (UPKEEP + len(columns) * (each + CALL))

        def afforded(plan: Conditional, share: float = 1) -> float:
            if only_if_cheap and share * draws * plan.passes * each > cheap:
                raise NotDerived(
                    f"discrete, and its conditional means would take {plan.passes} passes over the "
                    'density for each draw; ask for them with conditional_means="auto"'
                )
            return draws * plan.passes * each

        for window in windows(seen, limits):
            for plan in base.over(*window).plans(pilot):
                afforded(plan, share=0.25)  # trimming will narrow it
                if np.isnan(probabilities := plan(pilot[:WINDOW_ROWS])).any():
                    continue
                if (narrow := trimmed(plan, probabilities, seen, limits)) is None:
                    break
                yield narrow, afforded(narrow)
        raise NotDerived(f"discrete, and its mass spreads over more than {MOST_VALUES} values")


def _ranges(evaluator: Evaluator, columns: Array, others: Array, given: Array) -> tuple[Array, ...]:
    """Return the elements' least and greatest values and changes, and sums (n, 2) for sound draws.

    The second sum is of the `others`, which may bound the elements.
    """
    rows = evaluator.unconstrain(given)
    x = rows[:, columns]
    low, high = np.fmin.reduce(x, initial=np.inf), np.fmax.reduce(x, initial=-np.inf)
    sums = np.column_stack([x.sum(1), rows[:, others].sum(1)])
    totals = np.where(np.isfinite(rows).all(1, keepdims=True), sums, np.nan)
    return low, high, (np.abs(np.diff(x, axis=0)) > 0).sum(0), totals


def _columns(
    evaluator: Evaluator,
    conditional: Conditional,
    gibbs: Gibbs,
    smooth: Array,
    scored: Array,
    given: Array,
    scores: Array,
) -> Array:
    rows, every, found = evaluator.unconstrain(given), np.zeros((len(given), len(smooth))), []
    every[:, scored] = scores
    step = max(PILOT_NUMBERS // conditional.values.size, 1)
    for at in (slice(k, k + step) for k in range(0, len(rows), step)):
        x, probabilities = rows[at, conditional.columns], conditional(rows[at])
        with np.errstate(all="ignore"):
            found.append(gibbs(x, probabilities, rows[at, smooth], every[at]))
    return np.vstack(found)


def _has_nan(table: Array) -> bool:
    return bool(np.isnan(table).any())
