"""Values of the kept draws -> the same variables at every draw, with error bars."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..containers._columns import Columns, sorted_columns, spread
from ..containers._containers import element_labels
from ..containers._error_bars import attach
from ..containers._format import (
    CHECK,
    FORMAT,
    MARKS,
    R2,
    WEIGHT,
    normalised,
    single_result,
    weighted_group,
)
from ..containers._kept_values import finished_runs
from ..containers._readers import present_rows, reader_for
from ..containers._trace import SAMPLE_DIMS, Trace
from ..core._arrays import Array, evenly_spaced
from ..core._warnings import listed
from ..core.emulation._emulate import GOOD_FIT, Emulated, emulate
from ..core.emulation._shape import keep_shape
from ..core.statistics._weighted import is_event, unseen_event_error
from ..core.weights._error_bars import Estimates, plain_estimates
from ._provenance import settled, source_rows

MOST_INPUTS = 2048
CHECKED_OUTPUTS, CHECKED_RUNS = 12, 200  # of each variable, kept for the plot


@dataclass(frozen=True)
class _Draws:
    """All the draws, with the weights under which they stand for the posterior."""

    trace: Trace
    labels: tuple[Array, ...]  # of the chain and the draw that each came from
    weights: Array  # (N,)

    @classmethod
    def read(cls, idata: Any, kept: xr.Dataset) -> "_Draws":
        if weighted_group(idata, "posterior") is None:
            trace = Trace.read(idata)
            live = settled(trace, kept).ravel() & present_rows(trace)
            return cls(trace, trace.labels, live / max(int(live.sum()), 1))
        posterior = single_result(idata, "idata")
        if posterior.attrs.get("cube_method") != "reweight":
            raise ValueError(
                "idata is already thinned. Pass the whole run first, or the result of reweight "
                "on it, and then the kept draws."
            )
        trace = Trace.read(posterior.drop_vars(MARKS).drop_attrs(deep=False))
        weights, *labels = (trace.conform(posterior[key], posterior.coords).values for key in MARKS)
        return cls(trace, tuple(labels), normalised(weights.ravel()))


def emulated(
    idata: Any,
    thinned: Any,
    values: Any,
    var_names: Any,
    rng: np.random.Generator,
    notes: list[str],
) -> xr.Dataset:
    """Do the work of `pymc_cubethin.emulate`."""
    kept = single_result(thinned, "thinned")
    draws = _Draws.read(idata, kept)
    trace, rows = draws.trace, source_rows(draws.trace, draws.labels, kept)
    if (size := kept.attrs.get("cube_source_draws", trace.size)) != trace.size:
        raise ValueError(
            f"thinned was not made from this idata: it came from {size} draws, and idata has "
            f"{trace.size}. Pass the very draws that were thinned."
        )
    parts = sorted_columns(trace, trace.select(var_names))
    runs, positions = finished_runs(thinned, kept, values)
    if clashes := [f"{name}{R2}" for name in runs if f"{name}{R2}" in runs.variables]:
        raise ValueError(
            f"values holds {listed(clashes)}, which is the name of another variable's R² in the "
            "result. Rename it."
        )
    table = np.hstack([array.values.reshape(len(positions), -1) for array in runs.values()])

    # A draw that was kept twice is one run, of twice the weight.
    rows, first, inverse = np.unique(rows[positions], return_index=True, return_inverse=True)
    weights = np.bincount(inverse, normalised(kept[WEIGHT].values.ravel()[positions]))
    inputs = [part for part, _ in spread(parts, MOST_INPUTS, MOST_INPUTS)]
    reader = reader_for(trace, sum(part.width for part in inputs))
    y = table[first].astype(float)
    found = emulate(reader, reader.read(inputs), draws.weights, rows, weights, y, rng)

    result, poor = _labelled(draws, runs, rows, found, rng)
    alike, unseen = _unseen(runs, len(rows))
    _add_error_bars(result, draws, kept, found.error + unseen)
    if poor:
        notes.append(
            f"Emulation does not serve for {listed(poor)}: the fit is poor (leave-one-out R² under "
            f"{GOOD_FIT}), or many runs share one value. Those outputs have the kept runs' own "
            "distribution. If they are smooth, name what they depend on in var_names, or keep more "
            "draws."
        )
    if alike:
        notes.append(
            f"All runs gave the same value for {listed(alike)}, so every draw has it. Another may "
            f"still occur at up to {min(3 / len(rows), 1):.1%} of the draws. If so, emulate what "
            "it is made from, such as the level that must pass a threshold, or keep more draws."
        )
    owners = np.repeat([part.name for part in inputs], [part.width for part in inputs])
    if untried := list(dict.fromkeys(owners[found.untried].tolist())):
        notes.append(
            f"No run shows the effect of {listed(untried)}: some of its elements vary in idata, "
            "and not among the kept draws. The result takes them to have none. Keep more draws, "
            "or if that is so, leave it out of var_names."
        )
    result.attrs["cube_account"] = json.dumps({"runs": len(rows), "fell_back": poor})
    return result


def _labelled(
    draws: _Draws, runs: xr.Dataset, rows: Array, found: Emulated, rng: np.random.Generator
) -> tuple[xr.Dataset, list[str]]:
    """Return the emulated variables, and the labels of the elements that fell back."""
    shape, start, poor = draws.trace.shape, 0, []
    marks = zip(MARKS, (draws.weights, *draws.labels), strict=True)
    result = xr.Dataset(coords=runs.coords).assign_coords(
        {dim: draws.trace.posterior.get_index(dim) for dim in SAMPLE_DIMS}
        | {key: (SAMPLE_DIMS, np.reshape(mark, shape).copy()) for key, mark in marks}
    )
    for name, array in runs.items():
        own = slice(start, start := start + array[0].size)
        values, dims = found.values[:, own].reshape(-1, *array.shape[1:]), array.dims[1:]
        true = values[rows]
        keep_shape(values, true, rng)
        values[rows] = true
        labels = np.array([label for label, _ in element_labels(array[:1], ["draw"])])
        poor += labels[found.fell_back[own]].tolist()
        attrs = array.attrs | {CHECK: _check(labels, true.reshape(len(rows), -1), found, own)}
        dtype = np.result_type(array.dtype, np.int64) if array.dtype.kind in "iu" else array.dtype
        values = values.astype(dtype, copy=False).reshape(*shape, *array.shape[1:])
        result[name] = ((*SAMPLE_DIMS, *dims), values, attrs)
        result.coords[f"{name}{R2}"] = (dims, found.r2[own].reshape(array.shape[1:]))
    return result, poor


def _unseen(runs: xr.Dataset, n: int) -> tuple[list[str], Array]:
    """Return the variables that may hide a rare value, and the error (p,) of unseen events.

    Elements that are fixed while others vary, as the start of a path is, are taken to be so.
    """
    names, errors = [], []
    for name, array in runs.items():
        table = array.values.reshape(len(array), -1)
        fixed, event = (table == table[0]).all(0) & (n > 1), is_event(table)
        errors.append((fixed & event) * unseen_event_error(n))
        names += [str(name)] * bool(fixed.any() if event else fixed.all())
    return names, np.concatenate(errors)


def _check(labels: Array, true: Array, found: Emulated, own: slice) -> str:
    """Return, as JSON, the runs and their predictions for outputs from the worst to the best."""
    r2, runs = found.r2[own], evenly_spaced(len(true), CHECKED_RUNS)
    ranks = np.unique(np.linspace(0, len(r2) - 1, CHECKED_OUTPUTS).round().astype(int))
    return json.dumps([
        {
            "label": labels[j],
            "r2": r2[j],
            "fell_back": bool(found.fell_back[own][j]),
            "true": true[runs, j].tolist(),
            "left_out": found.left_out[:, own][runs, j].tolist(),
        }
        for j in np.argsort(r2)[ranks]
    ])  # fmt: skip


def _add_error_bars(result: xr.Dataset, draws: _Draws, kept: xr.Dataset, error: Array) -> None:
    """The error of a mean is the emulator's, `error`, and the chains' together."""
    source = float(kept.attrs.get("cube_source_ess", np.inf))
    doubted = json.loads(kept.attrs.get("cube_account", "{}")).get("doubted") or not source
    chains = len(set(draws.labels[0].ravel().tolist()))
    live = (draws.weights != 0).reshape(chains if not draws.trace.size % chains else 1, -1)
    start, worth = 0, np.inf
    for name, array in result.items():
        own = slice(start, start := start + array[0, 0].size)
        table = array.values.reshape(draws.trace.size, -1)
        mean, sd, se, r_hat = plain_estimates(table, draws.weights, live)
        with np.errstate(all="ignore"):
            se = np.hypot(np.fmax(se, sd / np.sqrt(source) if doubted else 0), error[own])
            worth = np.fmin.reduce((sd / se) ** 2, initial=worth)
        part = Columns.whole(str(name), array, array.dims[2:])
        attach(result, [part], Estimates(mean, se, r_hat, source), thinned=False)
    result.attrs = {
        "cube_format": FORMAT,
        "cube_method": "emulate",
        "cube_source_ess": float(worth),
    }
