"""The result of `emulate`: a table of emulated outputs as labelled variables, with error bars.

The error of an emulated mean is that of the chains and that of the emulator, added in squares.
"""

import json

import numpy as np
import xarray as xr

from ..containers._columns import Columns
from ..containers._containers import SAMPLE_DIMS, elements
from ..containers._error_bars import attach_error_bars
from ..containers._format import CHECK, DRAW_COORDS, FORMAT, R2_SUFFIX
from ..containers._weights import account_of
from ..core._arrays import (
    Array,
    adjacent_slices,
    constant_columns,
    evenly_spaced,
    evenly_spaced_among,
    spaced_with_ends,
)
from ..core._warnings import listed
from ..core.emulation._emulate import Emulated
from ..core.emulation._paths import constrain_paths
from ..core.emulation._trust import FAIR_FIT
from ..core.statistics._weighted import RULE_OF_THREE, is_event, unseen_event_error
from ..core.weights._error_bars import plain_estimates
from ._provenance import WeightedTrace

# What is stored with each variable for `plot_emulated`
CHECKED_OUTPUTS = 128  # so that most selections from a variable can still be shown
CHECK_DIGITS = 7  # finer than a screen
CHECKED_RUNS = 200  # more points would not show more


def emulated_dataset(
    draws: WeightedTrace,
    kept: xr.Dataset,
    outputs: xr.Dataset,
    run_rows: Array,
    emulated: Emulated,
    rng: np.random.Generator,
    notes: list[str],
) -> xr.Dataset:
    """Return the variables of `outputs` at all the draws. The runs were at `run_rows` (n,)."""
    shape = draws.trace.shape
    n_runs = len(run_rows)
    result = _without_variables(draws, outputs)
    places = adjacent_slices(array[0].size for array in outputs.values())
    fell_back = []
    may_hide_values = []
    lowest_ess = np.inf

    for (name, array), columns in zip(outputs.items(), places, strict=True):
        element_dims = array.dims[1:]
        values = emulated.values[:, columns].reshape(-1, *array.shape[1:])
        runs = values[run_rows]
        constrain_paths(values, runs, rng)
        values[run_rows] = runs
        _replace_burn_in(values, draws.weights, run_rows)
        is_masked = np.isnan(array.values).all(axis=0)
        values[:, is_masked] = np.nan
        emulated.r2[columns][is_masked.ravel()] = np.nan
        runs = runs.reshape(n_runs, -1)

        labels = np.array([element.label for element in elements(array[:1], ["draw"])])
        fell_back += labels[emulated.shares[columns] < 1].tolist()
        attrs = array.attrs | {CHECK: _check(labels, runs, emulated, columns)}
        values = values.astype(_output_dtype(array), copy=False).reshape(*shape, *array.shape[1:])
        result[name] = ((*SAMPLE_DIMS, *element_dims), values, attrs)
        r2 = emulated.r2[columns].reshape(array.shape[1:])
        result.coords[f"{name}{R2_SUFFIX}"] = (element_dims, r2)

        # An event that no run saw may still occur. A fixed start of a path will not move.
        constant = constant_columns(runs) & (n_runs > 1)
        error = emulated.error[columns]
        if is_event(runs):
            error = error + np.where(constant, unseen_event_error(n_runs), 0)
        if constant.any() if is_event(runs) else constant.all():
            may_hide_values.append(name)
        lowest_ess = min(lowest_ess, _add_error_bars(result, str(name), draws, kept, error))

    result.attrs = {
        "cube_format": FORMAT,
        "cube_method": "emulate",
        "cube_source_ess": lowest_ess,
        "cube_account": json.dumps(
            {"runs": n_runs, "fell_back": fell_back, "burn_in_replaced": True}
        ),
    }
    if fell_back:
        notes.append(
            f"Emulation does not serve for {listed(fell_back)}: the fit is poor (leave-one-out R² "
            f"under {FAIR_FIT}), or the runs take only a few values. Those outputs have the runs' "
            "own distribution, or partly so. If they are smooth, name what they depend on in "
            "var_names, or keep more draws."
        )
    if may_hide_values:
        notes.append(
            f"All runs gave the same value for {listed(may_hide_values)}, so every draw has it. "
            f"Another may still occur at up to {min(RULE_OF_THREE / n_runs, 1):.1%} of the draws. "
            "If so, emulate what it is made from, such as the level that must pass a threshold, "
            "or keep more draws."
        )
    return result


def _without_variables(draws: WeightedTrace, outputs: xr.Dataset) -> xr.Dataset:
    """Return a Dataset with the labels of the outputs, and the labels and weights of the draws."""
    result = xr.Dataset(coords=outputs.coords)
    result = result.assign_coords(
        {dim: draws.trace.posterior.get_index(dim) for dim in SAMPLE_DIMS}
    )
    for name, values in zip(DRAW_COORDS, (draws.weights, *draws.labels), strict=True):
        result.coords[name] = (SAMPLE_DIMS, np.reshape(values, draws.trace.shape).copy())
    return result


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


def _check(labels: Array, runs: Array, emulated: Emulated, columns: slice) -> str:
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


def _add_error_bars(
    result: xr.Dataset, name: str, draws: WeightedTrace, kept: xr.Dataset, emulator_error: Array
) -> float:
    """Attach error bars to one variable. Returns the lowest effective sample size of its means."""
    N = draws.trace.size
    n_chains = len(set(draws.labels.chain.ravel().tolist()))
    counted = (draws.weights != 0).reshape(n_chains if N % n_chains == 0 else 1, -1)
    array = result[name]
    plain = plain_estimates(
        array.values.reshape(N, -1), draws.weights, counted, draws.sample_weights
    )

    # If the chains were doubted when they were thinned, no output is known better than they are.
    source_ess = float(kept.attrs.get("cube_source_ess", np.inf))
    doubted = account_of(kept).get("doubted") or source_ess == 0
    with np.errstate(all="ignore"):
        chain_error = np.fmax(plain.se, plain.sd / np.sqrt(source_ess) if doubted else 0)
        se = np.hypot(chain_error, emulator_error)
        lowest_ess = np.fmin.reduce((plain.sd / se) ** 2, initial=np.inf)

    parts = [Columns.whole(name, array, array.dims[2:])]
    attach_error_bars(
        result, parts, estimate=plain.mean, se=se, r_hat=plain.r_hat, kept_mean=plain.mean
    )
    return float(lowest_ess)
