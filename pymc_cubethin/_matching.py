"""A model matched to a run: `io` reads the arrays, and `model` evaluates them.

Importing this imports PyMC.
"""

from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from .core._arrays import Array, evenly
from .core._passes import Table
from .core._warnings import listed
from .io._alignment import aligned, aligned_data
from .io._chunking import Coordinates
from .io._columns import Columns
from .io._readers import DaskReader, Reader, reader_for
from .io._run import SAMPLE_DIMS, Run
from .io._sampler_stats import stored_gradient, stored_logp
from .model import _agreement as agreement
from .model._bambi import is_bambi
from .model._evaluator import Evaluator, needed, tracked, unwrap
from .model._structure import is_continuous
from .model._variables import data

CHECKED_DRAWS, INTERPRETED_DRAWS, PROBED_DRAWS = 200, 8, 1000
SATURATED = 20  # further out, a transform's round trip loses the digits that a check needs


class MatchedModel:
    """Making one checks all it can, and compiles nothing."""

    def __init__(self, given: Any, run: Run, notes: list[str]) -> None:
        posterior, self.run = run.posterior, run
        drawn = {str(k) for k, v in posterior.data_vars.items() if set(SAMPLE_DIMS) <= set(v.dims)}
        self.model, restoration = unwrap(given, drawn)
        by_bambi = posterior.attrs.get("modeling_interface") == "bambi"
        layouts = needed(self.model, restoration, drawn, by_bambi)
        self.parts = [aligned(layout, posterior[layout.name]) for layout in layouts]
        # Bambi stores its data in a form of its own.
        for group, layout, now in () if is_bambi(given) else data(self.model):
            if layout.name in run.groups.get(group, ()):
                stored = aligned_data(layout, run.groups[group][layout.name])
                agreement.check_data(layout.name, group, now, stored)
        self.evaluator = Evaluator.of(
            self.model, restoration, {p.name: p.shape for p in self.parts}
        )
        self.gradient: Columns | None = None
        self.scored = self._scored(notes)  # the numbers of the variables that have scores
        owner = self.evaluator.owner
        self.names = [self.evaluator.free[k] for k in owner[np.isin(owner, self.scored)]]

    def coordinates(self, reader: Reader, progressbar: bool) -> Coordinates:
        """Score every draw, once, and check the model against what the sampler stored."""
        given, d = reader.read(self.parts), len(self.evaluator.owner)
        if self.gradient:
            draws = reader.keep(reader.later(self.evaluator.unconstrain, given))
            scores = reader.read([self.gradient])
        else:
            show = progressbar and not isinstance(reader, DaskReader)
            handles = reader.later(self.evaluator.score, given)
            table = reader.keep(tracked(handles, "Scoring draws", show))
            rows = evenly(self.run.size, CHECKED_DRAWS)
            self._check(reader, rows, reader.take(given, rows), reader.take(table, rows)[:, -1])
            draws, scores = (
                reader.later(itemgetter(part), table) for part in (np.s_[:, :d], np.s_[:, d:-1])
            )
        return Coordinates(
            draws, scores, self.names, self._distrusted(reader, given, not self.gradient)
        )

    def scores_at(self, reader: Reader, rows: Array) -> tuple[Array, Array] | None:
        """Return the continuous coordinates of these rows and their scores, if those are valid."""
        given = reader.read(self.parts)
        if not self.scored or self._distrusted(reader, given, True):
            return None
        table = self.evaluator.score(some := reader.take(given, rows))
        self._check(reader, rows, some, table[:, -1])
        return table[:, : len(self.names)], table[:, len(self.evaluator.owner) : -1]

    def _scored(self, notes: list[str]) -> list[int]:
        density, rvs = self.evaluator.density, self.model.free_RVs
        if density.random:
            notes.append(
                "The model's density is random, as with pm.Minibatch or pm.Simulator, so its "
                "scores were not used. Pass the model with all its data."
            )
            return []
        labels = [
            self.model.rvs_to_values[rv].name + ("_" + ".".join(map(str, at)) if at else "")
            for rv, shape in zip(rvs, density.value_shapes, strict=True)
            for at in np.ndindex(shape)
        ]
        if (gradient := stored_gradient(self.run, labels)) and self._confirmed():
            self.gradient = gradient
            return list(range(len(rvs)))
        scored = density.gradient[1]
        if lacking := [
            rv.name for k, rv in enumerate(rvs) if is_continuous(rv) and k not in scored
        ]:
            notes.append(f"The density has no gradient for {listed(lacking)}, so no scores.")
        return scored

    def _distrusted(self, reader: Reader, given: Table, compiled: bool) -> dict[str, str]:
        """Return the scored variables that make invalid control variates, each with the reason."""
        task = partial(self.evaluator.distrusted, compiled)
        (found,) = reader.run(task, [reader.take(given, evenly(self.run.size, PROBED_DRAWS))])
        return {name: why for name, why in found.items() if name in self.names}

    def _check(self, reader: Reader, rows: Array, given: Array, logp: Array) -> None:
        """Raise if the log density at these rows shows the model to be the wrong one."""
        unconstrained = self.evaluator.unconstrain(given)
        agreement.check_support(given, unconstrained, logp)
        agreement.check_logp(logp, *self._stored_logp(reader, rows, unconstrained))

    def _stored_logp(self, reader: Reader, rows: Array, unconstrained: Array) -> tuple[Array, bool]:
        """Return the stored log density, NaN where it proves nothing, and if float32 rounded it."""
        stored, rvs = stored_logp(self.run), self.model.free_RVs
        if stored is None or not all(map(is_continuous, rvs)):
            return np.full(len(rows), np.nan), False
        logp = reader.take(reader.read([stored]), rows)[:, 0]
        bounded = np.array(self.evaluator.density.transformed)
        far = np.abs(unconstrained[:, bounded[self.evaluator.owner]]) > SATURATED
        dtypes = [part.array.dtype for part in (stored, *self.parts)]
        return np.where(far.any(1), np.nan, logp), np.float32 in dtypes

    def _confirmed(self) -> bool:
        """Tell whether a look at a few draws finds this to be the model that was sampled."""
        reader, rows = reader_for(self.run), evenly(self.run.size, INTERPRETED_DRAWS)
        unconstrained = self.evaluator.unconstrain(reader.take(reader.read(self.parts), rows))
        density = self.evaluator.density
        ours = np.ravel(density.interpret(density.logp.outputs, unconstrained) or np.nan * rows)
        gap = agreement.logp_gap(ours, *self._stored_logp(reader, rows, unconstrained))
        return bool(np.isfinite(ours).any()) and not gap
