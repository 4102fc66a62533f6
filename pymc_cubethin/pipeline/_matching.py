"""A model matched to a trace, as a source of scores and of conditional means.

`containers` reads the arrays, and `model` evaluates them. `_pairing.py` settles which model was
sampled, and `_deriving.py` deals with its discrete variables. `_sources.py` decides when to use it.

The model's free variables are numbered in its order. Together they have d unconstrained
coordinates, of which s have a score. Importing this module imports PyMC.
"""

from collections.abc import Collection
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ..containers._columns import Columns
from ..containers._readers import DaskReader, Reader
from ..containers._sampler_stats import stored_gradient
from ..containers._trace import Trace
from ..core._arrays import Array, evenly_spaced
from ..core._chains import LogDensity, Precomputed
from ..core._passes import Chunked
from ..core._warnings import listed
from ..core.log_density._scores import MOST_PARAMETERS
from ..model._progress import with_progress_bar
from ..model._structure import is_continuous
from ._black_box import model_density
from ._coordinates import Coordinates
from ._deriving import Deriver
from ._pairing import pair
from ._planning import NotDerived

CHECKED_DRAWS = 200  # compared with the sampler's log density; enough for a median and a share
PROBED_DRAWS = 1000  # the search for jumps and edges starts from the extremes of this many


