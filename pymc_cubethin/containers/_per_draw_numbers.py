"""The arguments `log_density` and `sample_weights`: one number for each draw, in any form."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core._arrays import Array, unmasked
from ..core._warnings import listed
from ._callbacks import call_on
from ._columns import Columns
from ._format import follows_posterior
from ._per_draw import per_draw
from ._readers import present_rows, reader_for
from ._trace import Trace


class Numbers(NamedTuple):
    """Such an argument, read."""

    values: Array  # (N,); where shorter chains are padded, 0 replaces NaN
    holders: set[str]  # the posterior's variable that holds it, if any, which is then no parameter


def read_numbers(trace: Trace, argument: str, value: Any) -> Numbers:
    """Read an array, a DataArray, the name of a variable, or a function of the posterior."""
    if isinstance(value, str):
        value = _by_name(trace, argument, value)
    elif callable(value):
        value = call_on(value, trace.groups["posterior"])
    holders = {str(value.name)} if _is_variable(trace, value) else set()

    # A single chain's numbers may come flat, with no axis for the chain.
    if not isinstance(value, xr.DataArray) and trace.shape[0] == 1 and np.ndim(value) == 1:
        has_chain_axis = len(trace.given_sample_dims) > 1  # not after `az.extract`
        value = unmasked(value)[None] if has_chain_axis else unmasked(value)
    columns = per_draw(trace, argument, value)
    if columns.width != 1:
        raise ValueError(
            f"{argument} must hold one number for each draw, but holds {columns.width}. If they "
            "are terms of a log density, sum them."
        )
    values = all_values(trace, columns)
    if np.isnan(values).any():
        values = np.where(present_rows(trace), values, 0)
    return Numbers(values, holders)


def all_values(trace: Trace, columns: Columns) -> Array:
    """Return the one column at every draw, (N,)."""
    reader = reader_for(trace)
    return np.concatenate(reader.light_map(np.ravel, reader.read([columns])))


def _by_name(trace: Trace, argument: str, name: str) -> xr.DataArray:
    """Return the variable or coordinate of this name, from the first group of draws that has it."""
    others = [group for key, group in trace.groups.items() if follows_posterior(key, group)]
    groups = [trace.groups["posterior"], *others]
    for group in groups:
        if name in group.variables:
            return group[name]
    names = [name for group in groups for name in group.data_vars]
    raise ValueError(f"{argument}={name!r} names no variable. Choose from {listed(names)}.")


def _is_variable(trace: Trace, value: Any) -> bool:
    """Tell whether a value is a variable of the posterior. Arithmetic keeps a variable's name."""
    posterior = trace.groups["posterior"]
    is_named = isinstance(value, xr.DataArray) and value.name in trace.drawn
    return is_named and value.variable.equals(posterior[value.name].variable)
