"""What importing the package changes in ArviZ, which has no hook for plugins."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import arviz as az

from ..containers._containers import ARVIZ_1
from ..containers._exports import wrap_exports
from ._summary import dispatch

# Modules that are imported later copy the name from one of these, already wrapped.
HOMES = ("arviz", "arviz.stats", "arviz.stats.stats", "arviz_stats", "pymc", "pymc.stats")


def arviz_summary() -> Callable[..., Any]:
    """Return ArviZ's own summary, whether or not it is wrapped yet."""
    return getattr(az.summary, "_cubethin_original", az.summary)


def register(thin_cube: Callable[..., Any]) -> None:
    """Add `az.thin_cube`, and make every name of ArviZ's summary aware of weights."""
    current, original = az.summary, arviz_summary()

    @functools.wraps(original)
    def summary(*args: Any, **kwargs: Any) -> Any:
        return dispatch(original, *args, **kwargs)

    vars(summary)["_cubethin_original"] = original
    summary.__module__ = "arviz"  # where pickle will find it
    for name in HOMES:
        namespace = vars(sys.modules[name]) if name in sys.modules else {}
        if namespace.get("summary") in (current, original):
            namespace["summary"] = summary if current is original else current
    vars(az)["thin_cube"] = thin_cube
    if not ARVIZ_1:
        wrap_exports(az.InferenceData)
