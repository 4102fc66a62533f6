"""The warning, and the wider error, for a function of emulated outputs that the runs contradict.

Each output is checked when it is fitted. But a function of several, such as the small difference of
two, may be mostly their errors. Its values at the runs are exact, so they can check it.
"""

import numpy as np
import xarray as xr

from ..containers._format import WAS_RUN, WEIGHT
from ..containers._kept_values import KeptValues
from ..containers._weights import account_of
from ..core._arrays import Array, evenly_spaced
from ..core._warnings import listed
from ..core.statistics._agreement import agreement_p_value

FALSE_ALARMS = 0.01  # for each variable; the real rate is far lower, as the test is conservative
TESTED_ELEMENTS = 64  # of each variable; neighbours fail together
LEAST_WORTH = 0.5  # runs that are worth a smaller share of their number are no sample to test by
BY_CHANCE = 2  # standard errors of a random sample's mean; a balanced one's is seldom further off


def notes_on_derived_outputs(read: KeptValues, result: xr.Dataset) -> list[str]:
    """Warn of the values, given for each draw of a result of `emulate`, that fail the test."""
    was_run = runs_among(read, result).values.ravel()
    if not was_run.any():
        return []
    dims = read.positions.dims
    positions = read.positions.values.ravel()
    weights = result[WEIGHT].values.ravel()[positions]

    failed = []
    for name, array in read.dataset.items():
        if not set(dims) <= set(array.dims):
            continue
        table = array.transpose(*dims, ...).values.reshape(len(positions), -1)
        columns = table[:, evenly_spaced(table.shape[1], TESTED_ELEMENTS)].T
        p_values = [agreement_p_value(x, weights, was_run) for x in columns]
        if np.min(p_values, initial=1) * len(p_values) < FALSE_ALARMS:
            failed.append(name)
    if not failed:
        return []
    return [
        f"The runs contradict the emulated draws of {listed(failed)}, so do not trust its error "
        "bars. If it is a function of outputs, it may magnify their errors: compute it from the "
        "runs, and emulate that. If it is an output itself, add runs."
    ]


def unexplained_miss(array: xr.DataArray, was_run: xr.Variable, mean: Array, sd: Array) -> Array:
    """Return how far the emulated `mean` of each element is from the runs', beyond chance.

    For n runs and a difference δ, that is √(δ² - BY_CHANCE² sd² / n), or 0. It shows, for example,
    that two outputs are often exactly equal in the runs, and never in the emulated draws.
    """
    runs = array.transpose(*was_run.dims, ...).values[was_run.values]
    if not len(runs):
        return np.zeros_like(mean)
    difference = runs.mean(axis=0) - mean
    return np.sqrt(np.fmax(difference**2 - BY_CHANCE**2 * sd**2 / len(runs), 0))


def runs_among(read: KeptValues, result: xr.Dataset) -> xr.Variable:
    """Mark the values' draws that were run, if those are a sample of a result of `emulate`."""
    account = account_of(result)
    runs_are_a_sample = account.get("worth", 0) > LEAST_WORTH * account.get("runs", 0)
    if WAS_RUN not in result.coords or not runs_are_a_sample:
        return xr.zeros_like(read.positions, dtype=bool)
    was_run = result[WAS_RUN].values.ravel().astype(bool) & (result[WEIGHT].values.ravel() > 0)
    return read.positions.copy(data=was_run[read.positions.values])
