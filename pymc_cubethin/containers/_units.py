"""Carry the error bars of an emulated variable through a change of its units, y → a y + b.

`emulate` stores the least and the greatest run of each element, which give a > 0 and b. The stored
mean then tests them, as any other function of y moves it elsewhere.
"""

import numpy as np
import xarray as xr

from ._error_bars import NOT_FOUND, original_positions, stored_field
from ._format import FIT_ERROR, LAYOUT, RUN_RANGE, WAS_RUN, WEIGHT
from ._weights import normalised

LEVELS = ("cube_estimate", "cube_kept_mean", RUN_RANGE)  # the attributes that become a y + b
ERRORS = ("cube_se", FIT_ERROR)  # and those that become a y
ROUNDINGS = 100  # room for those of a mean over many draws


def in_present_units(array: xr.DataArray) -> xr.DataArray:
    """Return the variable with converted attributes, if only its units have changed."""
    is_emulated = {LAYOUT, *LEVELS, *ERRORS} <= set(array.attrs)
    if not is_emulated or not {WEIGHT, WAS_RUN} <= set(array.coords):
        return array
    sample_dims = array[WEIGHT].dims
    was_run = array[WAS_RUN].values.ravel().astype(bool)
    if array[WAS_RUN].dims != sample_dims or not was_run.any():
        return array
    positions = original_positions(array, [dim for dim in array.dims if dim not in sample_dims])
    if (positions == NOT_FOUND).any():
        return array

    y = array.transpose(*sample_dims, ...).values.reshape(len(was_run), -1)
    runs = y[was_run].astype(float)
    least, greatest = stored_field(array, RUN_RANGE, positions, 2).T
    with np.errstate(all="ignore"):
        is_exact = stored_field(array, "cube_se", positions) == 0  # a constant has no scale
        a = np.where(is_exact, 1, np.ptp(runs, axis=0) / (greatest - least))
        b = runs.min(axis=0) - a * least
        mean = normalised(array[WEIGHT].values.ravel()) @ y
        miss = mean - (a * stored_field(array, "cube_kept_mean", positions) + b)
        rounding = np.finfo(np.result_type(y, np.float32)).eps * (np.abs(runs).max(0) + np.abs(b))
        is_other_function = (np.abs(miss) > ROUNDINGS * rounding) & ~is_exact
    if is_other_function.any():
        return array

    converted = np.isfinite(a) & np.isfinite(b)
    attrs = dict(array.attrs)
    for key in (*LEVELS, *ERRORS):
        table = np.array(attrs[key], dtype=float).reshape(np.size(attrs["cube_se"]), -1)
        shift = b[converted, None] if key in LEVELS else 0
        table[positions[converted]] = a[converted, None] * table[positions[converted]] + shift
        attrs[key] = table.ravel()
    return array.assign_attrs(attrs)
