"""A summary of weighted draws, with the column names, layouts and rounding of the installed ArviZ.

There is one function for ArviZ 1.x and one for 0.x. Each takes the `arguments` of that version's
`az.summary` by name, with their defaults filled in.
"""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from .._upstream import arviz_rounding
from ..containers._containers import SAMPLE_DIMS, labeller
from ..core._checks import check_choice
from ._summary_columns import Request, summary_columns

FORMATS = ("wide", "long", "xarray")
UNROUNDED = ("None", "none")
DECIMALS = {"ess_mean": 0, "r_hat": 2}  # ArviZ's, for these columns
OTHER_DECIMALS = 3  # and in 0.x for the rest

AROUND_MEAN = ["mean", "sd", "lower", "upper"]
AROUND_MEDIAN = ["median", "mad", "lower", "upper"]
# The kept draws are not a chain, so ess_bulk, ess_tail and mcse_sd have no meaning for them.
KINDS_1 = {
    "all": [*AROUND_MEAN, "ess_mean", "r_hat", "mcse_mean"],
    "stats": AROUND_MEAN,
    "diagnostics": ["ess_mean", "r_hat", "mcse_mean"],
    "all_median": [*AROUND_MEDIAN, "r_hat"],
    "stats_median": AROUND_MEDIAN,
    "diagnostics_median": ["r_hat"],
    "mc_diagnostics": ["mcse_mean", "ess_mean"],
}
KINDS_0 = {  # by stat_focus, then kind
    "mean": {
        "all": [*AROUND_MEAN, "mcse_mean", "ess_mean", "r_hat"],
        "stats": AROUND_MEAN,
        "diagnostics": ["mcse_mean", "ess_mean", "r_hat"],
    },
    "median": {"all": [*AROUND_MEDIAN, "r_hat"], "stats": AROUND_MEDIAN, "diagnostics": ["r_hat"]},
}


def arviz_1_table(
    dataset: xr.Dataset,
    arguments: Mapping[str, Any],
    sample_dims: list[Hashable],
    expects_error_bars: bool,
    notes: list[str],
) -> Any:
    """Return the summary as ArviZ 1.x lays it out."""
    kind = arguments["kind"]
    fmt = arguments.get("fmt", "wide")
    interval = arguments["ci_kind"] or az.rcParams["stats.ci_kind"]
    check_choice("ci_kind", interval, ("hdi", "eti"))
    check_choice("kind", kind, list(KINDS_1))
    check_choice("fmt", fmt, FORMATS)
    if "median" in kind:
        interval = "eti"
    probability = _probability("ci_prob", arguments["ci_prob"])

    request = Request(
        KINDS_1[kind], sample_dims, interval, probability, arguments["skipna"], expects_error_bars
    )
    stem = f"{interval}{int(probability * 100)}"
    bounds = {"lower": f"{stem}_lb", "upper": f"{stem}_ub"}
    result = _stacked(_selected(dataset, arguments), request, bounds, "summary", notes)

    round_to = arguments["round_to"]
    digits = az.rcParams["stats.round_to"] if round_to in ("auto", None) else round_to
    if fmt == "xarray":
        if round_to in UNROUNDED:
            return result
        return xr.apply_ufunc(_rounded, result, digits, vectorize=True)
    table = _wide_1(result) if fmt == "wide" else _long(result, "summary")
    if round_to in UNROUNDED:
        return table
    if round_to == "auto":
        return _automatically_rounded(table, digits)
    return table.map(_rounded, digits=digits)


