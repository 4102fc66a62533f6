"""Decide where control variates come from: the caller, a model, or what the sampler stored."""

import sys
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..containers._columns import width
from ..containers._coordinates import (
    Coordinates,
    given_coordinates,
    plain_coordinates,
    stored_coordinates,
)
from ..containers._given import GivenControls
from ..containers._readers import Reader
from ..containers._sampler_stats import FLAT, approximation, flat_stat, made_by_pymc
from ..containers._trace import Trace
from ..core._options import Options
from ..core.weights._screening import REMEDY

if TYPE_CHECKING:
    from ._matching import MatchedModel

REMARKS = {
    "given": "The scores were the caller's.",
    "stored": "The scores were those that the sampler stored.",
    "missing": "There was no model and no scores. Pass either to gain accuracy.",
    "approximation": "No scores were used, as those of an approximation do not have mean zero.",
}
NOTHING_USABLE = f"No control variate is usable, so all draws weigh the same. {REMEDY}"
NOTHING_GIVEN = (
    "There are no control variates, so all draws weigh the same. Pass model=..., scores=... or "
    "conditional_means=...."
)
NO_MODEL = (
    "No model was given, so the result can only match the chain. These draws come from PyMC: pass "
    "model=... to do better, or control_variates='none' to go without."
)


@dataclass(frozen=True)
class Source:
    kind: str  # of the scores: "model", "unwanted", or a key of REMARKS
    scores: int = 0  # their number
    matched: "MatchedModel | None" = None

    @classmethod
    def chosen(
        cls, trace: Trace, model: Any, given: GivenControls, options: Options, notes: list[str]
    ) -> "Source":
        auto, own = options.control_variates == "auto", width(given.scores.variables)
        wanted = options.uses_scores(bool(given.means.variables) and not (own or given.derives))
        if (implicit := model is None) and "pymc" in sys.modules:
            model = sys.modules["pymc"].Model.get_context(error_if_none=False)
        if model is None and given.derives:
            raise TypeError(
                "No model was given, and conditional_means='auto' needs one. Pass model=...."
            )
        scoring, matched = wanted and not own, None
        if model is not None and (scoring or given.derives):
            try:
                matched = match(model, trace, notes, scoring)
            except ValueError as error:
                if implicit:
                    error.add_note("The model was that of the enclosing `with` block.")
                raise

        # An approximation's scores do not have mean zero, so they serve only if asked for by name.
        if auto and wanted and approximation(trace):
            return cls("approximation")
        if not scoring:
            return cls("given" if wanted else "unwanted", own * wanted, matched)
        if matched and not matched.scored and not auto:
            raise ValueError(
                f"control_variates={options.control_variates!r} needs scores. "
                f"{' '.join(notes) or 'The model has no continuous variable.'} Use "
                "control_variates='auto', conditional_means=... or your own control variates."
            )
        if matched:
            return cls("model", len(matched.names), matched)
        if (gradient := flat_stat(trace, "gradient")) is not None:
            return cls("stored", gradient.sizes[FLAT])
        if not auto:
            raise TypeError(
                f"No model was given, and control_variates={options.control_variates!r} needs "
                "scores. Pass model=... or scores=..., or use control_variates='auto'."
            )
        if made_by_pymc(trace):
            notes.append(NO_MODEL)
        elif not options.thinning:
            notes.append(NOTHING_GIVEN)
        return cls("missing")

    def coordinates(
        self,
        trace: Trace,
        reader: Reader,
        given: GivenControls,
        auto: bool,
        progressbar: bool,
        notes: list[str],
    ) -> Coordinates:
        """Return the draws with their scores, and with the conditional means that a model gives."""
        if not self.matched or self.kind == "given":
            read = {"given": given_coordinates, "stored": stored_coordinates}
            found = read.get(self.kind, plain_coordinates)(trace, reader, given)
        else:
            found = self.matched.coordinates(reader, progressbar)
        if self.matched and (given.derives or auto):
            asked = given.derived or None
            ready = self.matched.derive(reader, found, asked, not given.derives, progressbar, notes)
            found = replace(found, ready=ready)
            notes += [NOTHING_USABLE] * (not (ready or found.scored or given.width))
        return found

    @property
    def unused(self) -> dict[str, str]:
        """The model's variables that have no control variates to offer, each with the reason."""
        return self.matched.unscored if self.matched else {}

    @property
    def remarks(self) -> list[str]:
        own = [REMARKS[self.kind]] if self.kind in REMARKS else []
        return own + (self.matched.remarks if self.matched else [])


def match(model: Any, trace: Trace, notes: list[str], scoring: bool = True) -> "MatchedModel":
    """Match a model to the posterior. Only this imports PyMC."""
    from ._matching import MatchedModel

    return MatchedModel(model, trace, notes, scoring)
