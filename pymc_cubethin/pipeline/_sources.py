"""Decide where the scores come from: the caller, a model, or what the sampler stored."""

import sys
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

from ..containers._columns import total_width
from ..containers._sampler_stats import NUTPIE_DIM, approximation, nutpie_vector
from ..containers._supplied import Supplied
from ..containers._trace import Trace
from ..core._options import Options

if TYPE_CHECKING:
    from ._matching import MatchedModel


class Scores(Enum):
    """Where the scores come from, or why there are none."""

    CALLER = auto()
    MODEL = auto()
    SAMPLER = auto()
    DENSITY = auto()  # those of a smooth function fitted to the caller's or model's log density
    UNWANTED = auto()
    MISSING = auto()
    APPROXIMATION = auto()


REMARKS = {
    Scores.CALLER: "The scores were the caller's.",
    Scores.SAMPLER: "The scores were those that the sampler stored.",
    Scores.MISSING: "There was no model and no scores. For accuracy, pass one, or log_density.",
    Scores.APPROXIMATION: (
        "No scores were used, as those of an approximation do not have mean zero."
    ),
}
NOTHING_GIVEN = (
    "There are no control variates, so all draws weigh the same. Pass model=..., scores=..., "
    "log_density=... or conditional_means=...."
)
NO_MODEL = (
    "No model was given, so the result can only match the chain. These draws come from PyMC: pass "
    "model=... to do better, or control_variates='none' to go without."
)


@dataclass(frozen=True)
class Source:
    """Where the control variates that the caller did not supply will come from."""

    scores: Scores
    n_scores: int = 0
    model: "MatchedModel | None" = None  # for its scores, its conditional means, or both

    @property
    def unscored(self) -> dict[str, str]:
        """The model's variables that have no control variates to offer, each with the reason."""
        return self.model.unscored if self.model else {}

    @property
    def remarks(self) -> list[str]:
        """What `describe` should say of it."""
        remarks = [REMARKS[self.scores]] if self.scores in REMARKS else []
        return remarks + (self.model.remarks if self.model else [])


def choose_source(
    trace: Trace, model: Any, supplied: Supplied, options: Options, notes: list[str]
) -> Source:
    """Prefer the caller's scores or density to a model's, and that to what a sampler stored."""
    # A Gibbs sampler's own means need no model, so with those alone we look for no scores.
    # A density that the sampler stored, and the caller did not ask for, gives way to a model.
    n_supplied = total_width(supplied.scores.variables)
    means_alone = bool(supplied.means.variables) and not (n_supplied or supplied.asks_to_derive)
    asks_for_density = supplied.density is not None and supplied.density.asked_for
    wants_scores = options.uses_scores(has_conditional_means=means_alone and not asks_for_density)
    needs_scores = wants_scores and not n_supplied and not asks_for_density
    matched = None
    if needs_scores or supplied.asks_to_derive:
        matched = _matched_model(trace, model, needs_scores, options.automatic, notes)
    if matched is None and supplied.asks_to_derive:
        raise TypeError(
            "No model was given, and conditional_means='auto' needs one. Pass model=...."
        )

    if not wants_scores:
        return Source(Scores.UNWANTED, model=matched)
    # Under a variational fit the scores do not have mean zero, so only a named set uses them.
    if options.automatic and approximation(trace):
        return Source(Scores.APPROXIMATION)
    if n_supplied:
        return Source(Scores.CALLER, n_supplied, matched)
    # Use the density if asked, if the model has no gradient, or if there is nothing else.
    if asks_for_density or (matched.is_black_box if matched else supplied.density):
        return Source(Scores.DENSITY, model=matched)
    if matched:
        if not matched.scored and not options.automatic:
            raise ValueError(
                f"control_variates={options.control_variates!r} needs scores. "
                f"{' '.join(notes) or 'The model has no continuous variable.'} Use "
                "control_variates='auto', conditional_means=... or your own control variates."
            )
        return Source(Scores.MODEL, len(matched.names), matched)
    gradient = nutpie_vector(trace, "gradient")
    if gradient is not None:
        return Source(Scores.SAMPLER, gradient.sizes[NUTPIE_DIM])

    if not options.automatic:
        raise TypeError(
            f"No model was given, and control_variates={options.control_variates!r} needs "
            "scores. Pass model=... or scores=..., or use control_variates='auto'."
        )
    if trace.made_by_pymc:
        notes.append(NO_MODEL)
    elif not options.thinning and supplied.sample_weights is None:
        notes.append(NOTHING_GIVEN)  # `reweight` then has nothing to do
    return Source(Scores.MISSING)


def match_model(
    model: Any, trace: Trace, notes: list[str], scoring: bool = True, or_density: bool = False
) -> "MatchedModel":
    """Check a model against the trace. PyMC is imported here, and only if there is a model.

    With `or_density`, a model that has no gradient may give its log density instead.
    """
    from ._matching import MatchedModel

    return MatchedModel(model, trace, notes, scoring, or_density)


def _matched_model(
    trace: Trace, model: Any, scoring: bool, or_density: bool, notes: list[str]
) -> "MatchedModel | None":
    """Match the caller's model, or else that of the enclosing `with` block, if there is one."""
    if model is not None:
        return match_model(model, trace, notes, scoring, or_density)
    if "pymc" not in sys.modules:
        return None
    model = sys.modules["pymc"].Model.get_context(error_if_none=False)
    if model is None:
        return None
    try:
        return match_model(model, trace, notes, scoring, or_density)
    except ValueError as error:
        error.add_note("The model was that of the enclosing `with` block.")
        raise
