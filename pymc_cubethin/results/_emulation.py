"""`emulate`: from a simulator's runs at the kept draws to its outputs at every draw.

This module matches the caller's labelled objects to one another. The method is in `core/emulation`,
and `_emulated_dataset.py` labels what it returns.
"""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..containers._columns import column_names, grids_within, sorted_columns, total_width
from ..containers._containers import SAMPLE_DIMS, groups_of
from ..containers._draw_labels import KnownDraws
from ..containers._failed_runs import absent_note, failures_in
from ..containers._fingerprints import check_fingerprints
from ..containers._format import FINGERPRINT, R2_SUFFIX, WEIGHT
from ..containers._kept_values import (
    Runs,
    absent_draws,
    as_labelled,
    checked_outputs,
    finished_runs,
    read_runs,
)
from ..containers._labelled_runs import is_tabular
from ..containers._names import with_original_names
from ..containers._readers import reader_for
from ..containers._taking import take_draws
from ..containers._weights import account_of, normalised, single_result, weighted_group
from ..containers.tables._cells import SampleColumns
from ..containers.tables._results import check_order
from ..containers.tables._table import Table
from ..core._arrays import Array, Seed
from ..core._checks import generator
from ..core._threads import one_blas_thread
from ..core._warnings import listed, reporting
from ..core.emulation import _emulate
from ._description import WHO_USES_WEIGHTS
from ._emulated_dataset import emulated_dataset
from ._fit_checks import notes_on_coverage, notes_on_labels
from ._provenance import WeightedTrace, source_rows
from ._run_checks import (
    COUNTED_EQUALLY,
    notes_on_balance,
    notes_on_changed_inputs,
    notes_on_lost_weights,
)

MOST_INPUTS = 2048  # elements of the posterior; forward selection looks at each for every output


@one_blas_thread()
def emulate(
    idata: Any,
    thinned: Any,
    values: Any,
    *,
    var_names: str | Sequence[str] | None = None,
    random_seed: Seed = None,
) -> xr.Dataset:
    """Learn a costly function from its runs on the kept draws, and read it off at every draw.

    For a smooth function, the intervals of the result are nearly those of running every draw.
    Each output is checked by predicting every run without it. The less of it that explains, the
    more the output falls back on the runs' own distribution.

    Parameters
    ----------
    idata : DataTree, InferenceData, Dataset or DataFrame
        The draws that were thinned, or the result of `reweight` on them, whose weights carry over.
    thinned : DataTree, InferenceData, Dataset, DataFrame or None
        The result of `thin_cube`. With None, the runs may be of any draws, and need labels.
    values : array_like, DataFrame, Series, list of dict, DataArray, Dataset or callable
        The function's value at each kept draw, as for `expectation`, or the result of `run_each`.
    var_names : str or list of str, optional
        The variables that the values depend on; by default, all.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    xarray.Dataset
        The variables or columns of `values` (``"values"`` for an array) over the chains and draws
        of `idata`; for a table that names none, one chain in its order. Kept draws hold their true
        values. Each variable's leave-one-out R² is in the coordinate ``<name>_r2``. The error bars
        of `quantile` and ``az.summary`` include the emulator's error.

    Warns
    -----
    CubeThinWarning
        Naming the outputs that fell back on the kept runs, and whatever is the same in all runs.

    Notes
    -----
    Each output is regressed on the draws by a blend of Gaussian processes [1]_. A fit is too narrow
    by its residuals, so every draw also gets the leave-one-out residuals of one run. Outputs keep
    what all runs had: their sign, a cap, whole values, and an order or a total along a dimension.

    References
    ----------
    .. [1] Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, MIT Press.

    Examples
    --------
    >>> import xarray as xr
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(size=(4, 1000))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> thinned = pymc_cubethin.thin_cube(posterior, M=50, random_seed=1)
    >>> runs = np.exp(thinned["x"]).rename("y")  # imagine 50 costly runs
    >>> band = emulate(posterior, thinned, runs, random_seed=1)
    >>> band["y"].shape, bool(np.allclose(band["y"], np.exp(x), rtol=1e-3))
    ((4, 1000), True)
    """
    rng = generator(random_seed)
    kept = None if thinned is None else single_result(thinned, "thinned")

    with reporting() as notes:
        draws = WeightedTrace.read(idata, kept, notes)
        trace = draws.trace
        carried = account_of(draws.record).get("carried", ())
        names = trace.select(var_names, carried)
        parts = sorted_columns(trace, names)
        inputs = [grid.columns for grid in grids_within(parts, MOST_INPUTS, MOST_INPUTS)]

        if kept is None:
            given, rows = _runs_of_any_draws(values, draws, notes)
        else:
            rows = source_rows(trace, draws.labels, thinned, kept)
            _check_same_size(kept, trace.size)
            check_order(trace.table, thinned)
            notes += notes_on_changed_inputs(trace, kept, rows, names)
            given = read_runs(values, thinned, kept, notes)
        _check_names(given.outputs)
        runs = _usable_runs(given, rows, kept, notes)

        reader = reader_for(trace, total_width(inputs))
        distinct = _without_repeats(runs, reader.read_rows(inputs, runs.rows))
        emulated = _emulate.emulate(reader, reader.read(inputs), draws.weights, distinct, rng)
        emulated.values[runs.rows] = runs.y
        result = emulated_dataset(draws, given, distinct.rows, emulated, rng, notes)

        notes += notes_on_coverage(emulated, np.array(column_names(inputs)))
        notes += notes_on_lost_weights(values, draws, idata)
        notes += notes_on_labels(trace.table, distinct, emulated)
        # The next two are no faults, so no warnings. Python shows them unless logging is set up.
        if draws.sample_weights:
            logging.getLogger("pymc_cubethin").warning(WHO_USES_WEIGHTS)
        lost_its_attributes = kept is not None and "cube_burn_in" not in kept.attrs
        if lost_its_attributes and weighted_group(idata, "posterior") is None:
            logging.getLogger("pymc_cubethin").warning(COUNTED_EQUALLY)
            notes += notes_on_balance(reader, inputs, draws, runs)
        return with_original_names(_in_table_order(result, trace.table))


