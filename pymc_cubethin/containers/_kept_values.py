"""The argument `values`: what the caller computed from the kept draws, in any of its forms.

It may be a plain array, a dict of arrays, a table, an xarray object, the name of a variable, or a
function of the posterior that returns one of those. Labelled values may cover only some of the kept
draws, in any order. Those with labels other than a result's own are read by `_labelled_runs.py`.
"""

import logging
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array, unmasked
from ..core._checks import is_real
from ..core._warnings import listed
from ._callbacks import call_on
from ._containers import SAMPLE_DIMS, groups_of, only_group
from ._draw_labels import KnownDraws
from ._fingerprints import check_fingerprints
from ._format import DRAW_COORDS, ERROR, FINGERPRINT, PROVENANCE, UNNAMED, WEIGHT, draw_dims
from ._labelled_runs import LabelledRuns, is_tabular, read_labelled
from ._taking import flat_draws
from ._trace import pick_names
from ._weights import single_result, weights_for


class KeptValues(NamedTuple):
    """The argument `values`, read."""

    as_given: Any  # or what the function or the name gave
    dataset: xr.Dataset  # with the coordinate WEIGHT
    positions: xr.Variable  # shaped like that: each value's flat position in the posterior
    names: Array  # (M,): what to call each of the posterior's draws in a message
    array_shape: tuple[int, ...] | None = None  # see `LabelledRuns`


class Runs(NamedTuple):
    """A simulator's output at n draws."""

    outputs: xr.Dataset  # each variable has "draw" first, of length n
    positions: Array  # (n,): which of the draws each run belongs to
    names: Array  # what to call each of those draws in a message
    array_shape: tuple[int, ...] | None  # see `LabelledRuns`


def read_values(values: Any, result: Any, posterior: xr.Dataset, notes: list[str]) -> KeptValues:
    """Match the values to the draws of a `result`, which has this posterior."""
    is_table = isinstance(result, pd.DataFrame)
    values = _evaluated(values, result if is_table else posterior, posterior)
    values = _in_one_order(values)
    labelled = as_labelled(values) if is_table else values
    if isinstance(labelled, pd.Series):
        values = labelled
    if isinstance(labelled, xr.DataArray) and labelled.name is None:
        labelled = labelled.rename(UNNAMED)
    if not _needs_labels(labelled, is_table, posterior):
        weights = posterior[WEIGHT].variable
        numbered = weights.copy(data=np.arange(weights.size).reshape(weights.shape))
        positions = with_weights(labelled, posterior.assign_coords({WEIGHT: numbered}))[WEIGHT]
        dataset = with_weights(labelled, posterior)
        return KeptValues(values, dataset, positions.variable, np.arange(weights.size))

    known = KnownDraws.kept(result, single_result(posterior, "thinned"))
    runs = finished_runs(labelled, known, notes)
    if FINGERPRINT in runs.outputs.coords:
        draws = flat_draws(posterior, runs.positions)
        check_fingerprints(runs.outputs, draws, known.names[runs.positions], "values")
    _check_echoes(runs, posterior)
    run_of_copy, copies = known.copies_of(runs.positions)
    dataset = runs.outputs.drop_vars(FINGERPRINT, errors="ignore").isel(draw=run_of_copy)
    dataset.coords[WEIGHT] = ("draw", posterior[WEIGHT].values.ravel()[copies])
    return KeptValues(values, dataset, xr.Variable("draw", copies), known.names, runs.array_shape)


def finished_runs(values: Any, known: KnownDraws, notes: list[str]) -> LabelledRuns:
    """Return labelled values, without what `run_each` recorded and no statistic can use."""
    runs = read_labelled(values, known, notes)
    if not len(runs.positions):
        raise ValueError(f"values holds no finished run. Its coordinate {ERROR!r} says why.")
    if FINGERPRINT not in runs.outputs.coords:
        return runs
    others = [name for name, array in runs.outputs.items() if array.dtype.kind in "OUSMm"]
    if others:  # they may be meant to ride along, so this is no warning
        logging.getLogger("pymc_cubethin").warning(
            f"The outputs {listed(others)} are text or times, and are left out. To forecast one, "
            "return it as a number, such as days from a start."
        )
    return runs._replace(outputs=runs.outputs.drop_vars(others))


