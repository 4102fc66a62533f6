"""The steps that `thin_cube` and `reweight` share: read the trace once, and write the result once."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..containers._chunking import measured_variables, read_chains, representatives
from ..containers._columns import Columns, width
from ..containers._containers import like
from ..containers._error_bars import attach
from ..containers._given import GivenControls
from ..containers._per_draw import quantities
from ..containers._readers import Reader, reader_for
from ..containers._trace import Trace
from ..containers._writing import kept_groups, record, suited_to_bambi
from ..core._arrays import Array
from ..core._chains import Chains
from ..core._options import Options
from ..core.control_variates._basis import PER_SCORE
from ..core.weights._error_bars import Estimates
from ..core.weights._weighted_chains import WeightedChains
from ._sources import Source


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
    """A trace as chains for the core, with what it takes to write their result."""

    trace: Trace
    reader: Reader
    chains: Chains
    measured: list[Columns]  # the variables that get error bars
    unused: dict[str, str]  # variable: why it has no control variates to offer
    remarks: list[str]  # for `describe`

    @classmethod
    def read(cls, trace: Trace, request: Request, options: Options, notes: list[str]) -> "Job":
        """Check the rest of the input, get the control variates, and cut it all into chunks."""
        given = GivenControls.read(
            trace, request.control_variates, request.conditional_means, request.scores
        )
        focus = trace.select(request.var_names)
        if request.var_names is None:
            focus = [name for name in focus if name not in given.holders]
        further = quantities(trace, request.quantities)

        source = Source.chosen(trace, request.model, given, options, notes)
        available = trace.size - (options.burn_in or 0) * trace.shape[0]
        options.check_size(source.scores, given.width, available)
        d = len(source.matched.evaluator.owner) if source.matched else source.scores
        reader = reader_for(trace, max(given.width + PER_SCORE * d, width(further)))
        auto = options.control_variates == "auto"
        coordinates = source.coordinates(trace, reader, given, auto, request.progressbar, notes)

        measured, stand_ins = measured_variables(trace, focus), representatives(trace, focus)
        chains = read_chains(trace, reader, coordinates, given, measured, stand_ins, further)
        remarks = [f"Also matched quantities: {width(further)} for each draw."] * bool(further)
        return cls(trace, reader, chains, measured, source.unused, source.remarks + remarks)

    def write(
        self,
        weighted: WeightedChains,
        estimates: Estimates,
        kept: tuple[Array, Array] | None,
        settings: Mapping[str, Any],
        notes: list[str],
    ) -> Any:
        """Return the result with the `kept` rows and weights, or without, with all draws."""
        rows, weights = kept or (np.arange(self.trace.size), weighted.weights)
        # All of a trace on Dask may not fit in memory.
        groups = kept_groups(self.trace, self.reader if kept else None, rows, weights, notes)
        record(groups["posterior"], weighted, estimates, settings, self.unused, self.remarks)
        attach(groups["posterior"], self.measured, estimates, thinned=bool(kept))
        groups["posterior"] = suited_to_bambi(groups["posterior"])
        return like(self.trace.container, groups)


def check_model_position(model: Any) -> None:
    if isinstance(model, Real | str | np.ndarray):
        raise TypeError(
            f"The second argument is the model, got {model!r}. To give the number of draws "
            "without a model, write M=..."
        )
