"""`summary`: decide whether a call of ArviZ's summary holds weights, and what it asks of them."""

import inspect
from collections.abc import Callable, Hashable, Sized
from os import PathLike
from typing import Any

import arviz as az
import pandas as pd
import xarray as xr

from ..containers._containers import ARVIZ_1, groups_of
from ..containers._exports import ORIGINAL
from ..containers._format import DRAW_COORDS, WEIGHT, draw_dims
from ..containers._weights import lost_its_weights, weighted_group
from ..containers.tables._results import is_table_result
from ..containers.tables._table import Table
from ..core._warnings import reporting, warn
from ._summary_tables import arviz_0_table, arviz_1_table

# The arguments that mean something for weighted draws.
HONOURED = {"data", "var_names", "filter_vars", "group", "coords", "kind", "fmt", "round_to"}
if ARVIZ_1:
    HONOURED |= {"skipna", "sample_dims", "ci_prob", "ci_kind"}
else:
    HONOURED |= {"skipna", "hdi_prob", "stat_focus", "labeller"}

UNWEIGHTED = (
    f"These draws have lost their weights, the coordinate {WEIGHT!r}, as when two results are "
    "subtracted. The summary is unweighted, and counts any burn-in. Summarise each result as it "
    "was made, or combine the results of thin_cube with its default weights."
)


def summary(data: Any, *args: Any, **kwargs: Any) -> Any:
    """Return ``az.summary``, weighted if the draws are. Anything else goes to ArviZ untouched.

    Parameters
    ----------
    data : DataTree, InferenceData, Dataset or DataFrame
        The draws.
    *args, **kwargs
        As in the installed ArviZ. One that cannot be honoured with weights is an error.

    Returns
    -------
    pandas.DataFrame or xarray.Dataset

    Notes
    -----
    The kept draws are not a chain, so their diagnostics differ from ArviZ's. ``mcse_mean`` is the
    error of the chains and of the thinning together, ``ess_mean`` is the number of independent
    draws that it implies, and ``r_hat`` [1]_ is that of the source chains.

    References
    ----------
    .. [1] Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Rank-normalization, folding,
       and localization, Bayesian Analysis 16, 667-718.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(5, 1, size=(4, 1000))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> weighted = pymc_cubethin.reweight(posterior, scores={"x": 5 - x})
    >>> print(pymc_cubethin.summary(weighted, round_to=2).loc["x", "mean"])
    5.0
    """
    if isinstance(data, pd.DataFrame) and not is_table_result(data):
        data = Table.read(data, "data").without_padding()
    return weighted_or_plain(arviz_summary(), data, *args, **kwargs)


def arviz_summary() -> Callable[..., Any]:
    """Return ArviZ's own summary, whether or not importing this package has wrapped it yet."""
    return getattr(az.summary, ORIGINAL, az.summary)


def weighted_or_plain(plain: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Summarise weighted draws here, and hand anything else to ArviZ's `plain` summary."""
    signature = inspect.signature(plain)
    try:
        bound = signature.bind(*args, **kwargs)
    except TypeError:
        return plain(*args, **kwargs)  # which raises with its own message
    passed = dict(bound.arguments)
    bound.apply_defaults()
    arguments = bound.arguments

    data = _as_container(arguments["data"])
    group = arguments["group"] or _default_group(data)
    dataset = weighted_group(data, group)
    if dataset is None:
        if lost_its_weights(data):
            warn([UNWEIGHTED])
        return plain(*args, **kwargs)

    for name, value in passed.items():
        if name not in HONOURED and not _asks_nothing(value, signature.parameters[name].default):
            raise ValueError(
                f"summary cannot honour {name}= with weighted draws. Leave it out, and use "
                "pymc_cubethin.expectation for the mean of any function of the draws."
            )
    sample_dims = _sample_dims(dataset, arguments.get("sample_dims"))
    expects_error_bars = "cube_format" in dataset.attrs or group == "posterior"
    table = arviz_1_table if ARVIZ_1 else arviz_0_table
    with reporting() as notes:
        return table(dataset, arguments, sample_dims, expects_error_bars, notes)


def _as_container(data: Any) -> Any:
    """Convert, the way ArviZ would, a dict or a path that may hold weights."""
    if isinstance(data, dict):
        if any(WEIGHT in getattr(value, "coords", ()) for value in data.values()):
            return xr.Dataset(data)
        if WEIGHT in data:
            return az.convert_to_dataset(data)
    if isinstance(data, str | PathLike) and not str(data).endswith(".csv"):
        convert = az.convert_to_datatree if ARVIZ_1 else az.convert_to_inference_data
        return convert(str(data))
    return data


def _default_group(data: Any) -> str:
    """Return the group that ArviZ 0.x takes if none is named."""
    groups = list(groups_of(data) or ["posterior"])
    return next((name for name in ("posterior", "prior") if name in groups), groups[0])


def _asks_nothing(value: Any, default: Any) -> bool:
    if isinstance(value, Sized) and not isinstance(value, str):
        return not len(value)
    return bool(value == default)


def _sample_dims(dataset: xr.Dataset, asked: Any) -> list[Hashable]:
    """Return the dimensions to reduce: the weights', and those along which results are stacked."""
    of_weights = draw_dims(dataset[WEIGHT])
    if not of_weights:
        raise ValueError("A single draw has no summary. Select draws with a list or a slice.")
    if asked is None:
        return of_weights
    asked = [asked] if isinstance(asked, str) else list(asked)
    allowed = {dim for name in DRAW_COORDS if name in dataset.coords for dim in dataset[name].dims}
    if not set(of_weights) <= set(asked) <= allowed:
        raise ValueError(
            f"summary cannot honour sample_dims={asked!r}: the weights are over {of_weights}. "
            "Leave it out."
        )
    return asked
