"""The argument `quantities`, in any of its forms, as columns with a row for each draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ..core._checks import is_real
from ..core._warnings import listed
from ._callbacks import call_on
from ._columns import Columns, total_width
from ._containers import groups_of, only_group
from ._format import follows_posterior
from ._per_draw import per_draw
from ._readers import present_rows, reader_for
from ._trace import Trace
from .tables._arguments import over_chains


def read_quantities(trace: Trace, quantities: Any) -> list[Columns]:
    """Return the columns of `quantities`, after checking that they are finite."""
    if quantities is None:
        return []
    parts = _columns(trace, "quantities", over_chains(trace.table, "quantities", quantities))
    if not total_width(parts):
        raise ValueError("quantities holds no number for each draw. Pass some, or None.")
    for part in parts:
        reader = reader_for(trace, part.width)
        finite = np.concatenate(list(reader.map(_finite_rows, reader.read([part]))))
        if not finite.all() and not finite[present_rows(trace)].all():
            raise ValueError(f"{part.name} holds NaN or inf. Mend those values, or leave it out.")
    return parts


def _columns(trace: Trace, argument: str, value: Any) -> list[Columns]:
    """Unpack a name, a function, an array, or any nesting of those in lists and mappings."""
    if isinstance(value, str):
        return _by_name(trace, value)
    if isinstance(value, xr.DataTree):
        value = only_group(groups_of(value) or {}, argument)

    if isinstance(value, Mapping):
        items = {f"{argument}[{key!r}]": value[key] for key in sorted(value, key=str)}
    elif callable(value):
        items = {argument: call_on(value, trace.groups["posterior"])}
    elif isinstance(value, list | tuple) and any(_is_quantity(trace, item) for item in value):
        items = {f"{argument}[{k}]": item for k, item in enumerate(value)}
    else:
        return [per_draw(trace, argument, value)]
    return [part for name, item in items.items() for part in _columns(trace, name, item)]


def _is_quantity(trace: Trace, item: Any) -> bool:
    """Tell an entry of a list of quantities from a row of one array that is written as a list."""
    if isinstance(item, str | Mapping | xr.DataArray) or callable(item):
        return True
    return np.shape(item)[:2] == trace.shape


def _by_name(trace: Trace, name: str) -> list[Columns]:
    """Return a whole group of draws, or the variable of that name in the first group with one."""
    argument = f"quantities={name!r}"
    groups = {"posterior": trace.groups["posterior"]}
    groups |= {key: group for key, group in trace.groups.items() if follows_posterior(key, group)}
    if name in groups:
        variables = groups[name].data_vars.items()
        drawn = {key: array for key, array in variables if "draw" in array.dims and is_real(array)}
        return _columns(trace, argument, drawn)
    for group in groups.values():
        if name in group.data_vars:
            return [per_draw(trace, argument, group[name])]
    raise ValueError(
        f"{argument} names neither a variable nor a group with a value for each draw. "
        f"The groups are {listed(groups)}, and the posterior has {listed(trace.names)}."
    )


def _finite_rows(values: Array) -> Array:
    return np.isfinite(values).all(axis=1)
