"""`expectation`: the weighted mean of anything computed from the kept draws."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..containers._containers import groups_of
from ..containers._failed_runs import absent_note, failed_runs, fill_value_note
from ..containers._format import WEIGHT, draw_dims
from ..containers._kept_values import UNNAMED, absent_draws, evaluated, with_positions, with_weights
from ..containers._names import with_original_names
from ..containers._weights import weighted_posterior
from ..core._arrays import Array
from ..core._warnings import warn
from ..core.statistics import _weighted as weighted
from ._elementwise import by_element, labelled


class Expectation(NamedTuple):
    """A weighted mean and its standard error, each shaped and labelled like one draw."""

    mean: Any
    se: Any


def expectation(thinned: Any, values: Any) -> Expectation:
    """Return the weighted mean of anything computed from the kept draws, and its error.

    Parameters
    ----------
    thinned : DataTree, InferenceData or Dataset
        The result of `thin_cube` or `reweight`.
    values : array_like, DataArray, Dataset or callable
        One value for each kept draw: an array of shape (M, ...) or (1, M, ...), labelled
        data over the kept draws, or a function of the posterior that returns either.

    Returns
    -------
    mean, se : ndarray, DataArray or Dataset
        A named tuple. Each is shaped and labelled like one draw of `values`.

    Notes
    -----
    With weights w, the mean is ``Σ w f``, and ``se² = Σ w² (f - mean)² + var(f) / ESS``, where ESS
    is the effective sample size of the source chains. That is the error of M independent draws from
    those chains. It is conservative, as it takes no credit for the balancing, and it covers a
    simulator's own noise too.

    An event that no kept draw shows gets the error 1.5 / M, by the rule of three [1]_. It must be
    given as booleans, or as 0 and 1, to be known for an event.

    References
    ----------
    .. [1] Hanley and Lippman-Hand (1983), If nothing goes wrong, is everything all right?,
       JAMA 249, 1743-1745.

    Examples
    --------
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(size=(4, 1000))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> thinned = pymc_cubethin.thin_cube(posterior, scores={"x": -x}, random_seed=1)
    >>> mean, se = pymc_cubethin.expectation(thinned, thinned["x"] ** 2)
    >>> print(f"{mean:.1f} ± {se:.1f}")
    1.0 ± 0.1
    """
    posterior = weighted_posterior(thinned, "thinned")
    source_ess = float(posterior.attrs.get("cube_source_ess", np.inf))
    values = evaluated(values, posterior)
    dataset = with_weights(values, posterior)
    sample_dims = draw_dims(dataset[WEIGHT])

    variables = {}
    for name, array in dataset.data_vars.items():
        array = array.compute()
        statistics = partial(_mean_and_error, source_ess, weighted.is_event(array.values))
        variables[name] = by_element(statistics, array, sample_dims, skipna=False)
    mean = labelled(variables, "mean", dataset, sample_dims)
    se = labelled(variables, "se", dataset, sample_dims)
    warn(_notes_on_runs(values, posterior))
    return Expectation(_in_form_of(values, mean), _in_form_of(values, se))


def _notes_on_runs(values: Any, posterior: xr.Dataset) -> list[str]:
    """Return the warnings for runs that are absent, or that hold a fill value."""
    dataset = with_positions(values, posterior)
    dims = dataset[WEIGHT].dims
    positions = dataset[WEIGHT].values.ravel()
    notes = []
    absent = absent_draws(positions, posterior)
    if len(absent):
        notes.append(absent_note(absent, posterior[WEIGHT].size, "The mean is over the others."))

    for array in dataset.data_vars.values():
        if set(dims) <= set(array.dims):
            y = array.transpose(*dims, ...).values.reshape(len(positions), -1).astype(float)
            failed = failed_runs(y)
            if failed.any():
                notes.append(fill_value_note(positions[failed], y[failed], "The mean counts it."))
    return notes


def _mean_and_error(source_ess: float, is_event: bool, x: Array, w: Array) -> dict[str, Array]:
    se = weighted.unbalanced_error(x, w, source_ess)
    if is_event:
        independent_draws = min(x.shape[1], max(source_ess, 1))
        constant = (x == x[:, :1]).all(axis=1)
        se = np.where(constant, weighted.unseen_event_error(independent_draws), se)
    return {"mean": weighted.mean(x, w), "se": se}


def _in_form_of(values: Any, statistic: xr.Dataset) -> Any:
    """Return a statistic as the kind of object that the values were."""
    if isinstance(values, xr.DataArray):
        (array,) = statistic.data_vars.values()
        return array.rename(values.name)
    if isinstance(values, dict) or groups_of(values) is not None:
        return with_original_names(statistic)
    return statistic[UNNAMED].values[()]
