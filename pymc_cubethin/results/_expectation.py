"""`expectation`: the weighted mean of anything computed from the kept draws."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..containers._containers import groups_of
from ..containers._error_bars import stored_error_bars
from ..containers._failed_runs import absent_note, failures_in
from ..containers._format import UNNAMED, WEIGHT, draw_dims
from ..containers._kept_values import KeptValues, absent_draws, read_values
from ..containers._labelled_runs import is_tabular
from ..containers._names import with_original_names
from ..containers._units import in_present_units
from ..containers._weights import recorded_worth
from ..core._arrays import Array
from ..core._warnings import listed, reporting
from ..core.statistics import _weighted as weighted
from ._derived_outputs import notes_on_derived_outputs, runs_among, unexplained_miss
from ._elementwise import ByElement, by_element, labelled
from ._records import recorded_posterior


class Expectation(NamedTuple):
    """A weighted mean and its standard error, each shaped and labelled like one draw."""

    mean: Any
    se: Any


def expectation(thinned: Any, values: Any) -> Expectation:
    """Return the weighted mean of anything computed from the kept draws, and its error.

    Parameters
    ----------
    thinned : DataTree, InferenceData, Dataset or DataFrame
        The result of `thin_cube` or `reweight`.
    values : array_like, DataFrame, Series, list of dict, DataArray, Dataset, str or callable
        One value for each kept draw: an array of shape (M, ...) or (1, M, ...), the name of a
        variable, or a function of the kept draws. Values with labels, such as a table's index, are
        matched by those, in any order.

    Returns
    -------
    mean, se : ndarray, Series, DataArray or Dataset
        A named tuple. Each is shaped and labelled like one draw of `values`. Where `thinned` is no
        table, a DataFrame that follows its draws counts as an array.

    Notes
    -----
    With weights w, the mean is ``Σ w f``, and ``se² = Σ w² (f - mean)² + var(f) / ESS``, where ESS
    is the effective sample size of the source chains. That is the error of M independent draws from
    those chains. It is conservative, as it takes no credit for the balancing, and it covers a
    simulator's own noise too. But it is too small if the mean hangs on a tail that no draw entered.

    After `emulate`, an output has its error in ``az.summary``. A function of outputs gets the
    lowest ESS among them, in which emulation counts for at least as much as its runs. Where the
    runs' own mean differs from it by more than chance, the excess is added.

    M draws may miss an event of chance 3 / M, by the rule of three [1]_. So two errors of a smaller
    chance reach that far, also after `emulate`. To be known for an event, it must be given as
    booleans, or as 0 and 1.

    References
    ----------
    .. [1] Hanley and Lippman-Hand (1983), If nothing goes wrong, is everything all right?,
       JAMA 249, 1743-1745.

    Examples
    --------
    >>> import xarray as xr
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(size=(4, 1000))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> thinned = pymc_cubethin.thin_cube(posterior, scores={"x": -x}, random_seed=1)
    >>> mean, se = pymc_cubethin.expectation(thinned, thinned["x"] ** 2)
    >>> print(f"{mean:.1f} ± {se:.1f}")
    1.0 ± 0.1
    """
    with reporting() as notes:
        posterior = recorded_posterior(thinned, "thinned", notes)
        source_ess = float(posterior.attrs.get("cube_source_ess", np.inf))
        read = read_values(values, thinned, posterior, notes)
        sample_dims = draw_dims(read.dataset[WEIGHT])
        n_runs = recorded_worth(posterior)
        was_run = runs_among(read, posterior)

        variables = {}
        for name, array in read.dataset.data_vars.items():
            array = array.compute()
            statistics = partial(
                _mean_and_error, source_ess, n_runs, weighted.is_event(array.values)
            )
            variables[name] = by_element(statistics, array, sample_dims, skipna=False)
            if posterior.attrs.get("cube_method") == "emulate":
                variables[name].statistics["se"] = _emulated_error(array, was_run, variables[name])
        mean = labelled(variables, "mean", read.dataset, sample_dims)
        se = labelled(variables, "se", read.dataset, sample_dims)
        notes += notes_on_runs(read, posterior, "mean")
        notes += notes_on_gaps(read, mean, "mean")
        notes += notes_on_derived_outputs(read, posterior)
        return Expectation(_in_form_of(read, mean), _in_form_of(read, se))


def notes_on_runs(read: KeptValues, posterior: xr.Dataset, statistic: str) -> list[str]:
    """Return the warnings for runs that are absent, or that hold a fill value."""
    if posterior.attrs.get("cube_method") == "emulate":  # then the values are no runs
        return []
    positions = read.positions.values.ravel()
    notes = []
    absent = absent_draws(positions, posterior)
    if len(absent):
        consequence = f"The {statistic} is over the others."
        notes.append(absent_note(read.names[absent], posterior[WEIGHT].size, consequence))

    failures = failures_in(read.dataset, read.positions.dims)
    if failures:
        notes.append(failures.note(read.names[positions], f"The {statistic} counts it."))
    return notes


def notes_on_gaps(read: KeptValues, found: xr.Dataset, statistic: str) -> list[str]:
    """Explain a NaN in the statistic that was `found`, unless it is a mask: NaN at every draw."""
    has_weight = read.dataset[WEIGHT] != 0
    with_gaps = []
    for name, array in read.dataset.items():
        if found[name].isnull().any():
            is_mask = (array.isnull() | ~has_weight).all(read.positions.dims)
            has_gap = (array.isnull() & has_weight).any(read.positions.dims)
            if (has_gap & ~is_mask).any():
                with_gaps.append(name)
    if not with_gaps:
        return []
    return [
        f"{listed(with_gaps)} is NaN at some draws, so its {statistic} is NaN. If those runs "
        "failed, make them again. If NaN stands for something, such as never, give it a number."
    ]


def _mean_and_error(
    source_ess: float, n_runs: float, is_event: bool, x: Array, w: Array
) -> dict[str, Array]:
    mean = weighted.mean(x, w)
    se = weighted.unbalanced_error(x, w, source_ess)
    if is_event:
        independent_draws = max(min(x.shape[1], n_runs, source_ess), weighted.RULE_OF_THREE)
        se = np.maximum(se, weighted.least_event_error(mean, independent_draws))
    return {"mean": mean, "se": se, "sd": np.sqrt(weighted.variance(x, w))}


def _emulated_error(array: xr.DataArray, was_run: xr.Variable, found: ByElement) -> Array:
    """Return the error of an output as in ``az.summary``, or of a function as the runs allow."""
    mean, se, sd = (found.statistics[key] for key in ("mean", "se", "sd"))
    of_output = stored_error_bars(in_present_units(array), found.dims, mean, sd).error_of(mean)
    with np.errstate(invalid="ignore"):
        of_function = np.hypot(se, unexplained_miss(array, was_run, mean, sd))
    return np.where(np.isnan(of_output) | (sd == 0), of_function, of_output)


def _in_form_of(read: KeptValues, statistic: xr.Dataset) -> Any:
    """Return a statistic as the kind of object that the values were."""
    values = read.as_given
    arrays = list(statistic.data_vars.values())
    if isinstance(values, xr.DataArray):
        return arrays[0].rename(values.name)
    if read.array_shape is not None:
        return np.reshape(arrays, read.array_shape)[()]
    if isinstance(values, pd.Series):
        return arrays[0].values[()]
    if is_tabular(values) and not statistic.dims:
        named = with_original_names(statistic)
        return pd.Series({name: array.item() for name, array in named.items()})
    if isinstance(values, dict) or is_tabular(values) or groups_of(values) is not None:
        return with_original_names(statistic)
    return statistic[UNNAMED].values[()]
