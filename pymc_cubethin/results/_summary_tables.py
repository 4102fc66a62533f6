"""ArviZ's summary for weighted draws, in the installed version's own columns and formats."""

from contextlib import suppress
from typing import Any

import arviz as az
import pandas as pd
import xarray as xr

from .._upstream import arviz_rounding
from ..containers._containers import ARVIZ_1, labeller
from ..containers._trace import SAMPLE_DIMS
from ..core._options import choice
from ._statistics import summarise

FORMATS = ("wide", "long", "xarray")
UNROUNDED = ("None", "none")
DECIMALS = {"ess_mean": 0, "r_hat": 2}
MEAN, MEDIAN = ["mean", "sd", "lower", "upper"], ["median", "mad", "lower", "upper"]
# The kept draws are not a chain, so ess_bulk, ess_tail and mcse_sd have no meaning for them.
KINDS_1 = {
    "all": [*MEAN, "ess_mean", "r_hat", "mcse_mean"],
    "stats": MEAN,
    "diagnostics": ["ess_mean", "r_hat", "mcse_mean"],
    "all_median": [*MEDIAN, "r_hat"],
    "stats_median": MEDIAN,
    "diagnostics_median": ["r_hat"],
    "mc_diagnostics": ["mcse_mean", "ess_mean"],
}


def summary_1(dataset: Any, options: dict[str, Any]) -> Any:
    from arviz_base import dataset_to_dataframe

    kind, fmt, round_to = options["kind"], options.get("fmt", "wide"), options["round_to"]
    interval = options["ci_kind"] or az.rcParams["stats.ci_kind"]
    choice("ci_kind", interval, ("hdi", "eti"))
    choice("kind", kind, list(KINDS_1))
    choice("fmt", fmt, FORMATS)
    interval = "eti" if "median" in kind else interval
    probability = _probability("ci_prob", options["ci_prob"])

    wanted, stem = KINDS_1[kind], f"{interval}{int(probability * 100)}"
    names = [{"lower": f"{stem}_lb", "upper": f"{stem}_ub"}.get(key, key) for key in wanted]
    parts = summarise(
        _selected(dataset, options), wanted, interval, options | {"probability": probability}
    )
    result = xr.concat(parts, "summary").assign_coords(summary=names)

    digits = az.rcParams["stats.round_to"] if round_to in ("auto", None) else round_to
    if fmt == "xarray":
        rounded = round_to not in UNROUNDED
        return xr.apply_ufunc(_rounded, result, digits, vectorize=True) if rounded else result
    if fmt == "wide":
        for dim in [dim for dim in result.dims if result.get_index(dim).nlevels > 1]:
            index = result.get_index(dim)  # ArviZ cannot label the rows by a MultiIndex
            result = result.drop_vars([dim, *index.names]).assign_coords(
                {dim: list(map(str, index))}
            )
        table = dataset_to_dataframe(result.reset_coords(drop=True), sample_dims=["summary"]).T
    else:
        table = _long(result)
    if round_to == "auto":
        return _displayed(table, digits)
    if round_to in UNROUNDED:
        return table
    return table.map(lambda x: _rounded(x, digits))


def summary_0(dataset: xr.Dataset, options: dict[str, Any]) -> Any:
    from arviz.sel_utils import xarray_var_iter

    kind, focus, round_to = options["kind"], options["stat_focus"], options["round_to"]
    fmt = str(options["fmt"]).lower()
    choice("kind", kind, ("all", "stats", "diagnostics"))
    choice("stat_focus", focus, ("mean", "median"))
    choice("fmt", fmt, FORMATS)
    probability = _probability("hdi_prob", options["hdi_prob"])

    interval, statistics, diagnostics = {
        "mean": ("hdi", MEAN, ["mcse_mean", "ess_mean", "r_hat"]),
        "median": ("eti", MEDIAN, ["r_hat"]),
    }[focus]
    wanted = statistics * (kind != "diagnostics") + diagnostics * (kind != "stats")
    tail = (1 - probability) / 2
    bounds = {"lower": f"{interval}_{100 * tail:g}%", "upper": f"{interval}_{100 * (1 - tail):g}%"}
    names = [bounds.get(key, key) for key in wanted]
    parts = summarise(
        _selected(dataset, options), wanted, interval, options | {"probability": probability}
    )
    result = xr.concat(parts, "metric").assign_coords(metric=names).reset_coords(drop=True)

    table: Any = result
    if fmt == "wide":
        label = (options["labeller"] or labeller()).make_label_flat
        rows = list(xarray_var_iter(result, skip_dims={"metric"}))
        table = pd.DataFrame([row[3] for row in rows], [label(*row[:3]) for row in rows], names)
    elif fmt == "long":
        table = _long(result)
    if round_to in UNROUNDED or (round_to is None and fmt == "xarray"):
        return table
    if round_to is None:
        round_to = {name: DECIMALS.get(name, 3) for name in table.columns}
    return table.round(round_to)


def _displayed(table: pd.DataFrame, digits: int | str) -> pd.DataFrame:
    """Apply ArviZ 1.x's automatic rounding. It is private, and has changed between versions."""
    if rounding := arviz_rounding():
        with suppress(AttributeError, TypeError):
            return rounding(table, digits)
    return table.apply(lambda part: part.map(lambda x: _rounded(x, DECIMALS.get(part.name, "4g"))))


def _selected(dataset: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """Apply var_names, filter_vars and coords, through ArviZ's public `extract`."""
    stand_in = xr.Dataset({name: (SAMPLE_DIMS, [[0]]) for name in dataset.data_vars})
    selection = {key: options[key] for key in ("var_names", "filter_vars")}
    chosen = az.extract(stand_in, combined=False, keep_dataset=True, **selection)
    return dataset[list(chosen.data_vars)].sel(options["coords"] or {})


def _rounded(value: Any, digits: int | str | None) -> Any:
    """Round to a number of decimals, or with "2g" and the like, of significant digits."""
    if not isinstance(value, float) or digits is None or digits in UNROUNDED:
        return value
    return float(f"{value:.{digits}}") if isinstance(digits, str) else round(value, digits)


def _long(result: xr.Dataset) -> pd.DataFrame:
    table = result.to_dataframe().reset_index().set_index("summary" if ARVIZ_1 else "metric")
    return table.rename_axis(None)


def _probability(name: str, value: float | None) -> float:
    value = az.rcParams["stats.ci_prob"] if value is None else value
    if not 0 < value <= 1:
        raise ValueError(f"{name} must be in the interval (0, 1], got {value!r}.")
    return value
