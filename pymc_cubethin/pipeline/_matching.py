"""A model matched to a trace: `io` reads the arrays, and `model` evaluates them.

Importing this imports PyMC.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ..containers._alignment import aligned, stored_data
from ..containers._columns import Columns
from ..containers._coordinates import Coordinates
from ..containers._readers import DaskReader, Reader, reader_for
from ..containers._sampler_stats import stored_gradient, stored_logp
from ..containers._trace import SAMPLE_DIMS, Trace
from ..core._arrays import Array, evenly_spaced
from ..core._chains import Precomputed
from ..core._layout import WAY_OUT
from ..core._passes import Chunked
from ..core._warnings import listed
from ..model import _agreement as agreement
from ..model._bambi import Restoration, is_bambi
from ..model._evaluator import Evaluator, tracked
from ..model._sampled import Sampled, readings
from ..model._structure import is_continuous
from ..model._wrappers import pymc_model
from ._deriving import Deriver, NotDerived

CHECKED_DRAWS, INTERPRETED_DRAWS, PROBED_DRAWS = 200, 8, 1000
SATURATED = 20  # further out, a transform's round trip loses the digits that a check needs
IGNORED = "Ignored {}, which idata does not hold and the rest does not need."
RESTORED = "Used the values of {} that idata holds, as the model's have changed."
ADVICE = (
    "Sample again without var_names=..., or pass control_variates='none'.",
    "Pass the Bambi model itself, not its backend, or fit with omit_offsets=False.",
)


class MatchedModel:
    """Making one checks all it can, and compiles nothing."""

    def __init__(self, given: Any, trace: Trace, notes: list[str], scoring: bool = True) -> None:
        self.trace, self.notes, model = trace, notes, pymc_model(given)
        drawn = {str(k) for k, v in trace.posterior.items() if set(SAMPLE_DIMS) <= set(v.dims)}
        bambi = is_bambi(given)  # which stores its data in a form of its own
        restoration = Restoration.of(given, model, drawn) if bambi else Restoration()
        groups = {} if bambi else trace.groups
        observed = set(map(str, groups.get("observed_data", ())))
        by_bambi = trace.posterior.attrs.get("modeling_interface") == "bambi"
        drawn |= set(restoration.offsets)
        views = readings(model, drawn, observed, partial(stored_data, groups), ADVICE[by_bambi])
        self._adopt(views[0], restoration)
        if len(views) > 1 and not self._confirmed():
            for view in (*views[1:], views[0]):
                with suppress(ValueError):
                    self._adopt(view, restoration)
                    if self._confirmed():
                        break

        self.gradient: Columns | None = None
        self.discrete = [k for k, rv in enumerate(self.view.free) if not is_continuous(rv)]
        self.unscored = {self.evaluator.free[k]: "discrete, so no score" for k in self.discrete}
        self.scored = self._scored() if scoring else []  # the variables' numbers
        owner = self.evaluator.owner
        self.names = [self.evaluator.free[k] for k in owner[np.isin(owner, self.scored)]]

    @property
    def remarks(self) -> list[str]:
        """How the model was taken back to the one that was sampled."""
        found = (IGNORED, self.view.ignored), (RESTORED, self.view.restored)
        return [text.format(listed(names)) for text, names in found if names]

    def coordinates(self, reader: Reader, progressbar: bool) -> Coordinates:
        """Score every draw, once, and check the model against what the sampler stored."""
        given, d = reader.read(self.parts), len(self.evaluator.owner)
        if self.gradient or not self.scored:
            draws = reader.persist(reader.lazy(self.evaluator.unconstrain, given))
            scores = reader.read([self.gradient] if self.gradient else [])
        else:
            show = progressbar and not isinstance(reader, DaskReader)
            handles = reader.lazy(self.evaluator.score, given)
            with self._doubting():
                table = reader.persist(tracked(handles, "Scoring draws", show))
            rows = evenly_spaced(self.trace.size, CHECKED_DRAWS)
            self._check(reader, rows, reader.take(given, rows), reader.take(table, rows)[:, -1])
            draws, scores = (
                reader.lazy(itemgetter(part), table) for part in (np.s_[:, :d], np.s_[:, d:-1])
            )
        distrusted = self._distrusted(reader, given, not self.gradient) if self.scored else {}
        return Coordinates(draws, scores, self.names, distrusted)

    def derive(
        self,
        reader: Reader,
        found: Coordinates,
        asked: Collection[str] | None,
        cheap: bool,
        progressbar: bool,
        notes: list[str],
    ) -> list[Precomputed]:
        """Return control variates for the discrete variables that are `asked` for, or for all.

        With `cheap`, nobody asked, so what costs much or fails is left out quietly.
        """
        names = {self.evaluator.free[k]: k for k in self.discrete}
        if unknown := set(asked or ()) - set(names):
            raise ValueError(
                f"conditional_means can be 'auto' for the model's discrete variables only, and "
                f"{listed(sorted(unknown))} is none. Give its conditional mean, or leave it out."
            )
        trusted = [k for k in self.scored if self.evaluator.free[k] not in found.distrusted]
        tables = reader.read(self.parts), found.scores if self.scored else reader.read([])
        numbers = self.scored, trusted, self.discrete
        deriver, ready = Deriver(self.evaluator, reader, *tables, *numbers, progressbar), []
        for name in names if asked is None else asked:
            try:
                ready.append(deriver(names[name], cheap))
                del self.unscored[name]
            except NotDerived as reason:
                self.unscored[name] = str(reason)
                if not cheap:
                    notes.append(f"No conditional means were derived for {name!r}: {reason}.")
        return ready

    def scores_at(self, reader: Reader, rows: Array) -> tuple[Array, Array] | None:
        """Return the continuous coordinates of these rows and their scores, if those are valid."""
        given = reader.read(self.parts)
        if not self.scored or self._distrusted(reader, given, True):
            return None
        table = self.evaluator.score(some := reader.take(given, rows))
        self._check(reader, rows, some, table[:, -1])
        return table[:, : len(self.names)], table[:, len(self.evaluator.owner) : -1]

    def _adopt(self, view: Sampled, restoration: Restoration) -> None:
        names = dict.fromkeys(name for rv in view.free for name in restoration.needs(rv.name))
        self.view = view
        self.parts = [aligned(view.layout(name), self.trace.posterior[name]) for name in names]
        shapes = {part.name: part.shape for part in self.parts}
        with self._doubting():
            self.evaluator = Evaluator.of(view, restoration, shapes, self.trace.size)

    @property
    def _doubt(self) -> str:
        groups = (self.trace.groups.get(name, ()) for name in ("constant_data", "observed_data"))
        return self.view.doubt(*(set(map(str, group)) for group in groups))

    @contextmanager
    def _doubting(self) -> Iterator[None]:
        """Explain the errors that data of the wrong size raises."""
        try:
            yield
        except (AssertionError, IndexError, ValueError) as error:
            if not self._doubt:
                raise
            raise ValueError(
                f"The model cannot be evaluated at these draws. {self._doubt}{WAY_OUT}"
            ) from error

    def _scored(self) -> list[int]:
        density, rvs = self.evaluator.density, self.view.free
        labels = [
            self.view.model.rvs_to_values[rv].name + ("_" + ".".join(map(str, at)) if at else "")
            for rv, shape in zip(rvs, density.value_shapes, strict=True)
            for at in np.ndindex(shape)
        ]
        if (
            density.whole
            and (gradient := stored_gradient(self.trace, labels))
            and self._confirmed()
        ):
            self.gradient = gradient
            return list(range(len(rvs)))
        scored, lacking = density.gradient[1], {}
        for k, rv in enumerate(rvs):
            if k not in scored and is_continuous(rv):
                lacking[rv.name] = density.barred.get(k, "the density has no gradient there")
        for reason in dict.fromkeys(lacking.values()):
            names = [name for name, why in lacking.items() if why == reason]
            rest = " The other variables keep theirs." * bool(scored)
            self.notes.append(f"There are no control variates for {listed(names)}: {reason}.{rest}")
        self.unscored |= lacking
        return scored

    def _distrusted(self, reader: Reader, given: Chunked, compiled: bool) -> dict[str, str]:
        """Return the scored variables that make invalid control variates, each with the reason."""
        task = partial(self.evaluator.distrusted, compiled)
        (found,) = reader.map(
            task, [reader.take(given, evenly_spaced(self.trace.size, PROBED_DRAWS))]
        )
        return {name: why for name, why in found.items() if name in self.names}

    def _check(self, reader: Reader, rows: Array, given: Array, logp: Array) -> None:
        """Raise if the log density at these rows shows the model to be the wrong one."""
        unconstrained = self.evaluator.unconstrain(given)
        agreement.check_support(given, unconstrained, logp)
        stored = self._stored_logp(reader, rows, unconstrained)
        self.notes.extend(agreement.check_logp(logp, *stored, self._doubt, self.view.undrawn))

    def _stored_logp(self, reader: Reader, rows: Array, unconstrained: Array) -> tuple[Array, bool]:
        """Return the stored log density, NaN where it proves nothing, and if float32 rounded it."""
        stored, rvs = stored_logp(self.trace), self.view.free
        if stored is None or not self.evaluator.density.usable or not all(map(is_continuous, rvs)):
            return np.full(len(rows), np.nan), False
        logp = reader.take(reader.read([stored]), rows)[:, 0]
        bounded = np.array(self.evaluator.density.transformed)
        far = np.abs(unconstrained[:, bounded[self.evaluator.owner]]) > SATURATED
        dtypes = [part.array.dtype for part in (stored, *self.parts)]
        return np.where(far.any(1), np.nan, logp), np.float32 in dtypes

    def _confirmed(self) -> bool:
        """Tell whether a look at a few draws finds this to be the model that was sampled."""
        reader, rows = reader_for(self.trace), evenly_spaced(self.trace.size, INTERPRETED_DRAWS)
        unconstrained = self.evaluator.unconstrain(reader.take(reader.read(self.parts), rows))
        density = self.evaluator.density
        ours = np.ravel(density.interpret(density.logp.outputs, unconstrained) or np.nan * rows)
        gap = agreement.logp_gap(ours, *self._stored_logp(reader, rows, unconstrained))
        return bool(np.isfinite(ours).any()) and not gap
