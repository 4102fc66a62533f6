"""`quantile`: weighted quantiles of any result, with their standard errors."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..containers._containers import groups_of
from ..containers._format import (
    UNNAMED,
    WEIGHT,
    draw_dims,
)
from ..containers._kept_values import KeptValues, read_values
from ..containers._labelled_runs import is_tabular
from ..containers._names import with_original_names
from ..containers._trace import pick_names
from ..containers._weights import account_of
from ..core._checks import is_real, real_array
from ..core._threads import one_blas_thread
from ..core._warnings import listed, reporting
from ..core.statistics._weighted import ROUNDING
from ._derived_outputs import notes_on_derived_outputs
from ._elementwise import ByElement, labelled
from ._expectation import notes_on_gaps, notes_on_runs
from ._quantile_errors import error_parts
from ._records import recorded_posterior

DIM = "quantile"


class Quantile(NamedTuple):
    """Weighted quantiles and their standard errors, each with a first dimension "quantile"."""

    value: Any
    se: Any


@one_blas_thread()
def quantile(result: Any, values: Any, q: float | Sequence[float]) -> Quantile:
    """Return weighted quantiles, such as the edges of a band, and their standard errors.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataFrame
        The result of `emulate`, `thin_cube` or `reweight`.
    values : str, list of str, None, or anything that `expectation` takes
        The names of some variables of `result`, None for all, or one value for each of its draws.
    q : float or list of float
        The levels, between 0 and 1.

    Returns
    -------
    value, se : DataArray or Dataset
        A named tuple. Each has a dimension ``"quantile"``, and those of one draw of `values`.

    Notes
    -----
    The error of the chains is Woodruff's [1]_: that of the CDF, ``√(q (1 - q) / ESS)``, mapped
    through the quantile function. Thinning adds a second part in squares, with Kish's size
    ``1 / Σ w²`` in place of ESS. That takes no credit for the balancing.

    After `emulate`, the second part is the emulator's instead: the standard error of the mean
    leave-one-out residual among the runs near that quantile. `describe` shows which part is the
    larger. A function of emulated variables has no residuals, so it gets the wider error of the
    runs alone. To narrow that, emulate the function itself.

    References
    ----------
    .. [1] Woodruff (1952), Confidence intervals for medians and other position measures, Journal
       of the American Statistical Association 47, 635-646.

    Examples
    --------
    >>> import xarray as xr
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(size=(4, 1000))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> thinned = pymc_cubethin.thin_cube(posterior, M=50, random_seed=1)
    >>> band = pymc_cubethin.emulate(posterior, thinned, np.exp(thinned["x"]), random_seed=1)
    >>> value, se = quantile(band, "x", [0.055, 0.945])
    >>> bool((abs(value - np.exp([-1.598, 1.598])) < 2 * se).all())
    True
    """
    with reporting() as notes:
        read, value, se = quantile_datasets(result, values, q, notes)
        return Quantile(_in_form_of(read, value), _in_form_of(read, se))


def quantile_datasets(
    result: Any, values: Any, q: Any, notes: list[str], var_names: Any = None
) -> tuple[KeptValues, xr.Dataset, xr.Dataset]:
    """Return the values as read, their quantiles and the standard errors."""
    levels = _checked_levels(q)
    posterior = recorded_posterior(result, "result", notes)
    if values is None and isinstance(result, xr.DataArray):
        (values,) = posterior.values()
    elif values is None:
        values = posterior[emulated_variables(posterior)]
    read = read_values(values, result, posterior, notes)
    if var_names is not None:
        chosen = pick_names(var_names, list(map(str, read.dataset.data_vars)))
        read = read._replace(
            dataset=read.dataset[[name for name in read.dataset if name in chosen]]
        )
    if DIM in read.dataset.variables or DIM in read.dataset.dims:
        raise ValueError(f"values already has something named {DIM!r}. Rename it.")

    n = np.count_nonzero(read.dataset[WEIGHT])
    too_far = [level for level in levels if min(level, 1 - level) * n < 1 - ROUNDING]
    if too_far:
        notes.append(
            f"{n} draws cannot show the quantiles {listed(too_far)}, so se is infinite there. Use "
            "emulate, or keep more draws."
        )

    variables = {}
    for name, array in read.dataset.data_vars.items():
        parts = error_parts(array.compute(), posterior, levels)
        error = np.hypot(parts.of_runs, parts.of_chains)
        error[np.isin(levels, too_far)] = np.inf
        error[np.isnan(parts.value)] = np.nan
        variables[name] = ByElement([DIM, *parts.dims], {"value": parts.value, "se": error})
    notes += notes_on_runs(read, posterior, "quantile")
    notes += notes_on_derived_outputs(read, posterior)

    sample_dims = draw_dims(read.dataset[WEIGHT])
    value, se = (
        labelled(variables, key, read.dataset, sample_dims).assign_coords({DIM: levels})
        for key in ("value", "se")
    )
    notes += notes_on_gaps(read, value, "quantile")
    return read, value, se


def emulated_variables(result: xr.Dataset) -> list[Hashable]:
    """Return the variables of a result that hold numbers for each draw, and copy no others."""
    is_doubled = account_of(result).get("holds_columns_twice") and len(result.data_vars) > 1
    return [
        name
        for name, array in result.items()
        if WEIGHT in array.coords and is_real(array) and not (is_doubled and name == UNNAMED)
    ]


def _checked_levels(q: Any) -> list[float]:
    levels = np.atleast_1d(real_array("q", q))
    if levels.ndim > 1 or not levels.size or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(
            f"q must be one or more levels above 0 and below 1, got {q!r}. Divide percentages by "
            "100."
        )
    return list(levels.tolist())


def _in_form_of(read: KeptValues, statistic: xr.Dataset) -> Any:
    """Return a Dataset if the values had several names, and otherwise a DataArray."""
    values = read.as_given
    is_single = isinstance(values, xr.DataArray | pd.Series)
    has_names = isinstance(values, dict) or is_tabular(values) or groups_of(values) is not None
    if has_names and not is_single:
        return with_original_names(statistic)
    (array,) = statistic.data_vars.values()
    return array.rename(values.name if is_single else None)
