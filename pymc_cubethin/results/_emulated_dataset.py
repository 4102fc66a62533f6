"""The result of `emulate`: a table of emulated outputs as labelled variables."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..containers._containers import SAMPLE_DIMS, elements
from ..containers._format import CHECK, DRAW_COORDS, FORMAT, R2_SUFFIX, UNNAMED, WAS_RUN
from ..containers._kept_values import Runs
from ..containers._series import series_among
from ..core._arrays import (
    Array,
    adjacent_slices,
    evenly_spaced,
    evenly_spaced_among,
    spaced_with_ends,
)
from ..core._warnings import listed
from ..core.emulation._emulate import Emulated
from ..core.emulation._paths import constrain_paths
from ..core.emulation._trust import FAIR_FIT
from ..core.statistics._weighted import RULE_OF_THREE, is_event, least_event_error
from ._emulated_errors import ErrorsOfOutputs
from ._fit_checks import notes_on_extrapolation
from ._provenance import WeightedTrace

Places = dict[Hashable, slice]  # the columns of each variable, among those of all

ROUNDING = 1e-13  # relative; an output that varies no more is constant, as a conserved total is

# What is stored with each variable for `plot_emulated`
CHECKED_OUTPUTS = 128  # so that most selections from a variable can still be shown
CHECK_DIGITS = 7  # finer than a screen
CHECKED_RUNS = 200  # more points would not show more


def emulated_dataset(
    draws: WeightedTrace,
    given: Runs,
    run_rows: Array,
    emulated: Emulated,
    rng: np.random.Generator,
    notes: list[str],
) -> xr.Dataset:
    """Return the variables of the `given` runs at all the draws. They were at `run_rows` (n,)."""
    outputs = given.outputs
    n_runs = len(run_rows)
    widths = (array[0].size for array in outputs.values())
    places = dict(zip(outputs.data_vars, adjacent_slices(widths), strict=True))
    _constrain(emulated, draws.weights, outputs, places, run_rows, rng)
    _replace_burn_in(emulated.values, draws.weights, run_rows)
    is_masked = np.concatenate([np.isnan(a.values).all(axis=0).ravel() for a in outputs.values()])
    emulated.values[:, is_masked] = np.nan
    emulated.r2[is_masked] = np.nan

    labels = np.array([label for array in outputs.values() for label in _labels(array)])
    runs = emulated.values[run_rows]
    constant = (np.ptp(runs, axis=0) <= ROUNDING * np.abs(runs[0])) & (n_runs > 1)
    emulated.r2[constant] = 1
    may_hide_values: list[Hashable] = []
    for name, columns in places.items():
        if is_event(runs[:, columns]):
            least = least_event_error(runs[:, columns].mean(axis=0), n_runs)
            emulated.error[columns] = np.fmax(emulated.error[columns], least)
        doubted = _may_hide_values(runs[:, columns], constant[columns])
        may_hide_values += [name] if doubted.all() else labels[columns][doubted].tolist()
    errors = ErrorsOfOutputs.of(draws, runs, emulated)

    fell_back = labels[(emulated.shares < 1) & ~constant].tolist()
    account = {"runs": n_runs, "worth": emulated.worth, "fell_back": fell_back}
    if given.array_shape is not None:
        outputs, places = _with_array(outputs, places, given.array_shape)
        account["holds_columns_twice"] = len(outputs) > 1

    variables = {}
    coords = _coords(draws, run_rows)
    for name, array in outputs.items():
        columns = places[name]
        element_dims, element_shape = array.dims[1:], array.shape[1:]
        values = emulated.values[:, columns].astype(_output_dtype(array), copy=False)
        values = values.reshape(*draws.trace.shape, *element_shape)
        attrs = array.attrs | {CHECK: _check(_labels(array), runs[:, columns], emulated, columns)}
        variables[name] = ((*SAMPLE_DIMS, *element_dims), values, attrs)
        coords[f"{name}{R2_SUFFIX}"] = (element_dims, emulated.r2[columns].reshape(element_shape))
    taken = {*outputs.variables, *outputs.dims} - {"draw"}
    coords = {name: coord for name, coord in coords.items() if name not in taken}
    result = xr.Dataset(coords=outputs.coords).assign_coords(coords).assign(variables)
    result.attrs = {
        "cube_format": FORMAT,
        "cube_method": "emulate",
        "cube_source_ess": errors.lowest_ess,
        "cube_account": json.dumps(account | {"burn_in_replaced": True}),
    }
    for name, columns in places.items():
        errors.attach(result, str(name), columns)

    notes += _notes(fell_back, may_hide_values, n_runs)
    notes += notes_on_extrapolation(emulated.values, runs, draws.weights, labels)
    return result


def _may_hide_values(runs: Array, constant: Array) -> Array:
    """Mark the elements of a variable that are `constant` (p,) in its runs (n, p), maybe by chance.

    The start of a path is fixed. But a station that no run reached is not, and its value gives it
    away: at a nearer station, only some runs have that value.
    """
    if constant.all() or is_event(runs):
        return constant
    return constant & np.isin(runs[0], runs[:, ~constant])


def _notes(fell_back: list[str], may_hide_values: list[Hashable], n_runs: int) -> list[str]:
    notes = []
    if fell_back:
        notes.append(
            f"Emulation does not serve for {listed(fell_back)}: the fit is poor (leave-one-out R² "
            f"under {FAIR_FIT}), or the runs jump or take only a few values. Those outputs have "
            "the runs' own distribution, or partly so. If rare values hold their mean, it may be "
            "off by more than its error bar. If the outputs are smooth, check that each run is "
            "matched to its own draw, name what they depend on in var_names, or keep more draws."
        )
    if may_hide_values:
        notes.append(
            f"All runs gave the same value for {listed(may_hide_values)}, so every draw has it. "
            f"Another may still occur at up to {min(RULE_OF_THREE / n_runs, 1):.1%} of the draws. "
            "If so, emulate what it is made from, such as the level that must pass a threshold, "
            "or keep more draws."
        )
    return notes


def _constrain(
    emulated: Emulated,
    weights: Array,
    outputs: xr.Dataset,
    places: Places,
    run_rows: Array,
    rng: np.random.Generator,
) -> None:
    """Give the draws (N, p), in place, the orders and totals that the runs have.

    Those may hold within a variable, within a series of scalar variables, or among all the scalars
    of one kind, whole or not.
    """
    values = emulated.values
    numbered = np.arange(values.shape[1])
    paths = [numbered[places[name]].reshape(a.shape[1:]) for name, a in outputs.items()]
    scalars = [name for name, array in outputs.items() if array.ndim == 1]
    is_whole = {name: bool((outputs[name].values % 1 == 0).all()) for name in scalars}
    for kind in (True, False):
        names = [name for name in scalars if is_whole[name] == kind]
        groups = [series.names for series in series_among(names)]
        if len(groups) > 1:
            groups.insert(0, names)
        paths += [np.array([places[name].start for name in group]) for group in groups]

    others = np.setdiff1d(np.flatnonzero(weights), run_rows)  # the rest become copies of these
    for columns in paths:
        if columns.size > 1 and len(others):
            path = values[:, columns]
            draws = path[others]
            runs = path[run_rows]
            constrain_paths(draws, weights[others], runs, emulated.left_out[:, columns], rng)
            path[others] = draws
            values[:, columns] = path


def _with_array(
    outputs: xr.Dataset, places: Places, shape: tuple[int, ...]
) -> tuple[xr.Dataset, Places]:
    """Add a table's columns once more, as the variable that an array of this shape would become."""
    table = np.column_stack([array.values for array in outputs.values()])
    array = xr.Variable(["draw", "dim_1"][: 1 + len(shape)], table.reshape(len(table), *shape))
    columns = slice(0, table.shape[1])
    if list(outputs) == list(map(str, range(len(outputs)))):  # then they have no names to keep
        return xr.Dataset({UNNAMED: array}), {UNNAMED: columns}
    return outputs.assign({UNNAMED: array}), places | {UNNAMED: columns}


