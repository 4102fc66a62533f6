"""Make ArviZ 0.x's `to_dict`, `to_json` and `to_dataframe` work on a result.

They take every coordinate for an index, and so fail on the weights, and they drop the attributes of
variables, which hold the error bars. So they get a copy in which the draw coordinates are
variables, and those attributes are JSON on the group.
"""

import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ._format import DRAW_COORDS, VARIABLE_ATTRS

ORIGINAL = "_cubethin_original"  # on a wrapper: what it wraps, so that a reload does not wrap twice


def wrap_exports(inference_data: type) -> None:
    """Wrap the exporting methods of the class `InferenceData`."""
    for name in ("to_dict", "to_dataframe"):  # to_json calls the first
        method = getattr(inference_data, name)
        setattr(inference_data, name, _wrapped(getattr(method, ORIGINAL, method)))


def with_variable_attrs(group: xr.Dataset) -> xr.Dataset:
    """Return a group that was read back from such an export, with its variables' attributes."""
    if VARIABLE_ATTRS not in group.attrs:
        return group
    group = group.copy()
    for name, attrs in json.loads(group.attrs[VARIABLE_ATTRS]).items():
        if name in group.variables:
            group.variables[name].attrs = attrs | group.variables[name].attrs
    return group


def _wrapped(original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def export(self: Any, *args: Any, **kwargs: Any) -> Any:
        groups = {name: self[name] for name in self.groups()}
        if any(set(DRAW_COORDS) & set(group.variables) for group in groups.values()):
            exportable = {name: _exportable(group) for name, group in groups.items()}
            self = type(self)(attrs=self.attrs, **exportable)
        return original(self, *args, **kwargs)

    setattr(export, ORIGINAL, original)
    return export


def _exportable(group: xr.Dataset) -> xr.Dataset:
    variable_attrs = {name: _our_attrs(array) for name, array in group.data_vars.items()}
    group = group.reset_coords([name for name in DRAW_COORDS if name in group.coords])
    if any(variable_attrs.values()):
        group = group.assign_attrs({VARIABLE_ATTRS: json.dumps(variable_attrs)})
    return group


def _our_attrs(array: xr.DataArray) -> dict[str, Any]:
    ours = (key for key in array.attrs if key.startswith("cube_"))
    return {key: np.asarray(array.attrs[key]).tolist() for key in ours}
