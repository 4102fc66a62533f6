"""The log density of a PyMC model that has no gradient, at as many draws as it can afford.

Such a model usually wraps a simulator in an Op, whose cost cannot be counted. Timing it would let
a busy machine change the result. So it is evaluated at a tenth of the draws, which costs about a
tenth of what sampling did. A chain without a gradient is slow, and loses little by that.

Importing this module imports PyMC.
"""

from functools import partial

import numpy as np

from ..containers._readers import DaskReader, Reader
from ..core._arrays import Array, evenly_spaced, evenly_spaced_among
from ..core._chains import LogDensity
from ..core._passes import Chunked
from ..model._evaluator import Evaluator
from ..model._progress import with_progress_bar
from ..model.evaluation._function import UNKNOWN_WORK
from ._pairing import Pairing

FEWEST_EVALUATIONS = 2000  # the surrogate and the test of its means need about so many
DRAWS_PER_EVALUATION = 10
EVALUATIONS_PER_KEPT = 4  # so that the kept draws can be chosen among them
AFFORDABLE_WORK = 5e9  # a few seconds, in the units of `model/evaluation/_work.py`
CHECKED_DRAWS = 200  # enough to show that the draws are from another model


def model_density(
    pairing: Pairing, reader: Reader, draws: Chunked, M: int, progressbar: bool, notes: list[str]
) -> LogDensity:
    """Evaluate the density at some or all of the unconstrained draws, and check the model by it."""
    evaluator = pairing.evaluator
    evaluated = _rows_to_evaluate(evaluator, reader, draws, M)
    pending = reader.lazy(partial(_with_log_density, evaluator), draws, reader.split(evaluated))
    show = progressbar and not isinstance(reader, DaskReader)
    with pairing.explaining_errors():
        table = reader.persist(with_progress_bar(pending, "Evaluating the density", show))

    rows = evenly_spaced_among(evaluated, CHECKED_DRAWS)
    stored = reader.read_rows(pairing.variables, rows)
    notes += pairing.check(reader, rows, stored, reader.take(table, rows)[:, -1])

    n_evaluations = sum(reader.map(_count_distinct, draws, reader.split(evaluated)))
    label = f"The model's log density, evaluated {n_evaluations} times as it has no gradient,"
    names = [evaluator.free_names[k] for k in evaluator.owner]
    return LogDensity(table, names, label, evaluated=None if evaluated.all() else evaluated)


def _rows_to_evaluate(evaluator: Evaluator, reader: Reader, draws: Chunked, M: int) -> Array:
    """Mark the rows (N,): all if the counted work is small, or else the same few in each chain."""
    n_chains, n_draws = reader.shape
    work = evaluator.density.gradient.function.work(reader.take(draws, np.zeros(1, int))[0])
    count = max(FEWEST_EVALUATIONS, reader.size // DRAWS_PER_EVALUATION, EVALUATIONS_PER_KEPT * M)
    if work != UNKNOWN_WORK:
        count = max(count, int(AFFORDABLE_WORK / max(work, 1)))
    evaluated = np.zeros(reader.shape, dtype=bool)
    evaluated[:, evenly_spaced(n_draws, -(-count // n_chains))] = True
    return evaluated.ravel()


def _with_log_density(evaluator: Evaluator, draws: Array, evaluated: Array) -> Array:
    """Return the draws (n, d) beside their log density, or NaN where it is not `evaluated`."""
    log_p = np.full(len(draws), np.nan)
    if evaluated.any():
        log_p[evaluated] = evaluator.density.evaluate(draws[evaluated], evaluator.n_draws)[:, 0]
    return np.column_stack([draws, log_p])


def _count_distinct(draws: Array, evaluated: Array) -> int:
    return len(np.unique(draws[evaluated & ~np.isnan(draws).all(axis=1)], axis=0))