def arviz_0_table(
    dataset: xr.Dataset,
    arguments: Mapping[str, Any],
    sample_dims: list[Hashable],
    expects_error_bars: bool,
    notes: list[str],
) -> Any:
    """Return the summary as ArviZ 0.x lays it out."""
    kind = arguments["kind"]
    focus = arguments["stat_focus"]
    fmt = str(arguments["fmt"]).lower()
    check_choice("kind", kind, list(KINDS_0["mean"]))
    check_choice("stat_focus", focus, list(KINDS_0))
    check_choice("fmt", fmt, FORMATS)
    interval = "hdi" if focus == "mean" else "eti"
    probability = _probability("hdi_prob", arguments["hdi_prob"])

    columns = KINDS_0[focus][kind]
    request = Request(
        columns, sample_dims, interval, probability, arguments["skipna"], expects_error_bars
    )
    tail = (1 - probability) / 2
    bounds = {"lower": f"{interval}_{100 * tail:g}%", "upper": f"{interval}_{100 * (1 - tail):g}%"}
    result = _stacked(_selected(dataset, arguments), request, bounds, "metric", notes)

    table: Any = result.reset_coords(drop=True)
    if fmt == "wide":
        table = _wide_0(table, arguments["labeller"] or labeller())
    elif fmt == "long":
        table = _long(table, "metric")
    round_to = arguments["round_to"]
    if round_to in UNROUNDED or (round_to is None and fmt == "xarray"):
        return table
    if round_to is None:
        round_to = {name: DECIMALS.get(name, OTHER_DECIMALS) for name in table.columns}
    return table.round(round_to)


def _selected(dataset: xr.Dataset, arguments: Mapping[str, Any]) -> xr.Dataset:
    """Apply var_names, filter_vars and coords. ArviZ's public `extract` knows the first two."""
    var_names = arguments["var_names"]
    if var_names is not None:
        var_names = [str(name) for name in ([var_names] if np.isscalar(var_names) else var_names)]
    stand_in = xr.Dataset({name: (SAMPLE_DIMS, [[0]]) for name in dataset.data_vars})
    chosen = az.extract(
        stand_in,
        combined=False,
        keep_dataset=True,
        var_names=var_names,
        filter_vars=arguments["filter_vars"],
    )
    return dataset[list(chosen.data_vars)].sel(arguments["coords"] or {})


def _stacked(
    dataset: xr.Dataset, request: Request, renamed: Mapping[str, str], dim: str, notes: list[str]
) -> xr.Dataset:
    """Return the requested columns along a new dimension, some of them `renamed`."""
    names = [renamed.get(column, column) for column in request.columns]
    return xr.concat(summary_columns(dataset, request, notes), dim).assign_coords({dim: names})


def _wide_1(result: xr.Dataset) -> pd.DataFrame:
    from arviz_base import dataset_to_dataframe

    for dim in list(result.dims):
        index = result.get_index(dim)
        if index.nlevels > 1:  # ArviZ cannot label the rows by a MultiIndex
            result = result.drop_vars([dim, *index.names])
            result = result.assign_coords({dim: list(map(str, index))})
    return dataset_to_dataframe(result.reset_coords(drop=True), sample_dims=["summary"]).T


def _wide_0(result: xr.Dataset, labels: Any) -> pd.DataFrame:
    from arviz.sel_utils import xarray_var_iter

    rows = []
    index = []
    for name, selection, position, values in xarray_var_iter(result, skip_dims={"metric"}):
        rows.append(values)
        index.append(labels.make_label_flat(name, selection, position))
    return pd.DataFrame(rows, index, result["metric"].values.tolist())


def _long(result: xr.Dataset, dim: str) -> pd.DataFrame:
    return result.to_dataframe().reset_index().set_index(dim).rename_axis(None)


def _automatically_rounded(table: pd.DataFrame, digits: int | str) -> pd.DataFrame:
    """Round as ArviZ 1.x does by default. That code is private, so we can do without it."""
    rounding = arviz_rounding()
    if rounding:
        with suppress(AttributeError, TypeError):
            return rounding(table, digits)

    def rounded_column(column: pd.Series) -> pd.Series:
        return column.apply(_rounded, digits=DECIMALS.get(str(column.name), "4g"))

    return table.apply(rounded_column)


def _rounded(value: Any, digits: int | str | None) -> Any:
    """Round to a number of decimals, or with "2g" and the like, of significant digits."""
    if not isinstance(value, float) or digits is None or digits in UNROUNDED:
        return value
    return float(f"{value:.{digits}}") if isinstance(digits, str) else round(value, digits)


def _probability(name: str, value: float | None) -> float:
    value = az.rcParams["stats.ci_prob"] if value is None else value
    if not 0 < value <= 1:
        raise ValueError(f"{name} must be in the interval (0, 1], got {value!r}.")
    return value
