"""`emulate`: from a simulator's runs at the kept draws to its outputs at every draw.

This module matches the caller's labelled objects to one another. The method is in `core/emulation`,
and `_emulated_dataset.py` labels what it returns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..containers._columns import column_names, grids_within, sorted_columns, total_width
from ..containers._failed_runs import absent_note, failed_runs, fill_value_note
from ..containers._format import R2_SUFFIX, WEIGHT
from ..containers._kept_values import absent_draws, read_runs
from ..containers._names import with_original_names
from ..containers._readers import reader_for
from ..containers._weights import account_of, normalised, single_result
from ..core._arrays import Array, Seed
from ..core._checks import generator
from ..core._threads import one_blas_thread
from ..core._warnings import listed, reporting
from ..core.emulation import _emulate
from ._emulated_dataset import emulated_dataset
from ._provenance import WeightedTrace, source_rows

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
    Each output is checked by predicting every run without it. One that fails gets the kept
    runs' own distribution instead.

    Parameters
    ----------
    idata : DataTree, InferenceData or Dataset
        The draws that were thinned, or the result of `reweight` on them, whose weights carry over.
    thinned : DataTree, InferenceData or Dataset
        The result of `thin_cube`.
    values : array_like, DataArray, Dataset or callable
        The function's value at each kept draw, as for `expectation`.
    var_names : str or list of str, optional
        The variables that the values depend on; by default, all.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    xarray.Dataset
        The variables of `values` (``"values"`` for an array) over the chains and draws of `idata`.
        Kept draws hold their true values. Each variable's leave-one-out R² is in the coordinate
        ``<name>_r2``. In ``az.summary``, ``mcse_mean`` includes the emulator's error.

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
    kept = single_result(thinned, "thinned")
    draws = WeightedTrace.read(idata, kept)
    trace = draws.trace
    kept_rows = source_rows(trace, draws.labels, kept)
    _check_same_size(kept, trace.size)
    parts = sorted_columns(trace, trace.select(var_names, account_of(kept).get("carried", ())))
    inputs = [grid.columns for grid in grids_within(parts, MOST_INPUTS, MOST_INPUTS)]

    outputs, positions = read_runs(values, kept)
    _check_names(outputs)

    with reporting() as notes:
        runs = _usable_runs(outputs, positions, kept, kept_rows, notes)
        reader = reader_for(trace, total_width(inputs))
        emulated = _emulate.emulate(reader, reader.read(inputs), draws.weights, runs, rng)
        result = emulated_dataset(draws, kept, outputs, runs.rows, emulated, rng, notes)
        untried = np.array(column_names(inputs))[emulated.untried]
        if len(untried):
            notes.append(
                f"No run shows the effect of {listed(untried)}: some of its elements vary in "
                "idata, and not among the kept draws. The result takes them to have none. Keep "
                "more draws, or if that is so, leave it out of var_names."
            )
        return with_original_names(result)


def _usable_runs(
    outputs: xr.Dataset, positions: Array, kept: xr.Dataset, kept_rows: Array, notes: list[str]
) -> _emulate.Runs:
    """Return the distinct runs that did not fail. They are at these `positions` (n,) in `kept`."""
    left_out = "The fit is to the others, and stands in for them."
    absent = absent_draws(positions, kept)
    if len(absent):
        notes.append(absent_note(absent, kept[WEIGHT].size, left_out))

    tables = [array.values.reshape(len(positions), -1).astype(float) for array in outputs.values()]
    y = np.hstack(tables)
    failed = np.any([failed_runs(table) for table in tables], axis=0)
    if failed.any():
        notes.append(fill_value_note(positions[failed], y[failed], left_out))
        positions = positions[~failed]
        y = y[~failed]

    # A draw that was kept twice is one run, of twice the weight.
    rows, firsts, run_of = np.unique(kept_rows[positions], return_index=True, return_inverse=True)
    weights = np.bincount(run_of, normalised(kept[WEIGHT].values.ravel()[positions]))
    return _emulate.Runs(rows, weights, np.nan_to_num(y[firsts]))  # a masked element is a constant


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
