"""What importing the package changes in ArviZ, which has no hook for plugins."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import arviz as az

from ..containers._containers import ARVIZ_1
from ..containers._exports import ORIGINAL, wrap_exports
from ._summary import arviz_summary, weighted_or_plain

# The modules that offer ArviZ's summary. One that is imported later copies it from another of
# these, already wrapped.
SUMMARY_MODULES = ("arviz", "arviz.stats", "arviz.stats.stats", "arviz_stats", "pymc", "pymc.stats")


def register(thin_cube: Callable[..., Any]) -> None:
    """Add `az.thin_cube`, and make every name of ArviZ's summary aware of weights."""
    plain = arviz_summary()
    already_wrapped = az.summary is not plain  # if the package is imported a second time
    wrapper = az.summary if already_wrapped else _wrapped(plain)
    for name in SUMMARY_MODULES:
        namespace = vars(sys.modules[name]) if name in sys.modules else {}
        if namespace.get("summary") is plain:
            namespace["summary"] = wrapper

    vars(az)["thin_cube"] = thin_cube
    if not ARVIZ_1:
        wrap_exports(az.InferenceData)


def _wrapped(plain: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(plain)
    def summary(*args: Any, **kwargs: Any) -> Any:
        return weighted_or_plain(plain, *args, **kwargs)

    setattr(summary, ORIGINAL, plain)
    summary.__module__ = "arviz"  # where pickle will find it
    return summary