def _check_echoes(runs: LabelledRuns, posterior: xr.Dataset) -> None:
    """Raise if the runs repeat a parameter, and its values are those of the draws out of order."""
    echoed = [name for name, array in runs.outputs.items() if name in posterior and array.ndim == 1]
    for name, array in flat_draws(posterior[echoed], runs.positions).items() if echoed else ():
        ours, theirs = array.values, runs.outputs[name].values
        if ours.shape != theirs.shape or ours.dtype.kind != "f" or not is_real(runs.outputs[name]):
            continue
        if np.allclose(np.sort(ours), np.sort(theirs)) and not np.allclose(ours, theirs):
            raise ValueError(
                f"The column {name!r} of values shows that its rows are not in the order of the "
                "kept draws. Give each run the label of its draw."
            )


def as_labelled(values: Any) -> Any:
    """Return a dict of columns as a table, of DataArrays as a Dataset, of numbers as a Series."""
    if isinstance(values, dict) and values:
        if all(isinstance(value, xr.DataArray) for value in values.values()):
            return xr.Dataset(values)
        if all(np.ndim(value) == 1 for value in values.values()):
            return pd.DataFrame(values)
        if all(np.isscalar(value) for value in values.values()):
            return pd.Series(values)
    return values


def _evaluated(values: Any, draws: xr.Dataset | pd.DataFrame, posterior: xr.Dataset) -> Any:
    """Return the values, or what a function or some names make of the draws."""
    if callable(values):
        return call_on(values, draws)
    if not _are_names(values, posterior):
        return values
    chosen = pick_names(values, list(map(str, posterior.data_vars)), "values")
    names = [name for name in posterior.data_vars if name in chosen]
    return posterior[names[0]] if names == [str(values)] else posterior[names]


def _are_names(values: Any, posterior: xr.Dataset) -> bool:
    """Tell whether the values name variables. Numbers can, unless there is one for each draw."""
    entries = values if isinstance(values, list | tuple) else [values]
    if not entries or not all(np.isscalar(entry) for entry in entries):
        return False
    if all(isinstance(entry, str) for entry in entries):
        return True
    all_known = all(str(entry) in posterior.data_vars for entry in entries)
    return all_known and len(entries) != posterior[WEIGHT].size


def _in_one_order(values: Any) -> Any:
    """Give a list of runs that have the same labels, each in its own order, the first one's."""
    if not isinstance(values, list | tuple) or not values:
        return values
    first = values[0]
    if not isinstance(first, pd.Series | pd.DataFrame | xr.DataArray):
        return values
    try:
        reordered = [run.reindex_like(first) for run in values]
    except (AttributeError, TypeError, ValueError):  # they are of mixed kinds, or labels repeat
        return values
    before, after = (
        sum(np.sum(pd.isna(np.asarray(run))) for run in runs) for runs in (values, reordered)
    )
    same_labels = after == before and all(run.shape == first.shape for run in values)
    return reordered if same_labels else values


def _needs_labels(values: Any, is_table: bool, posterior: xr.Dataset) -> bool:
    """Tell whether the values have labels, and those are not just the posterior's own."""
    if is_tabular(values):
        return True
    groups = groups_of(values)
    if groups is None:
        return False
    dataset = only_group(groups, "values")
    if ERROR in dataset.variables or (is_table and WEIGHT not in dataset.coords):
        return True
    has_sources = set(PROVENANCE) <= set(dataset.variables)
    lists_draws = set(SAMPLE_DIMS) <= set(dataset.coords) - set(dataset.dims)
    try:
        with_weights(values, posterior)
    except ValueError:
        return is_table or has_sources or lists_draws
    return False


def with_weights(values: Any, posterior: xr.Dataset) -> xr.Dataset:
    """Return evaluated values as a Dataset, with the posterior's weights as a coordinate."""
    weights = posterior[WEIGHT]
    if isinstance(values, dict):
        values = xr.Dataset({name: _with_dims(name, v, weights) for name, v in values.items()})
    groups = groups_of(values)
    if groups is None:
        single_result(posterior, "thinned")  # a plain array cannot say which of several it follows
        array = _by_draw(values, weights)
        dims = ["draw", *(f"dim_{k}" for k in range(1, array.ndim))]
        return xr.Dataset({UNNAMED: (dims, array)}, {WEIGHT: ("draw", weights.values.ravel())})

    dataset = only_group(groups, "values")
    dataset = dataset.set_coords([name for name in DRAW_COORDS if name in dataset.variables])
    if not set(weights.dims) & set(dataset.dims):  # `az.extract` stacked one of the two
        dataset = dataset.unstack()
        posterior = posterior.unstack()
    return dataset.assign_coords({WEIGHT: weights_for(dataset, posterior, "values")})


