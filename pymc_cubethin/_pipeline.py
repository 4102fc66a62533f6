"""The steps that `thin_cube` and `reweight` share: read the run once, and write the result once."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .core._arrays import Array
from .core._chains import Chains
from .core._options import Options
from .core.control_variates._screening import REMEDY
from .core.weights._error_bars import Estimates
from .core.weights._weighted_chains import WeightedChains
from .io._chunking import measured_variables, read_chains, representatives
from .io._columns import Columns, width
from .io._containers import like
from .io._coordinates import given_coordinates, plain_coordinates, stored_coordinates
from .io._error_bars import attach
from .io._given import GivenControls
from .io._per_draw import quantities
from .io._readers import Reader, reader_for
from .io._run import Run
from .io._sampler_stats import FLAT, approximation, flat_stat, made_by_pymc
from .io._writing import kept_groups, record, suited_to_bambi

if TYPE_CHECKING:
    from ._matching import MatchedModel


SOURCES = {"given": given_coordinates, "stored": stored_coordinates}
REMARKS = {
    "given": "The scores were the caller's.",
    "stored": "The scores were those that the sampler stored.",
    "missing": "There was no model and no scores. Pass either to gain accuracy.",
    "approximation": "No scores were used, as those of an approximation do not have mean zero.",
}
NOTHING_USABLE = f"No control variate is usable, so all draws weigh the same. {REMEDY}"
NO_MODEL = (
    "No model was given, so the result can only match the chain. These draws come from PyMC: pass "
    "model=... to do better, or control_variates='none' to go without."
)


@dataclass(frozen=True)
class Request:
    """The arguments that say where control variates come from, and what the sample should match."""

    model: Any
    control_variates: Any
    conditional_means: Any
    scores: Any
    progressbar: bool
    var_names: Any = None
    quantities: Any = None


@dataclass(frozen=True)
class Job:
    """A run as chains for the core, with what it takes to write their result."""

    run: Run
    reader: Reader
    chains: Chains
    measured: list[Columns]  # the variables that get error bars
    unused: dict[str, str]  # variable: why it has no control variates to offer
    remarks: list[str]  # for `describe`

    @classmethod
    def read(cls, run: Run, request: Request, options: Options, notes: list[str]) -> "Job":
        """Check the rest of the input, get the control variates, and cut it all into chunks."""
        given = GivenControls.read(
            run, request.control_variates, request.conditional_means, request.scores
        )
        focus = run.select(request.var_names)
        if request.var_names is None:
            focus = [name for name in focus if name not in given.holders]
        further = quantities(run, request.quantities)

        source, matched, d = _source(run, request, given, options, notes)
        available = run.size - (options.burn_in or 0) * run.shape[0]
        options.check_size(d, given.width, available)
        reader = reader_for(run, max(given.width + 2 * d, width(further)))
        if matched:
            coordinates = matched.coordinates(reader, request.progressbar)
        else:
            coordinates = SOURCES.get(source, plain_coordinates)(run, reader, given)

        measured, stand_ins = measured_variables(run, focus), representatives(run, focus)
        chains = read_chains(run, reader, coordinates, given, measured, stand_ins, further)
        remarks = [REMARKS[source]] if source in REMARKS else matched.remarks if matched else []
        if further:
            remarks.append(f"Also matched {width(further)} columns of quantities.")
        return cls(run, reader, chains, measured, matched.unscored if matched else {}, remarks)

    def write(
        self,
        weighted: WeightedChains,
        estimates: Estimates,
        kept: tuple[Array, Array] | None,
        settings: Mapping[str, Any],
        notes: list[str],
    ) -> Any:
        """Return the result with the `kept` rows and weights, or without, with all draws."""
        rows, weights = kept or (np.arange(self.run.size), weighted.weights)
        # All of a trace on Dask may not fit in memory.
        groups = kept_groups(self.run, self.reader if kept else None, rows, weights, notes)
        record(groups["posterior"], weighted, estimates, settings, self.unused, self.remarks)
        attach(groups["posterior"], self.measured, estimates, thinned=bool(kept))
        groups["posterior"] = suited_to_bambi(groups["posterior"])
        return like(self.run.container, groups)


def check_model_position(model: Any) -> None:
    if isinstance(model, Real | str | np.ndarray):
        raise TypeError(
            f"The second argument is the model, got {model!r}. To give the number of draws "
            "without a model, write M=..."
        )


def _source(
    run: Run, request: Request, given: GivenControls, options: Options, notes: list[str]
) -> "tuple[str, MatchedModel | None, int]":
    """Decide where scores come from. Also return the model if it is that, and their number."""
    auto = options.control_variates == "auto"
    if not options.uses_scores(bool(given.means.variables) and request.scores is None):
        return "unwanted", None, 0
    model = request.model
    if model is None and "pymc" in sys.modules:
        model = sys.modules["pymc"].Model.get_context(error_if_none=False)
    matched = None if model is None or given.scores.variables else match(model, run, notes)

    # An approximation's scores do not have mean zero, so they serve only if asked for by name.
    if auto and approximation(run):
        return "approximation", None, 0
    if given.scores.variables:
        return "given", None, width(given.scores.variables)
    if matched and not matched.scored and not auto:
        raise ValueError(
            f"control_variates={options.control_variates!r} needs scores. "
            f"{' '.join(notes) or 'The model has no continuous variable.'} Use "
            "control_variates='auto', conditional_means=... or your own control variates."
        )
    if matched:
        notes += [NOTHING_USABLE] * (not matched.scored)
        return "model", matched, len(matched.names)
    if (gradient := flat_stat(run, "gradient")) is not None:
        return "stored", None, gradient.sizes[FLAT]
    if not auto:
        raise TypeError(
            f"No model was given, and control_variates={options.control_variates!r} needs scores. "
            "Pass model=... or scores=..., or use control_variates='auto'."
        )
    notes += [NO_MODEL] * made_by_pymc(run)
    return "missing", None, 0


def match(model: Any, run: Run, notes: list[str]) -> "MatchedModel":
    """Match a model to the posterior. Only this imports PyMC."""
    from ._matching import MatchedModel

    return MatchedModel(model, run, notes)
