"""All that we know of other libraries by a name in a string, or by a private attribute.

If such a name changes upstream, nothing raises: a check or a fast path is just turned off. So they
are all here, and `tests/test_upstream.py` shows on both stacks that each still matches. This module
imports none of those libraries.
"""

import importlib
from collections.abc import Callable
from typing import Any

# xarray, ArviZ and Dask


def is_in_memory(variable: Any) -> bool:
    """Tell whether an xarray Variable holds its values. If not, they are read as from a file."""
    return bool(getattr(variable, "_in_memory", False))


def is_inference_data(data: Any) -> bool:
    """Tell whether this is the container of ArviZ 0.x, a class that ArviZ 1.x lacks."""
    return any(cls.__name__ == "InferenceData" for cls in type(data).__mro__)


def arviz_rounding() -> Callable[[Any, int | str], Any] | None:
    """Return the function (table, digits) -> table by which ArviZ 1.x rounds a summary, if any."""
    try:
        module = importlib.import_module("arviz_stats.summary")  # the function hides its module
    except ImportError:
        return None
    if not hasattr(module, "_build_fmt_map"):
        return getattr(module, "_round_summary", None)

    def rounded(table: Any, digits: int | str) -> Any:
        return module.SummaryDataFrame(table, fmt_map=module._build_fmt_map(table, digits))

    return rounded


def is_cluster_scheduler(scheduler: Any) -> bool:
    """Tell whether Dask's active scheduler is a method of a `distributed.Client`."""
    return hasattr(getattr(scheduler, "__self__", None), "scatter")
