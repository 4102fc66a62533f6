"""ArviZ's summary for weighted draws, in the installed version's own columns and formats."""

import importlib
import inspect
from collections.abc import Callable
from os import PathLike
from typing import Any

import arviz as az
import pandas as pd
import xarray as xr

from ..core._options import choice
from ..io._containers import ARVIZ_1, labeller
from ..io._format import WEIGHT, weighted_group
from ._statistics import summarise

FORMATS = ("wide", "long", "xarray")
UNROUNDED = ("None", "none")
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
HONOURED = {"data", "var_names", "filter_vars", "group", "coords", "kind", "fmt", "round_to"} | (
    {"sample_dims", "ci_prob", "ci_kind", "skipna"}
    if ARVIZ_1
    else {"hdi_prob", "stat_focus", "labeller", "skipna"}
)


def dispatch(original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Summarise weighted draws here, and hand anything else to ArviZ's `original`."""
    signature = inspect.signature(original)
    try:
        bound = signature.bind(*args, **kwargs)
    except TypeError:
        return original(*args, **kwargs)  # for its own message
    given = dict(bound.arguments)
    bound.apply_defaults()
    options = bound.arguments
    dataset = weighted_group(_opened(options["data"]), options["group"] or "posterior")
    if dataset is None:
        return original(*args, **kwargs)

    for name, value in given.items():
        if name not in HONOURED and value is not signature.parameters[name].default:
            raise ValueError(
                f"summary cannot honour {name}= with weighted draws. Leave it out, and use "
                "pymc_cubethin.expectation for the mean of any function of the draws."
            )
    if not dataset[WEIGHT].dims:
        raise ValueError("A single draw has no summary. Select draws with a list or a slice.")
    return (_summary_1 if ARVIZ_1 else _summary_0)(dataset, options)


def _opened(data: Any) -> Any:
    """Return as a container the other things that ArviZ accepts and that can hold weights."""
    if isinstance(data, str | PathLike) and str(data).endswith(".nc"):
        return az.from_netcdf(str(data))
    if isinstance(data, dict) and any(WEIGHT in getattr(v, "coords", ()) for v in data.values()):
        return xr.Dataset(data)
    return data


def _summary_1(dataset: Any, options: dict[str, Any]) -> Any:
    from arviz_base import dataset_to_dataframe, extract
    from arviz_stats.base.stats_utils import round_num

    kind, fmt, round_to, dims = (options[k] for k in ("kind", "fmt", "round_to", "sample_dims"))
    interval = options["ci_kind"] or az.rcParams["stats.ci_kind"]
    choice("ci_kind", interval, ("hdi", "eti"))
    choice("kind", kind, list(KINDS_1))
    choice("fmt", fmt, FORMATS)
    drawn = list(dataset[WEIGHT].dims)
    if dims is not None and set([dims] if isinstance(dims, str) else dims) != set(drawn):
        raise ValueError(
            f"summary cannot honour sample_dims={dims!r}: the weights are over {drawn}. "
            "Leave it out."
        )
    interval = "eti" if "median" in kind else interval
    probability = _probability("ci_prob", options["ci_prob"])
    selection = {key: options[key] for key in ("var_names", "filter_vars")}
    dataset = extract(dataset, sample_dims=drawn, combined=False, keep_dataset=True, **selection)

    wanted, stem = KINDS_1[kind], f"{interval}{int(probability * 100)}"
    names = [{"lower": f"{stem}_lb", "upper": f"{stem}_ub"}.get(key, key) for key in wanted]
    dataset = dataset.sel(options["coords"] or {})
    parts = summarise(dataset, wanted, interval, probability, options["skipna"])
    result = xr.concat(parts, "summary").assign_coords(summary=names)

    digits = az.rcParams["stats.round_to"] if round_to in ("auto", None) else round_to
    if fmt == "xarray":
        rounded = round_to not in UNROUNDED
        return xr.apply_ufunc(round_num, result, digits, vectorize=True) if rounded else result
    wide = fmt == "wide"
    table = dataset_to_dataframe(result, sample_dims=["summary"]).T if wide else _long(result)
    if round_to == "auto":
        module = importlib.import_module("arviz_stats.summary")  # the function hides its module
        return module.SummaryDataFrame(table, fmt_map=module._build_fmt_map(table, digits))
    if round_to in UNROUNDED:
        return table
    return table.map(lambda x: round_num(x, digits) if isinstance(x, float) else x)


def _summary_0(dataset: xr.Dataset, options: dict[str, Any]) -> Any:
    from arviz.sel_utils import xarray_var_iter
    from arviz.utils import _var_names, get_coords

    kind, focus, round_to = options["kind"], options["stat_focus"], options["round_to"]
    fmt = str(options["fmt"]).lower()
    choice("kind", kind, ("all", "stats", "diagnostics"))
    choice("stat_focus", focus, ("mean", "median"))
    choice("fmt", fmt, FORMATS)
    probability = _probability("hdi_prob", options["hdi_prob"])
    chosen = _var_names(options["var_names"], dataset, options["filter_vars"])
    dataset = get_coords(dataset if chosen is None else dataset[chosen], options["coords"] or {})

    interval, statistics, diagnostics = {
        "mean": ("hdi", MEAN, ["mcse_mean", "ess_mean", "r_hat"]),
        "median": ("eti", MEDIAN, ["r_hat"]),
    }[focus]
    wanted = statistics * (kind != "diagnostics") + diagnostics * (kind != "stats")
    tail = (1 - probability) / 2
    bounds = {"lower": f"{interval}_{100 * tail:g}%", "upper": f"{interval}_{100 * (1 - tail):g}%"}
    names = [bounds.get(key, key) for key in wanted]
    parts = summarise(dataset, wanted, interval, probability, options["skipna"])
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
        round_to = {name: {"ess_mean": 0, "r_hat": 2}.get(name, 3) for name in table.columns}
    return table.round(round_to)


def _long(result: xr.Dataset) -> pd.DataFrame:
    table = result.to_dataframe().reset_index().set_index("summary" if ARVIZ_1 else "metric")
    return table.rename_axis(None)


def _probability(name: str, value: float | None) -> float:
    value = az.rcParams["stats.ci_prob"] if value is None else value
    if not 0 < value <= 1:
        raise ValueError(f"{name} must be in the interval (0, 1], got {value!r}.")
    return value
