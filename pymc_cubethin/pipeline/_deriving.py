"""Derive control variates for a model's discrete variables, which have no scores.

For an element x and any value v, 1{x = v} - P(x = v | rest) has mean zero. `model/discrete/` gives
those probabilities, and `Gibbs`, in `core`, combines the terms into a few columns. For each
variable there are three stages:

1. One pass over the posterior finds the range of each element, and picks some pilot draws.
2. `_planning.py` proposes how to compute the probabilities, and `Gibbs` is fitted on the pilot.
3. A second pass computes the columns at every draw. If the plan fails there, the next is tried.

In the shapes, n counts draws, d their unconstrained coordinates, and e the variable's elements.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..containers._readers import DaskReader, Reader
from ..core._arrays import Array, evenly_spaced
from ..core._chains import Precomputed
from ..core._passes import Chunked
from ..core.control_variates._gibbs import MOVES, Gibbs
from ..core.control_variates._nested import room_for
from ..model._evaluator import Evaluator
from ..model._progress import with_progress_bar
from ..model.discrete._conditional import Conditional, ValueRange
from ._planning import WINDOW_DRAWS, NotDerived, plans

PILOT_DRAWS = 400  # they only shape the columns, whose mean is zero however rough the fit is
MOST_PROBABILITIES = 2**22  # held at once, which is 32 MB
MOST_HELD_NUMBERS = 2**26  # in the columns of all variables, which stay in memory: 512 MB
FEWEST_COLUMNS = 2  # `Gibbs` gives half of its room to the elements, and should have one
SLOW_WORK = 5e8  # about half a second; a longer pass shows a progress bar


class Survey(NamedTuple):
    """What a pass over the whole posterior shows of a discrete variable."""

    seen: ValueRange
    moves: Array  # (e,): how often each element changed from one draw to the next
    pilot: Array  # (n, d): a few extreme draws, and then evenly spaced ones in random order


class ChunkSurvey(NamedTuple):
    """What one chunk of n draws adds to a survey."""

    low: Array  # (e,)
    high: Array  # (e,)
    moves: Array  # (e,)
    # (n, 2): the sum of the variable's elements, and that of all other discrete variables, which
    # may bound them. They are NaN at a draw that is not finite.
    sums: Array


@dataclass(frozen=True)
class Deriver:
    """A model and its draws. Variables are known by their number among the model's free ones."""

    evaluator: Evaluator
    reader: Reader
    stored: Chunked  # the stored draws, as the evaluator takes them
    scores: Chunked  # of the `scored` variables
    scored: list[int]
    trusted: list[int]  # those among them whose scores are valid
    discrete: list[int]
    progressbar: bool

    def control_variates(self, variable: int, only_if_cheap: bool) -> Precomputed:
        """Return the control variates of one discrete variable, or raise NotDerived."""
        evaluator = self.evaluator
        name = evaluator.free_names[variable]
        if variable in evaluator.density.unusable_variables:
            raise NotDerived(evaluator.density.unusable_variables[variable])
        survey = self._survey(variable)
        is_continuous = ~evaluator.belongs_to(self.discrete)
        has_score = evaluator.belongs_to(self.scored)[is_continuous]

        for plan in plans(evaluator, variable, survey.pilot, survey.seen, only_if_cheap):
            gibbs = self._fit(plan.conditional, survey, is_continuous)
            if gibbs is None:
                continue
            task = partial(_columns, evaluator, plan.conditional, gibbs, is_continuous, has_score)
            pending = self.reader.lazy(task, self.stored, self.scores)
            is_local = not isinstance(self.reader, DaskReader)
            show = self.progressbar and is_local and plan.work > SLOW_WORK
            label = f"Conditional means of {name}"
            columns = self.reader.persist(with_progress_bar(pending, label, show))
            if not any(self.reader.map(_has_nan, columns)):
                return Precomputed(columns, [name] * len(gibbs.kinds), gibbs.kinds)
        raise NotDerived("its conditional density is not finite")

    def _survey(self, variable: int) -> Survey:
        """Make the first pass. Raise NotDerived if the draws have too little to work with."""
        is_element = self.evaluator.belongs_to([variable])
        is_other_discrete = self.evaluator.belongs_to(self.discrete) & ~is_element
        task = partial(_survey_chunk, self.evaluator, is_element, is_other_discrete)
        chunks = list(self.reader.map(task, self.stored))

        moves = np.sum([chunk.moves for chunk in chunks], axis=0)
        if moves.max(initial=0) < MOVES:
            raise NotDerived("discrete, and it hardly ever changes")
        low = np.min([chunk.low for chunk in chunks], axis=0)
        high = np.max([chunk.high for chunk in chunks], axis=0)
        seen = ValueRange(low.astype(int), high.astype(int))

        sums = np.concatenate([chunk.sums for chunk in chunks])
        finite_rows = np.flatnonzero(np.isfinite(sums[:, 0]))
        if len(finite_rows) == 0:
            raise NotDerived("discrete, and no draw is finite in the unconstrained space")
        spaced_rows = finite_rows[evenly_spaced(len(finite_rows), PILOT_DRAWS)]
        # Some steps take only the first few pilot draws, which should then be of every kind.
        shuffled_rows = np.random.default_rng(0).permutation(spaced_rows)
        rows = np.concatenate(
            [np.nanargmin(sums, axis=0), np.nanargmax(sums, axis=0), shuffled_rows]
        )
        pilot = self.evaluator.unconstrain(self.reader.take(self.stored, rows))
        return Survey(seen, moves, pilot)

    def _fit(self, conditional: Conditional, survey: Survey, is_continuous: Array) -> Gibbs | None:
        """Choose the columns on the pilot draws. Return None if the plan fails at one of them."""
        n_fitted = max(MOST_PROBABILITIES // conditional.values.size, WINDOW_DRAWS)
        draws = survey.pilot[evenly_spaced(len(survey.pilot), n_fitted)]
        probabilities = conditional(draws)
        if np.isnan(probabilities).any():
            return None

        n_draws = self.evaluator.n_draws
        room_for_all = min(room_for(n_draws), MOST_HELD_NUMBERS // n_draws)
        room = max(room_for_all // len(self.discrete), FEWEST_COLUMNS)
        has_valid_score = self.evaluator.belongs_to(self.trusted)[is_continuous]
        return Gibbs.fitted(
            conditional.values,
            draws[:, conditional.columns],
            probabilities,
            draws[:, is_continuous],
            has_valid_score,
            survey.moves,
            room,
        )


def _survey_chunk(
    evaluator: Evaluator, is_element: Array, is_other_discrete: Array, stored: Array
) -> ChunkSurvey:
    """Survey one chunk of stored draws. The marks (d,) pick coordinates, and NaN is passed over."""
    draws = evaluator.unconstrain(stored)
    x = draws[:, is_element]
    sums = np.column_stack([x.sum(axis=1), draws[:, is_other_discrete].sum(axis=1)])
    sums[~np.isfinite(draws).all(axis=1)] = np.nan
    has_moved = np.abs(np.diff(x, axis=0)) > 0
    return ChunkSurvey(
        low=np.fmin.reduce(x, initial=np.inf),
        high=np.fmax.reduce(x, initial=-np.inf),
        moves=has_moved.sum(axis=0),
        sums=sums,
    )


def _columns(
    evaluator: Evaluator,
    conditional: Conditional,
    gibbs: Gibbs,
    is_continuous: Array,
    has_score: Array,
    stored: Array,
    scores: Array,
) -> Array:
    """Return the control variates for one chunk of stored draws, a row for each draw.

    `is_continuous` (d,) marks the continuous coordinates, and `has_score` those among them that
    `scores` has a column for.
    """
    draws = evaluator.unconstrain(stored)
    continuous = draws[:, is_continuous]
    padded_scores = np.zeros(continuous.shape)
    padded_scores[:, has_score] = scores

    batch_size = max(MOST_PROBABILITIES // conditional.values.size, 1)
    blocks = []
    for start in range(0, len(draws), batch_size):
        batch = slice(start, start + batch_size)
        x = draws[batch, conditional.columns]
        probabilities = conditional(draws[batch])
        with np.errstate(all="ignore"):
            blocks.append(gibbs(x, probabilities, continuous[batch], padded_scores[batch]))
    return np.vstack(blocks)


def _has_nan(table: Array) -> bool:
    return bool(np.isnan(table).any())
