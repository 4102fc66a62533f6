"""Write a result: the caller's kind of container, with the kept draws and how they were chosen."""

import json
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr

from ..containers._bambi import suited_to_bambi
from ..containers._columns import Columns, total_width
from ..containers._containers import container_like
from ..containers._error_bars import attach_error_bars
from ..containers._format import FORMAT, SAMPLE_WEIGHTS, WEIGHTS_COPY
from ..containers._readers import Reader
from ..containers._taking import kept_groups
from ..containers._targets import Targets
from ..containers._trace import Trace
from ..containers.tables._results import result_table
from ..core._arrays import Array, side_by_side
from ..core._options import Options
from ..core._thin import Sample
from ..core.weights._error_bars import Estimates, warn_of_lost_spread
from ..core.weights._weighted_chains import WeightedChains
from ._sources import Source


def write_result(
    trace: Trace,
    targets: Targets,
    source: Source,
    options: Options,
    weighted: WeightedChains,
    estimates: Estimates,
    sample: Sample | None,
    notes: list[str],
) -> Any:
    """Return the result of `thin_cube`; or with no `sample`, that of `reweight`."""
    if sample is None:
        rows = np.arange(trace.size)
        weights = weighted.weights
        # All of a trace on Dask may not fit in memory, so no reader loads it.
        groups = kept_groups(trace, rows, weights, None, notes)
    else:
        rows = sample.rows
        weights = sample.weights
        reader = cast(Reader, weighted.chains.passes)
        groups = kept_groups(trace, rows, weights, reader, notes)

    posterior = groups["posterior"]
    posterior.attrs |= {
        "cube_format": FORMAT,
        WEIGHTS_COPY: weights.copy(),
        "cube_omega": weighted.omega,
        "cube_control_variates": weighted.choice.description,
        "cube_n_control_variates": len(weighted.choice.columns),
        "cube_burn_in": weighted.burn_in.lengths,
        "cube_source_draws": trace.size,
        "cube_source_ess": estimates.source_ess,
        "cube_account": json.dumps(_account(trace, targets, source, weighted, estimates)),
        "cube_method": "reweight" if sample is None else "thin_cube",
        "cube_weighting": options.weights,
    }
    if weighted.chains.sample_weights:
        posterior.attrs[SAMPLE_WEIGHTS] = weighted.chains.sample_weights.values
    kept_mean = estimates.mean
    if sample is not None:
        posterior.attrs["cube_refine"] = int(sample.refined)
        kept = _kept_values(posterior, targets.measured)
        warn_of_lost_spread(weighted.chains, estimates, kept, weights, notes)
        origin = estimates.mean[: kept.shape[1]]
        with np.errstate(invalid="ignore"):
            kept_mean = origin + weights @ (kept - origin)
    attach_error_bars(
        posterior,
        targets.measured,
        estimate=estimates.mean,
        se=estimates.se,
        r_hat=estimates.r_hat,
        kept_mean=kept_mean,
    )
    if trace.table:
        return result_table(trace.table, rows, posterior)
    groups["posterior"] = suited_to_bambi(posterior)
    return container_like(trace.container, groups)


def _kept_values(posterior: xr.Dataset, parts: list[Columns]) -> Array:
    """Return these columns (M, p) of a result's one chain."""
    blocks = [replace(part, array=posterior[part.name]).read(0, slice(None)) for part in parts]
    return side_by_side(posterior.sizes["draw"], *blocks)


def _account(
    trace: Trace, targets: Targets, source: Source, weighted: WeightedChains, estimates: Estimates
) -> dict[str, Any]:
    """Return what `describe` needs: whose control variates were used, whose not, and remarks."""
    used, left_out = weighted.account
    helped = {name for names in used.values() for name in names}
    had_none = {name: reason for name, reason in source.unscored.items() if name not in helped}

    chains = weighted.chains
    remarks = list(source.remarks)
    if chains.metadata.surrogate:
        remarks.append(chains.metadata.surrogate.remark)
    if chains.sample_weights:
        order = "a time series" if chains.time_series else "independent, in no order of time"
        worth = chains.worth(weighted.burn_in.after)
        remarks.append(f"The sample weights are worth {worth} equal ones. The draws are {order}.")
    if targets.quantities:
        remarks.append(f"Also matched quantities: {total_width(targets.quantities)} for each draw.")
    if estimates.health_warning:
        remarks.append(estimates.health_warning)
    return {
        "used": used,
        "left_out": had_none | left_out,
        "doubted": estimates.doubted,
        "remarks": remarks,
        "carried": targets.carried,
        "time_series": chains.time_series,
        "padding": trace.table.n_padding if trace.table else 0,
    }
