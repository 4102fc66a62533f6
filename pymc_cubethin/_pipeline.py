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
from .core.weights._error_bars import Estimates
from .core.weights._weighted_chains import WeightedChains
from .io._chunking import measured_variables, plain_coordinates, read_chains, representatives
from .io._columns import Columns
from .io._containers import like
from .io._error_bars import attach
from .io._given import GivenControls
from .io._readers import Reader, reader_for
from .io._run import Run
from .io._sampler_stats import approximation
from .io._writing import kept_groups, record, suited_to_bambi

if TYPE_CHECKING:
    from ._matching import MatchedModel


@dataclass(frozen=True)
class Job:
    """A run as chains for the core, with what it takes to write their result."""

    run: Run
    reader: Reader
    chains: Chains
    measured: list[Columns]  # the variables that get error bars

    @classmethod
    def read(
        cls,
        run: Run,
        model: Any,
        given: GivenControls,
        options: Options,
        var_names: Any,
        progressbar: bool,
        notes: list[str],
    ) -> "Job":
        """Check the rest of the input, get the control variates, and cut it all into chunks."""
        focus = run.select(var_names)
        if var_names is None:
            focus = [name for name in focus if name not in given.holders]

        matched, auto = None, options.control_variates == "auto"
        if options.uses_scores(bool(given.variables)):
            matched = match(model, run, notes)
            if not matched.scored and not auto:
                raise ValueError(
                    f"control_variates={options.control_variates!r} needs scores. "
                    f"{' '.join(notes) or 'The model has no continuous variable.'} Use "
                    "control_variates='auto', conditional_means=... or your own control variates."
                )
        available = run.size - (options.burn_in or 0) * run.shape[0]
        options.check_size(len(matched.names) if matched else 0, given.width, available)

        reader = reader_for(run, given.width + (2 * len(matched.evaluator.owner) if matched else 0))
        # An approximation's scores do not have mean zero, so they serve only if asked for by name.
        if matched and matched.scored and not (approximation(run) and auto):
            coordinates = matched.coordinates(reader, progressbar)
        else:
            coordinates = plain_coordinates(run, reader, given)
        measured = measured_variables(run, focus)
        chains = read_chains(run, reader, coordinates, given, measured, representatives(run, focus))
        return cls(run, reader, chains, measured)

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
        record(groups["posterior"], weighted, estimates, settings)
        attach(groups["posterior"], self.measured, estimates, thinned=bool(kept))
        groups["posterior"] = suited_to_bambi(groups["posterior"])
        return like(self.run.container, groups)


def check_model_position(model: Any) -> None:
    if isinstance(model, Real | str | np.ndarray):
        raise TypeError(
            f"The second argument is the model, got {model!r}. To give the number of draws "
            "without a model, write M=..."
        )


def match(model: Any, run: Run, notes: list[str]) -> "MatchedModel":
    """Match the model, or the context's, to the posterior. Only this imports PyMC."""
    if model is None and "pymc" in sys.modules:
        model = sys.modules["pymc"].Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError(
            "No model was given, and scores need one. Pass model=..., call inside `with model:`, "
            "or pass conditional_means=... or your own control_variates=... instead."
        )
    from ._matching import MatchedModel

    return MatchedModel(model, run, notes)
