"""What an error bar must know of a result: its method, its chains' ESS, and its runs' worth.

These are attributes of the Dataset, so `band["flow"]` and `band["a"] - band["b"]` lack them. Taken
as they stand, their thousands of draws would pass for exact and independent.
"""

import json
from typing import Any

import xarray as xr

from ..containers._error_bars import stored_records
from ..containers._format import WAS_RUN
from ..containers._weights import weighted_posterior
from ..containers.tables._results import FROM_CSV, lost_its_record


def recorded_posterior(result: Any, argument: str, notes: list[str]) -> xr.Dataset:
    """Return the posterior of a result, with those attributes as far as they can be restored."""
    posterior = weighted_posterior(result, argument)
    if "cube_source_ess" in posterior.attrs:
        return posterior

    records = stored_records(posterior)
    if records:
        method = records[0]["method"]
        source_ess = min(record["source_ess"] for record in records)
        worth = min(record["worth"] for record in records)
        return _with_record(posterior, method, source_ess, worth)

    notes.append(_missing_note(result, argument))
    if WAS_RUN not in posterior.variables:
        return posterior
    # Emulated draws of unknown quality are still worth their runs.
    n_runs = max(int(posterior[WAS_RUN].sum()), 1)
    return _with_record(posterior.set_coords(WAS_RUN), "emulate", n_runs, n_runs)


def _with_record(posterior: xr.Dataset, method: str, source_ess: float, worth: float) -> xr.Dataset:
    n_runs = int(posterior[WAS_RUN].sum()) if WAS_RUN in posterior.coords else worth
    account = json.dumps({"runs": n_runs, "worth": worth})
    return posterior.assign_attrs(
        cube_method=method, cube_source_ess=source_ess, cube_account=account
    )


def _missing_note(result: Any, argument: str) -> str:
    if lost_its_record(result):
        cause = FROM_CSV
        way_out = "Save with to_parquet or to_pickle to keep it, or use emulate."
    else:
        cause = f"{argument} has lost its attributes"
        way_out = "Pass the whole result first, and what you computed from it as values."
    return (
        f"The error of the source chains is missing from se, as {cause}. So se is too small if the "
        f"chains were short. {way_out}"
    )
