"""What the sampler stored beside the draws: its log density, gradient and divergences."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from ._columns import Columns
from ._trace import SAMPLE_DIMS, Trace

# Others may use other transforms, and so store another density for the same model.
SAME_DENSITY = ("pymc", "nutpie", "numpyro", "blackjax")
NUTS_STATS = {"tree_depth", "depth"}
OTHER_STEP_STATS = {"accept", "accepted", "nstep_in", "p_jump", "path_length", "scaling"}
FIT_GROUPS = ("fit", "optimizer_result", "pathfinder")  # what pymc-extras adds to an approximation
FLAT = "unconstrained_parameter"  # nutpie's dimension


def stored_logp(trace: Trace) -> Columns | None:
    """Return the log density that the sampler stored, if it is that of the stored draws.

    Only NUTS on its own does so: in a compound step, later steps move the point again.
    """
    stats = trace.groups.get("sample_stats", xr.Dataset())
    names = {str(name).removeprefix("sampler_0__"): name for name in stats.data_vars}
    key = next((names[key] for key in ("lp", "logp") if key in names), None)
    if (
        key is None
        or set(stats[key].dims) != set(SAMPLE_DIMS)
        or not NUTS_STATS & set(names)
        or OTHER_STEP_STATS & set(names)
        or any(name.startswith("sampler_") for name in names)
        or trace.posterior.attrs.get("inference_library", "pymc") not in SAME_DENSITY
    ):
        return None
    matched = trace.locate(stats[[key]])
    return None if matched is None else Columns.whole(str(key), matched[key])


def flat_stat(trace: Trace, name: str) -> xr.DataArray | None:
    """Return one of nutpie's vectors over the unconstrained coordinates, if it was stored."""
    stats = trace.groups.get("sample_stats", xr.Dataset())
    if name not in stats or set(stats[name].dims) != {*SAMPLE_DIMS, FLAT}:
        return None
    matched = trace.locate(stats[[name]])
    return None if matched is None else matched[name]


def stored_gradient(trace: Trace, labels: Sequence[str]) -> Columns | None:
    """Return nutpie's gradients, if they are along the coordinates that have these labels."""
    gradient = flat_stat(trace, "gradient")
    if gradient is None or sorted(labels) != sorted(map(str, index := gradient.get_index(FLAT))):
        return None
    return Columns("gradient", gradient, {FLAT: index.get_indexer(pd.Index(labels))})


def made_by_pymc(trace: Trace) -> bool:
    """Tell whether PyMC made the trace, or nutpie, which nearly always samples PyMC's models."""
    makers = {group.attrs.get("inference_library") for group in trace.groups.values()}
    return bool(makers & {"pymc", "nutpie"})


def divergences(trace: Trace) -> int:
    """Return how many of the posterior's draws diverged, under any step of a compound one."""
    stats = trace.groups.get("sample_stats", xr.Dataset())
    stats = stats[[k for k in stats.data_vars if str(k).endswith(("diverging", "divergent__"))]]
    if set(SAMPLE_DIMS) <= set(stats.dims) & set(trace.groups["posterior"].dims):
        stats = trace.locate(stats) or stats
    return sum(int((flags > 0).sum()) for flags in stats.data_vars.values())


def approximation(trace: Trace) -> str:
    """Return what shows that no sampler made the draws, or ""."""
    attrs, stats = trace.posterior.attrs, trace.groups.get("sample_stats")
    if stats is not None and stats.data_vars or {"sampling_time", "tuning_steps"} & set(attrs):
        return ""
    for name in FIT_GROUPS:
        if name in trace.groups:
            return f"idata has the group {name!r}"
    # Without data, they may be exact draws from the prior.
    fitted = stats is not None or "observed_data" in trace.groups
    if fitted and attrs.get("inference_library") == "pymc" and trace.shape[0] == 1:
        return "PyMC made them without a sampler, as pm.fit does"
    return ""