def _runs_of_any_draws(values: Any, draws: WeightedTrace, notes: list[str]) -> tuple[Runs, Array]:
    """Return runs that are matched to all the draws, and the row in the trace of each of those."""
    values = as_labelled(values)
    if not is_tabular(values) and groups_of(values) is None:
        raise TypeError(
            "With thinned=None, values must say which draw each run is of: pass a DataFrame with "
            f"the draws' index, or an xarray object with their labels. Got {type(values).__name__}."
        )
    trace = draws.trace
    known = KnownDraws.all(trace, draws.labels)
    rows = trace.table.rows if trace.table else np.arange(trace.size)
    outputs, positions, _ = finished_runs(values, known, notes)

    by_row = np.argsort(rows[positions])
    outputs = outputs.isel(draw=by_row)
    positions = positions[by_row]
    if FINGERPRINT in outputs.coords:
        parameters = take_draws(trace.posterior, rows[positions]).isel(chain=0)
        check_fingerprints(outputs, parameters, known.names[positions], "values")
    outputs = checked_outputs(outputs, ["draw"], known.names[positions])
    return Runs(outputs, positions, known.names, array_shape=None), rows


def _usable_runs(
    given: Runs, rows: Array, kept: xr.Dataset | None, notes: list[str]
) -> _emulate.Runs:
    """Return the distinct runs that did not fail. Their positions are among these `rows`."""
    left_out = "The fit is to the others, and stands in for them."
    positions = given.positions
    absent = np.arange(0) if kept is None else absent_draws(positions, kept)
    if len(absent):
        notes.append(absent_note(given.names[absent], len(rows), left_out))

    tables = [a.values.reshape(len(positions), -1).astype(float) for a in given.outputs.values()]
    y = np.hstack(tables)
    failures = failures_in(given.outputs, ["draw"])
    if failures:
        notes.append(failures.note(given.names[positions], left_out))
        positions = positions[~failures.runs]
        y = y[~failures.runs]

    # A draw that was kept twice is one run, of twice the weight.
    run_rows, firsts, run_of = np.unique(rows[positions], return_index=True, return_inverse=True)
    weights = None
    if kept is not None:
        weights = np.bincount(run_of, normalised(kept[WEIGHT].values.ravel()[positions]))
    return _emulate.Runs(run_rows, weights, np.nan_to_num(y[firsts]))  # a masked cell is a constant


def _without_repeats(runs: _emulate.Runs, x: Array) -> _emulate.Runs:
    """Merge the runs that have the same inputs x (n, d) and outputs, as after a rejected proposal.

    Each would vouch for the other in a leave-one-out check, and two at an extreme look like a cap.
    """
    table = np.nan_to_num(np.hstack([x, runs.y]))
    _, firsts, copy_of = np.unique(table, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    weights = None if runs.weights is None else np.bincount(copy_of.ravel(), runs.weights)[order]
    return _emulate.Runs(runs.rows[firsts[order]], weights, runs.y[firsts[order]])


def _in_table_order(result: xr.Dataset, table: Table | None) -> xr.Dataset:
    """Return the result as one chain in a table's order, if that names no chains or draws."""
    if table is None or SampleColumns.of(table.labels).present:
        return result
    positions = np.divmod(table.rows[None], table.positions.shape[1])
    indexers = {
        dim: xr.Variable(SAMPLE_DIMS, k) for dim, k in zip(SAMPLE_DIMS, positions, strict=True)
    }
    in_order = result.drop_vars(SAMPLE_DIMS).isel(indexers)
    return in_order.assign_coords(chain=[0], draw=np.arange(len(table.rows)))


def _check_same_size(kept: xr.Dataset, size: int) -> None:
    source_size = kept.attrs.get("cube_source_draws", size)
    if source_size != size:
        raise ValueError(
            f"thinned was not made from this idata: it came from {source_size} draws, and idata "
            f"has {size}. Pass the very draws that were thinned."
        )


def _check_names(outputs: xr.Dataset) -> None:
    r2_names = (f"{name}{R2_SUFFIX}" for name in outputs)
    clashes = [name for name in r2_names if name in outputs.variables]
    if clashes:
        raise ValueError(
            f"values holds {listed(clashes)}, which is the name of another variable's R² in the "
            "result. Rename it."
        )
