"""Judge the draws again, where no result says what their burn-in and their health were."""

import json
from typing import Any

import numpy as np

from ..containers._columns import column_names, total_width
from ..containers._readers import reader_for
from ..containers._sampler_stats import approximation, divergences
from ..containers._targets import representatives, weight_variables
from ..containers._trace import Trace
from ..core._chains import Chains, Metadata
from ..core._options import Options
from ..core._thin import weigh
from ..core._warnings import listed
from ..core.weights._error_bars import estimate


def reassessed(trace: Trace, notes: list[str]) -> dict[str, Any]:
    """Return the attributes that a result of these draws would have, as far as they are read."""
    suspects = weight_variables(trace)
    if suspects:
        notes.append(
            f"{listed(suspects)} looks like the draws' weights, but every draw was counted "
            "equally, as nothing here records any. If the draws are weighted, pass "
            "reweight(idata, sample_weights=...) in place of idata."
        )
    parts = [grid.columns for grid in representatives(trace, trace.parameters)]
    width = total_width(parts)
    metadata = Metadata(
        value_names=column_names(parts),
        diagnosed=np.full(width, True),
        divergences=divergences(trace),
        known_padding=trace.table.n_padding if trace.table else 0,
        approximation=approximation(trace),
    )
    reader = reader_for(trace)
    chains = Chains.build(
        reader,
        metadata,
        draws=reader.read(parts),
        scores=reader.read([]),
        precomputed=[],
        values=reader.read(parts),
        matched=np.arange(width),
        quantities=reader.read([]),
    )
    weighted = weigh(chains, Options(control_variates="none"), notes)
    estimates = estimate(weighted, notes)
    return {
        "cube_burn_in": weighted.burn_in.lengths,
        "cube_source_ess": estimates.source_ess,
        "cube_account": json.dumps({"doubted": estimates.doubted}),
    }