def _labels(array: xr.DataArray) -> list[str]:
    return [element.label for element in elements(array[:1], ["draw"])]


def _coords(draws: WeightedTrace, run_rows: Array) -> dict[Hashable, Any]:
    """Return the labels and the weights of the draws, and which of them were run."""
    trace = draws.trace
    coords: dict[Hashable, Any] = {dim: trace.posterior.get_index(dim) for dim in SAMPLE_DIMS}
    was_run = np.isin(np.arange(trace.size), run_rows)
    by_draw = zip((*DRAW_COORDS, WAS_RUN), (draws.weights, *draws.labels, was_run), strict=True)
    for name, values in by_draw:
        coords[name] = (SAMPLE_DIMS, np.reshape(values, trace.shape).copy())
    return coords | (trace.table.label_coords() if trace.table else {})


def _replace_burn_in(values: Array, weights: Array, run_rows: Array) -> None:
    """Give the draws (N, ...) that have no weight the values of evenly spaced ones that have.

    A function that ignores the weights, such as `quantile`, then sees the right distribution.
    """
    has_weight = weights != 0
    replaced = np.setdiff1d(np.flatnonzero(~has_weight), run_rows)
    donors = evenly_spaced_among(has_weight, len(replaced))
    values[replaced] = values[np.resize(donors, len(replaced))]


def _output_dtype(array: xr.DataArray) -> np.dtype:
    """Return the runs' own type. A narrow integer is widened, as a draw may pass its range."""
    return np.result_type(array.dtype, np.int64) if array.dtype.kind in "iu" else array.dtype


def _check(labels: list[str], runs: Array, emulated: Emulated, columns: slice) -> str:
    """Return, as JSON, some of one variable's runs (n, p) beside their leave-one-out predictions.

    The elements are evenly spaced in rank, from the worst fit to the best.
    """
    r2 = emulated.r2[columns]
    ranks = spaced_with_ends(int(np.count_nonzero(~np.isnan(r2))), CHECKED_OUTPUTS)
    shown_runs = evenly_spaced(len(runs), CHECKED_RUNS)
    checks = [
        {
            "label": labels[j],
            "position": int(j),
            "r2": r2[j],
            "fell_back": bool(emulated.shares[columns][j] < 1),
            "true": _shortened(runs[shown_runs, j]),
            "left_out": _shortened(emulated.left_out[:, columns][shown_runs, j]),
        }
        for j in np.argsort(r2)[ranks]
    ]
    return json.dumps(checks)


def _shortened(values: Array) -> list[float]:
    """Round to a small share of the values' range, which shortens their text."""
    spread = np.ptp(values)
    decimals = CHECK_DIGITS - int(np.ceil(np.log10(spread))) if spread else 0
    return [round(value, decimals) for value in values.tolist()] if spread else values.tolist()
