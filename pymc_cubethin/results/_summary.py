"""Decide whether a call of ArviZ's summary holds weights, and what it asks of them."""

import inspect
from collections.abc import Callable, Sized
from os import PathLike
from typing import Any

import arviz as az
import xarray as xr

from ..containers._containers import ARVIZ_1, groups_of
from ..containers._format import MARKS, WEIGHT, draw_dims, lost_its_weights, weighted_group
from ..core._warnings import warn
from ._summary_tables import summary_0, summary_1

HONOURED = {"data", "var_names", "filter_vars", "group", "coords", "kind", "fmt", "round_to"} | (
    {"sample_dims", "ci_prob", "ci_kind", "skipna"}
    if ARVIZ_1
    else {"hdi_prob", "stat_focus", "labeller", "skipna"}
)
UNWEIGHTED = (
    f"These draws have lost their weights, the coordinate {WEIGHT!r}, as when two results are "
    "subtracted. The summary is unweighted, and counts any burn-in. Summarise each result as it "
    "was made, or combine the results of thin_cube with its default weights."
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
    data = _opened(options["data"])
    group = options["group"] or next(iter(_default_groups(data)), "posterior")
    dataset = weighted_group(data, group)
    if dataset is None:
        warn([UNWEIGHTED] * lost_its_weights(data))
        return original(*args, **kwargs)

    for name, value in given.items():
        if name not in HONOURED and not _asks_nothing(value, signature.parameters[name].default):
            raise ValueError(
                f"summary cannot honour {name}= with weighted draws. Leave it out, and use "
                "pymc_cubethin.expectation for the mean of any function of the draws."
            )
    if not (over := draw_dims(dataset[WEIGHT])):
        raise ValueError("A single draw has no summary. Select draws with a list or a slice.")
    if (asked := options.get("sample_dims")) is not None:
        asked = [asked] if isinstance(asked, str) else list(asked)
        if not set(over) <= set(asked) <= {*dataset.dims} - {*_element_dims(dataset)}:
            raise ValueError(
                f"summary cannot honour sample_dims={asked!r}: the weights are over {over}. "
                "Leave it out."
            )
    options |= {
        "over": asked or over,
        "posterior": "cube_format" in dataset.attrs or group == "posterior",
    }
    return (summary_1 if ARVIZ_1 else summary_0)(dataset, options)


def _opened(data: Any) -> Any:
    """Return as a container, the way ArviZ would, whatever else can hold weights."""
    if isinstance(data, dict) and any(WEIGHT in getattr(v, "coords", ()) for v in data.values()):
        return xr.Dataset(data)
    if isinstance(data, dict) and WEIGHT in data:
        return az.convert_to_dataset(data)
    if isinstance(data, str | PathLike) and not str(data).endswith(".csv"):
        return (az.convert_to_datatree if ARVIZ_1 else az.convert_to_inference_data)(str(data))
    return data


def _default_groups(data: Any) -> list[str]:
    """Return the groups in the order that ArviZ 0.x tries them."""
    return sorted(groups_of(data) or (), key=lambda name: (name != "posterior", name != "prior"))


def _asks_nothing(value: Any, default: Any) -> bool:
    if isinstance(value, Sized) and not isinstance(value, str):
        return not len(value)
    return bool(value == default)


def _element_dims(dataset: xr.Dataset) -> set[Any]:
    """Return the dimensions that no mark runs along."""
    marks = [dataset[key] for key in MARKS if key in dataset.coords]
    return set(dataset.dims).difference(*(mark.dims for mark in marks))