def absent_draws(positions: Array, posterior: xr.Dataset) -> Array:
    """Return the flat positions of the draws that have weight, and no value at these positions.

    A draw that was kept twice needs a value only once.
    """
    absent = posterior[WEIGHT].values.ravel() != 0
    absent[positions] = False
    if absent.any() and set(PROVENANCE) <= set(posterior.coords):
        weights = posterior[WEIGHT]
        labels = [posterior[name].broadcast_like(weights).values.ravel() for name in PROVENANCE]
        sources = pd.MultiIndex.from_arrays(labels)
        absent &= ~sources.isin(sources[positions])
    return np.flatnonzero(absent)


def read_runs(values: Any, thinned: Any, kept: xr.Dataset, notes: list[str]) -> Runs:
    """Return the values as finished runs of a simulator on the result `thinned`."""
    read = read_values(values, thinned, kept, notes)
    dataset = read.dataset
    sample_dims = draw_dims(dataset[WEIGHT])
    positions = read.positions.transpose(*sample_dims).values.ravel()
    outputs = checked_outputs(dataset, sample_dims, read.names[positions])
    return Runs(outputs, positions, read.names, read.array_shape)


def checked_outputs(dataset: xr.Dataset, sample_dims: list[Hashable], names: Array) -> xr.Dataset:
    """Return the variables along "draw" alone. The runs are those of the draws with these names."""
    if not dataset.data_vars:
        raise ValueError("values holds no variable. Pass what you computed from the kept draws.")
    variables = {name: _by_run(array, sample_dims, names) for name, array in dataset.items()}
    others = dataset.drop_dims(sample_dims).drop_vars([*SAMPLE_DIMS, *DRAW_COORDS], errors="ignore")
    return xr.Dataset(variables, others.coords)


def _by_run(array: xr.DataArray, sample_dims: list[Hashable], names: Array) -> xr.Variable:
    """Return one output with its sample dimensions flattened, if every run gave it a number."""
    refuse_complex(array)
    if not set(sample_dims) <= set(array.dims) or not is_real(array) or not array.size:
        raise ValueError(f"{array.name!r} does not hold a number for each kept draw. Leave it out.")
    unused = [dim for dim in SAMPLE_DIMS if dim in array.dims and dim not in sample_dims]
    array = array.squeeze(unused, drop=True).transpose(*sample_dims, ...)
    data = array.values.reshape(len(names), *array.shape[len(sample_dims) :])

    # An element that is NaN in every run is masked, like land in an ocean model. No run failed.
    table = data.reshape(len(data), -1)
    masked = np.isnan(table).all(axis=0)
    failed = names[~np.isfinite(table if masked.all() else table[:, ~masked]).all(axis=1)]
    if len(failed) == len(names) and np.isfinite(table).any(axis=1).all():
        raise ValueError(
            f"{array.name!r} has gaps in every run, as when each has a grid of its own. "
            "Interpolate all runs to one grid, or leave out the elements that some lack."
        )
    if len(failed):
        raise ValueError(
            f"{array.name!r} is NaN or inf for the kept draws {listed(failed)}, as after a failed "
            "run, or one that is shorter than the others. Run those again, or give all runs one "
            "grid. If they fail by chance, and not for their parameters, drop them from both "
            "thinned and values."
        )
    attrs = {key: value for key, value in array.attrs.items() if not key.startswith("cube_")}
    return xr.Variable(["draw", *array.dims[len(sample_dims) :]], data, attrs)


def refuse_complex(array: xr.DataArray) -> None:
    """Raise for complex values, which have no order, and so no band."""
    if array.dtype.kind == "c":
        raise ValueError(
            f"{array.name!r} is complex. Pass real numbers: its parts, as "
            "{'real': values.real, 'imag': values.imag}, or its modulus, abs(values)."
        )


def _with_dims(name: Any, value: Any, weights: xr.DataArray) -> Any:
    """Give a plain array the weights' dimensions, and further ones named after it."""
    if isinstance(value, xr.DataArray | xr.Variable | tuple):
        return value
    array = _by_draw(value, weights)
    further = [f"{name}_dim_{k}" for k in range(array.ndim - 1)]
    return [*weights.dims, *further], array.reshape(*weights.shape, *array.shape[1:])


def _by_draw(value: Any, weights: xr.DataArray) -> Array:
    """Return a plain array as (M, ...). It may come in that shape, or as (1, M, ...)."""
    array = unmasked(value)
    for leading in (weights.shape, (weights.size,)):
        if array.shape[: len(leading)] == leading:
            return array.reshape(weights.size, *array.shape[len(leading) :])
    raise ValueError(
        f"values must have one entry for each of the {weights.size} kept draws, with a shape "
        f"that starts with {(weights.size,)} or {weights.shape}; got {array.shape}."
    )