class MatchedModel:
    """A model that has been checked against a trace. Making one compiles nothing.

    Attributes
    ----------
    scored
        The numbers of the variables that have scores. It is empty unless `scoring` was asked for.
    is_black_box
        Whether its log density is to serve in place of scores. That needs `or_density`.
    names
        For each of the s scores, the name of its variable.
    unscored
        The names of the variables that offer no control variates, each with the reason.
    notes
        The caller's list of warnings, to which this adds.
    """

    def __init__(
        self,
        model: Any,
        trace: Trace,
        notes: list[str],
        scoring: bool = True,
        or_density: bool = False,
    ) -> None:
        self.trace = trace
        self.notes = notes
        self.pairing = pair(model, trace)
        self.evaluator = self.pairing.evaluator
        free_names = self.evaluator.free_names

        self.discrete = [k for k, rv in enumerate(self.pairing.view.free) if not is_continuous(rv)]
        self.unscored = {free_names[k]: "discrete, so no score" for k in self.discrete}

        self.stored_scores = self._stored_scores() if scoring else None
        self.scored: list[int] = []
        self.is_black_box = False
        if self.stored_scores is not None:
            self.scored = list(range(len(free_names)))
        elif scoring:
            self.scored = self.evaluator.density.gradient.scored
            self.is_black_box = or_density and self._mostly_lacks_scores()
            if self.is_black_box:
                self.scored = []
            else:
                self._note_missing_scores()
        has_score = self.evaluator.belongs_to(self.scored)
        self.names = [free_names[k] for k in self.evaluator.owner[has_score]]

    @property
    def remarks(self) -> list[str]:
        """Sentences that say how the model was taken back to the one that was sampled."""
        view = self.pairing.view
        remarks = []
        if view.ignored_names:
            names = listed(view.ignored_names)
            remarks.append(
                f"Ignored {names}, which idata does not hold and the rest does not need."
            )
        if view.restored_names:
            names = listed(view.restored_names)
            remarks.append(
                f"Used the values of {names} that idata holds, as the model's have changed."
            )
        if self.pairing.data_is_unconfirmed:
            remarks.append(
                "idata's copy of the data was written after sampling, and no stored log density "
                "confirms it, so the error bars allow for other data. For smaller ones, thin "
                "before extending idata with predictions."
            )
        return remarks

    def coordinates(self, reader: Reader, progressbar: bool) -> Coordinates:
        """Return all draws in the unconstrained space, with their scores and which to distrust."""
        stored = reader.read(self.pairing.variables)
        if self.scored and self.stored_scores is None:
            draws, scores = self._evaluate_scores(reader, stored, progressbar)
        else:
            draws = reader.persist(reader.lazy(self.evaluator.unconstrain, stored))
            scores = reader.read([] if self.stored_scores is None else [self.stored_scores])
        distrusted = self._distrusted(reader, stored, self.stored_scores is not None)
        return Coordinates(draws, scores, self.names, distrusted)

    def log_density(self, reader: Reader, draws: Chunked, M: int, progressbar: bool) -> LogDensity:
        """Return the density of a black box at enough of its unconstrained draws to keep M."""
        return model_density(self.pairing, reader, draws, M, progressbar, self.notes)

    def derive(
        self,
        reader: Reader,
        coordinates: Coordinates,
        requested: Collection[str] | None,
        only_if_cheap: bool,
        progressbar: bool,
        notes: list[str],
    ) -> list[Precomputed]:
        """Return control variates for the `requested` discrete variables, or for all if None.

        `only_if_cheap` is for a caller who did not ask for them. A variable that would cost much,
        or that fails, is then left out without a warning.
        """
        free_names = self.evaluator.free_names
        discrete = {free_names[k]: k for k in self.discrete}
        if requested is None:
            requested = list(discrete)
        not_discrete = sorted(set(requested) - set(discrete))
        if not_discrete:
            raise ValueError(
                f"conditional_means can be 'auto' for the model's discrete variables only, and "
                f"{listed(not_discrete)} is none. Give its conditional mean, or leave it out."
            )

        deriver = Deriver(
            self.evaluator,
            reader,
            stored=reader.read(self.pairing.variables),
            scores=coordinates.scores if self.scored else reader.read([]),
            scored=self.scored,
            trusted=[k for k in self.scored if free_names[k] not in coordinates.distrusted],
            discrete=self.discrete,
            progressbar=progressbar,
        )
        derived = []
        for name in requested:
            try:
                derived.append(deriver.control_variates(discrete[name], only_if_cheap))
            except NotDerived as reason:
                self.unscored[name] = str(reason)
                if not only_if_cheap:
                    notes.append(f"No conditional means were derived for {name!r}: {reason}.")
            else:
                del self.unscored[name]
        return derived

    def scores_at(self, reader: Reader, rows: Array) -> tuple[Array, Array] | None:
        """Return the scored coordinates (n, s) of n rows of the trace, and their scores (n, s).

        Return None if there are no scores, or if any is invalid.
        """
        stored = reader.read(self.pairing.variables)
        if not self.scored or self._distrusted(reader, stored, scores_were_stored=False):
            return None
        table = reader.take(stored, rows)
        evaluated = self.evaluator.score(table)
        self.notes.extend(self.pairing.check(reader, rows, table, logp=evaluated[:, -1]))
        d = len(self.evaluator.owner)
        return evaluated[:, : len(self.names)], evaluated[:, d:-1]

    def _stored_scores(self) -> Columns | None:
        """Return the gradients that nutpie stored, if they are those of this very density."""
        view = self.pairing.view
        density = self.evaluator.density
        if not density.all_terms_usable or view.ignored_free_names:
            return None
        # nutpie labels a coordinate by its value variable and its index, as in "x_log___0.2".
        labels = []
        for rv, shape in zip(view.free, density.unconstrained_shapes, strict=True):
            name = view.model.rvs_to_values[rv].name
            for index in np.ndindex(shape):
                position = ".".join(map(str, index))
                labels.append(f"{name}_{position}" if index else name)
        gradients = stored_gradient(self.trace, labels)
        if gradients is None or not self.pairing.passes_quick_check():
            return None
        return gradients

    def _mostly_lacks_scores(self) -> bool:
        """Tell whether the density is known, and half its continuous coordinates have no score."""
        evaluator = self.evaluator
        n_continuous = np.count_nonzero(~evaluator.belongs_to(self.discrete))
        n_scores = np.count_nonzero(evaluator.belongs_to(self.scored))
        can_fit = evaluator.density.all_terms_usable and len(evaluator.owner) <= MOST_PARAMETERS
        return bool(can_fit and n_continuous and 2 * n_scores <= n_continuous)

    def _note_missing_scores(self) -> None:
        """Record and warn of each continuous variable that has no score."""
        unusable = self.evaluator.density.unusable_variables
        names_by_reason: dict[str, list[str]] = {}
        for k, name in enumerate(self.evaluator.free_names):
            if k not in self.scored and k not in self.discrete:
                reason = unusable.get(k, "the density has no gradient there")
                self.unscored[name] = reason
                names_by_reason.setdefault(reason, []).append(name)
        for reason, names in names_by_reason.items():
            note = f"There are no control variates for {listed(names)}: {reason}."
            if self.scored:
                note += " The other variables keep theirs."
            self.notes.append(note)

    def _evaluate_scores(
        self, reader: Reader, stored: Chunked, progressbar: bool
    ) -> tuple[Chunked, Chunked]:
        """Score every draw once, and check the model. Return the draws (N, d) and scores (N, s)."""
        show = progressbar and not isinstance(reader, DaskReader)
        pending = reader.lazy(self.evaluator.score, stored)
        with self.pairing.explaining_errors():
            evaluated = reader.persist(with_progress_bar(pending, "Scoring draws", show))

        # The columns are the d coordinates, the s scores, and the log density.
        rows = evenly_spaced(self.trace.size, CHECKED_DRAWS)
        table = reader.take(stored, rows)
        logp = reader.take(evaluated, rows)[:, -1]
        self.notes.extend(self.pairing.check(reader, rows, table, logp))

        d = len(self.evaluator.owner)
        draws = reader.lazy(itemgetter(np.s_[:, :d]), evaluated)
        scores = reader.lazy(itemgetter(np.s_[:, d:-1]), evaluated)
        return draws, scores

    def _distrusted(
        self, reader: Reader, stored: Chunked, scores_were_stored: bool
    ) -> dict[str, str]:
        """Return the scored variables that make invalid control variates, each with the reason."""
        if not self.scored:
            return {}
        table = reader.take(stored, evenly_spaced(self.trace.size, PROBED_DRAWS))
        search = partial(self.evaluator.distrusted, scores_were_stored=scores_were_stored)
        (reasons,) = reader.map(search, [table])  # on a cluster, a worker has the compiled function
        return {name: reason for name, reason in reasons.items() if name in self.names}
