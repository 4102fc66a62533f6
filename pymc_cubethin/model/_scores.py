"""The scores of a posterior: stored by the sampler, or evaluated from the model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.progress_bar import create_simple_progress

from ..core._arrays import Array, evenly
from ..core._warnings import listed
from ..io._chunking import Scores, backend_for
from ..io._columns import Columns
from ..io._readers import Serial
from ..io._run import Source
from . import _agreement as agreement
from . import _structure as structure
from ._alignment import WAY_OUT, free_variables
from ._bambi import as_sampled, is_bambi
from ._density import Density, Portable
from ._edges import coordinates_at_edges

CHECKED_DRAWS, INTERPRETED_DRAWS = 200, 8
PROBE_DRAWS, PROBED_EACH = 1000, 16  # where to look for edges, and along how many coordinates
SATURATED = 20  # further out, a transform's round trip loses the digits that a check needs


@dataclass(frozen=True)
class Scorer:
    """A model, matched to a posterior. Making one checks all it can, and compiles nothing."""

    model: pm.Model
    source: Source
    variables: list[Columns]
    density: Density

    @classmethod
    def matched(cls, model: Any, source: Source) -> "Scorer":
        posterior = source.posterior
        bambi = is_bambi(model)
        if bambi:
            model, posterior = as_sampled(model, posterior)
        elif not isinstance(model, pm.Model):
            raise TypeError(f"model must be a PyMC or Bambi model, got {type(model).__name__}.")
        if not model.free_RVs:
            raise ValueError(f"The model has no free variables. {WAY_OUT}")
        variables = list(free_variables(model, posterior).values())
        if not bambi:  # it stores its data in another form
            agreement.check_data(model, source.groups)
        return cls(model, source, variables, Density.of(model, tuple(v.shape for v in variables)))

    @property
    def sizes(self) -> list[int]:
        """The number of unconstrained coordinates in each variable."""
        return [math.prod(shape) for shape in self.density.value_shapes]

    def scored(self, notes: list[str]) -> tuple[list[int], Columns | None]:
        """Return the numbers of the variables that have scores, and the stored scores if any."""
        if self.density.random:
            notes.append(
                "The model's density is random, as with pm.Minibatch or pm.Simulator, so its "
                "scores were not used. Pass the model with all its data."
            )
            return [], None
        if (stored := self._stored_gradient()) and self._confirmed():
            return list(range(len(self.variables))), stored
        scored = self.density.gradient[1]
        rvs = self.model.free_RVs
        if lacking := [
            rv.name for k, rv in enumerate(rvs) if structure.is_continuous(rv) and k not in scored
        ]:
            notes.append(f"The density has no gradient for {listed(lacking)}, so no scores.")
        return scored, None

    def names(self, scored: list[int]) -> list[str]:
        return [self.variables[k].name for k in scored for _ in range(self.sizes[k])]

    def suspects(self, backend: Serial, scored: list[int], compiled: bool) -> dict[str, str]:
        """Return the scored variables that make invalid control variates, each with the reason."""
        model, density = self.model, self.density
        found = {k: v for k, v in structure.suspects(model).items() if k in self.names(scored)}

        # Inequalities that the user wrote, and the likelihood's checks on its parameters.
        written = structure.compared(structure.density_graph(model), model.basic_RVs)
        checked = structure.compared(structure.upstream(density.logp.outputs)) if compiled else ()
        owner = np.repeat(np.arange(len(self.sizes)), self.sizes)
        columns = [
            np.flatnonzero(owner == k)[evenly(self.sizes[k], PROBED_EACH)]
            for k, (rv, value) in enumerate(zip(model.free_RVs, density.logp.inputs, strict=True))
            if k in scored
            and rv.name not in found
            and (rv in written or (value in checked and model.rvs_to_transforms.get(rv) is None))
        ]
        if columns:
            given = backend.take(
                backend.read(self.variables), evenly(self.source.size, PROBE_DRAWS)
            )
            task = partial(_edges, Portable(density), compiled, np.concatenate(columns))
            for k in owner[next(iter(backend.run(task, [given])))]:
                found[self.variables[k].name] = "a hard edge in the density"
        return found

    def evaluate(
        self, backend: Serial, scored: list[int], stored: Columns | None, progressbar: bool
    ) -> Scores:
        """Score every draw, once, and check the model against what the sampler stored."""
        given = backend.read(self.variables)
        if stored:
            task = partial(_with_stored, Portable(self.density))
            table = backend.keep(backend.later(task, given, backend.read([stored])))
        else:
            task = partial(_with_evaluated, Portable(self.density), self._order(scored))
            handles = backend.later(task, given)
            table = backend.keep(_tracked(handles, progressbar and type(backend) is Serial))
            rows = evenly(self.source.size, CHECKED_DRAWS)
            self._check(backend, rows, backend.take(given, rows), backend.take(table, rows)[:, -1])
        return Scores(table, sum(self.sizes), self.names(scored))

    def at(
        self, backend: Serial, row_sets: list[Array], notes: list[str]
    ) -> list[tuple[Array, Array]]:
        """Return the continuous coordinates of each set of rows and their scores, if valid."""
        scored, _ = self.scored(notes)
        if not scored or self.suspects(backend, scored, True):
            return []
        rows = np.unique(np.concatenate(row_sets))
        given = backend.take(backend.read(self.variables), rows)
        table = _with_evaluated(Portable(self.density), self._order(scored), given)
        self._check(backend, rows, given, table[:, -1])
        d, k = sum(self.sizes), len(self.names(scored))
        parts = [table[np.searchsorted(rows, wanted)] for wanted in row_sets]
        return [(part[:, :k], part[:, d : d + k]) for part in parts]

    def _check(self, backend: Serial, rows: Array, given: Array, logp: Array) -> None:
        """Raise if the log density at these rows shows the model to be the wrong one."""
        unconstrained = self.density.unconstrain(given)
        agreement.check_support(given, unconstrained, logp)
        agreement.check_logp(logp, *self._stored_logp(backend, rows, unconstrained))

    def _order(self, scored: list[int]) -> Array:
        """Return the unconstrained coordinates, with those that have scores first."""
        owner = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return np.argsort(~np.isin(owner, scored), kind="stable")

    def _stored_gradient(self) -> Columns | None:
        """Return nutpie's gradients, if their labels are those of this model's coordinates."""
        stats, dim = self.source.groups.get("sample_stats", xr.Dataset()), "unconstrained_parameter"
        if "gradient" not in stats or dim not in stats["gradient"].indexes:
            return None
        labels = [
            self.model.rvs_to_values[rv].name + ("_" + ".".join(map(str, at)) if at else "")
            for rv, shape in zip(self.model.free_RVs, self.density.value_shapes, strict=True)
            for at in np.ndindex(shape)
        ]
        matched = self.source.locate(stats[["gradient"]])
        if matched is None or sorted(labels) != sorted(set(stats.indexes[dim])):
            return None
        return Columns("gradient", matched["gradient"].sel({dim: labels}), (dim,))

    def _stored_logp(
        self, backend: Serial, rows: Array, unconstrained: Array
    ) -> tuple[Array, bool]:
        """Return the stored log density, NaN where it proves nothing, and if float32 rounded it."""
        stored = agreement.stored_logp(self.model, self.source)
        if stored is None:
            return np.full(len(rows), np.nan), False
        logp = backend.take(backend.read([Columns(str(stored.name), stored, ())]), rows)[:, 0]
        bounded = [self.model.rvs_to_transforms.get(rv) is not None for rv in self.model.free_RVs]
        far = np.abs(unconstrained[:, np.repeat(bounded, self.sizes)]) > SATURATED
        dtypes = [stored.dtype, *(v.array.dtype for v in self.variables)]
        return np.where(far.any(1), np.nan, logp), np.float32 in dtypes

    def _confirmed(self) -> bool:
        """Tell whether a look at a few draws finds this to be the model that was sampled."""
        backend, rows = backend_for(self.source), evenly(self.source.size, INTERPRETED_DRAWS)
        unconstrained = self.density.unconstrain(backend.take(backend.read(self.variables), rows))
        try:
            ours = self.density.interpreted_logp(unconstrained)
        except Exception:  # not every Op runs uncompiled; the compiled density will judge
            return False
        gap = agreement.logp_gap(ours, *self._stored_logp(backend, rows, unconstrained))
        return bool(np.isfinite(ours).any()) and not gap


def _with_stored(portable: Portable, given: Array, scores: Array) -> Array:
    return np.hstack([portable.density.unconstrain(given), scores])


def _with_evaluated(portable: Portable, order: Array, given: Array) -> Array:
    """Return rows of [unconstrained draw, scores, log density]."""
    unconstrained = portable.density.unconstrain(given)
    unconstrained[np.isnan(given).all(1)] = np.nan
    evaluated = portable.density.evaluate(unconstrained)
    return np.hstack([unconstrained[:, order], evaluated[:, 1:], evaluated[:, :1]])


def _edges(portable: Portable, compiled: bool, columns: Array, given: Array) -> Array:
    density = portable.density
    logp = (lambda x: density.evaluate(x)[:, 0]) if compiled else density.interpreted_logp
    return coordinates_at_edges(logp, density.unconstrain(given), columns)


def _tracked(handles: Sequence[Any], show: bool) -> Iterator[Any]:
    progress = create_simple_progress(progressbar=show)
    with progress:
        task = progress.add_task("Scoring draws", completed=0, total=len(handles))
        for handle in handles:
            yield handle
            progress.advance(task)
        progress.update(task, refresh=True, completed=len(handles))
