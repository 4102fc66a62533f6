"""The columns of a summary of weighted draws, each as a Dataset of the variables' elements.

The means, sds and intervals are weighted ones. The diagnostics cannot come from the kept draws,
which are no chain. They use what was stored with each variable when it was thinned:

    mcse_mean² = se² + (mean of the kept draws - estimate)²,      ess_mean = (sd / mcse_mean)²,

where the estimate and its standard error se are those of the whole weighted chain.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from ..containers._error_bars import stored_error_bars
from ..containers._units import in_present_units
from ..core._arrays import Array
from ..core._warnings import listed
from ..core.statistics import _weighted as weighted
from ..core.statistics._quantiles import eti, hdi, quantiles
from ._elementwise import by_element, labelled

INTERVALS = {"eti": eti, "hdi": hdi}
NEGATIVE_VARIANCE = (
    "The signed variance of {names} is below zero, so its sd is NaN. Keep more draws, or thin with "
    "weights='positive'."
)
LOST_ERROR_BARS = (
    "mcse_mean, ess_mean and r_hat are NaN for {{names}}: {reason}. Use kind='stats' to leave them "
    "out."
)


@dataclass(frozen=True)
class Request:
    """What a summary is to hold."""

    # Any of mean, sd, median, mad, lower and upper (of the interval), mcse_mean, ess_mean, r_hat.
    columns: Sequence[str]
    sample_dims: Sequence[Hashable]
    interval: str = "eti"  # a key of INTERVALS
    probability: float = 0.89  # in the interval
    skipna: bool = False
    expects_error_bars: bool = False  # as a posterior does, and a group of predictions does not


def summary_columns(dataset: xr.Dataset, request: Request, notes: list[str]) -> list[xr.Dataset]:
    """Return a Dataset for each column of the request."""
    columns = set(request.columns)
    variables = {}
    affected = defaultdict(list)  # message: the variables that it is about
    for name, array in dataset.data_vars.items():
        result = by_element(
            partial(_statistics, request), array, request.sample_dims, request.skipna
        )
        statistics = result.statistics
        with np.errstate(all="ignore"):
            sd = np.sqrt(statistics["variance"])
            stored = stored_error_bars(in_present_units(array), result.dims, statistics["mean"], sd)
            mcse = stored.error_of(statistics["mean"])
            statistics.update(sd=sd, mcse_mean=mcse, ess_mean=(sd / mcse) ** 2, r_hat=stored.r_hat)
        variables[name] = result

        if (statistics["variance"] < 0).any() and columns & {"sd", "ess_mean"}:
            affected[NEGATIVE_VARIANCE].append(name)
        if stored.why_lost and request.expects_error_bars and columns & {"r_hat", "mcse_mean"}:
            affected[LOST_ERROR_BARS.format(reason=stored.why_lost)].append(name)

    notes += [message.format(names=listed(names)) for message, names in affected.items()]
    return [labelled(variables, column, dataset, request.sample_dims) for column in request.columns]


def _statistics(request: Request, x: Array, w: Array) -> dict[str, Array]:
    """Return what the request needs of values x (p, n) under weights w (p, n). Sorting is slow."""
    statistics = {"mean": weighted.mean(x, w), "variance": weighted.variance(x, w)}
    if "median" in request.columns:
        (median,) = quantiles(x, w, [0.5])
        (mad,) = quantiles(np.abs(x - median[:, None]), w, [0.5])
        statistics.update(median=median, mad=mad)
    if "lower" in request.columns:
        lower, upper = INTERVALS[request.interval](x, w, request.probability)
        statistics.update(lower=lower, upper=upper)
    return statistics
