"""ArviZ 0.x's `to_dict`, `to_json` and `to_dataframe`, which take any coordinate for an index."""

import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ._format import MARKS, VARIABLE_ATTRS


def wrap_exports(inference_data: Any) -> None:
    """Make the class export the marks as variables, which this package reads as well."""
    for name in ("to_dict", "to_dataframe"):  # to_json calls the first
        method = getattr(inference_data, name)
        setattr(inference_data, name, _wrapped(getattr(method, "_cubethin_original", method)))


def _wrapped(original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def export(self: Any, *args: Any, **kwargs: Any) -> Any:
        groups = {name: self[name] for name in self.groups()}
        if any(set(MARKS) & set(group.variables) for group in groups.values()):
            self = type(self)(attrs=self.attrs, **{k: _plain(v) for k, v in groups.items()})
        return original(self, *args, **kwargs)

    vars(export)["_cubethin_original"] = original
    return export


def _plain(group: xr.Dataset) -> xr.Dataset:
    ours = {
        name: {k: np.asarray(v).tolist() for k, v in array.attrs.items() if k.startswith("cube_")}
        for name, array in group.data_vars.items()
    }
    group = group.reset_coords([key for key in MARKS if key in group.coords])
    return group.assign_attrs({VARIABLE_ATTRS: json.dumps(ours)}) if any(ours.values()) else group
