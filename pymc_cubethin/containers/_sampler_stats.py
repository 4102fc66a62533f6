"""What the sampler stored beside the draws: its log density, gradient and divergences.

A trace's groups and dates also show whether an approximation made it, or its data were overwritten.
"""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from ._columns import Columns
from ._containers import SAMPLE_DIMS
from ._trace import Trace

# The libraries whose NUTS works in PyMC's unconstrained space. Others may use other transforms,
# and so store another density for the same model.
SAME_DENSITY = ("pymc", "nutpie", "numpyro", "blackjax")
NUTS_STATS = {"tree_depth", "depth"}
OTHER_STEP_STATS = {"accept", "accepted", "nstep_in", "p_jump", "path_length", "scaling"}
SAMPLER_ATTRS = {"sampling_time", "tuning_steps"}
DIVERGENCE_STATS = ("diverging", "divergent__")  # a compound step puts a prefix before them
FIT_GROUPS = ("fit", "optimizer_result", "pathfinder")  # what pymc-extras adds to an approximation
DATA_GROUPS = {"constant_data", "observed_data"}
SAMPLER_GROUPS = {"posterior", "sample_stats"}
PREDICTIVE_GROUPS = {"posterior_predictive", "predictions", "prior", "prior_predictive"}
SAME_CALL = pd.Timedelta(seconds=1)  # a sampler writes the data within this of its draws
NUTPIE_DIM = "unconstrained_parameter"  # nutpie stores its vectors along this dimension


def stored_logp(trace: Trace) -> Columns | None:
    """Return the log density that the sampler stored, if it is that of the stored draws.

    That holds only if NUTS was the sole step method, as later steps move the point again.
    """
    stats = trace.sample_stats
    names = {str(name).removeprefix("sampler_0__"): name for name in stats.data_vars}
    key = names.get("lp", names.get("logp"))
    if key is None or set(stats[key].dims) != set(SAMPLE_DIMS):
        return None

    has_nuts = bool(NUTS_STATS & set(names))
    has_second_step = any(name.startswith("sampler_") for name in names)
    has_other_step = has_second_step or bool(OTHER_STEP_STATS & set(names))
    library = trace.posterior.attrs.get("inference_library", "pymc")
    if not has_nuts or has_other_step or library not in SAME_DENSITY:
        return None
    located = trace.locate(stats[[key]])
    return None if located is None else Columns.whole(str(key), located[key])


def nutpie_vector(trace: Trace, name: str) -> xr.DataArray | None:
    """Return nutpie's "gradient" or "unconstrained_draw" at each draw, if it was stored."""
    stats = trace.sample_stats
    if name not in stats or set(stats[name].dims) != {*SAMPLE_DIMS, NUTPIE_DIM}:
        return None
    located = trace.locate(stats[[name]])
    return None if located is None else located[name]


def stored_gradient(trace: Trace, labels: Sequence[str]) -> Columns | None:
    """Return nutpie's gradient in the order of these labels, if they are those of its elements."""
    gradient = nutpie_vector(trace, "gradient")
    if gradient is None:
        return None
    stored_labels = gradient.get_index(NUTPIE_DIM)
    if sorted(labels) != sorted(map(str, stored_labels)):
        return None
    return Columns("gradient", gradient, {NUTPIE_DIM: stored_labels.get_indexer(pd.Index(labels))})


def divergences(trace: Trace) -> int:
    """Return how many of the posterior's draws diverged, under any step of a compound one."""
    stats = trace.sample_stats
    if not stats.data_vars:  # a file of Stan's has the flags among the parameters
        stats = trace.groups["posterior"]
    flags = stats[[name for name in stats.data_vars if str(name).endswith(DIVERGENCE_STATS)]]
    if set(SAMPLE_DIMS) <= set(flags.dims) & set(trace.groups["posterior"].dims):
        flags = trace.locate(flags) or flags  # the posterior may be a slice of what was sampled
    return sum(int((array > 0).sum()) for array in flags.data_vars.values())


def approximation(trace: Trace) -> str:
    """Return what shows that the draws come from a fitted approximation, or "" if nothing does."""
    attrs = trace.posterior.attrs
    if trace.sample_stats.data_vars or SAMPLER_ATTRS & set(attrs):
        return ""
    for name in FIT_GROUPS:
        if name in trace.groups:
            return f"idata has the group {name!r}"
    # Without sample_stats or observed_data, they may be exact draws from the prior.
    was_fitted = "sample_stats" in trace.groups or "observed_data" in trace.groups
    if was_fitted and attrs.get("inference_library") == "pymc" and trace.shape[0] == 1:
        return "PyMC made them without a sampler, as pm.fit does"
    return ""


def data_was_rewritten(trace: Trace) -> bool:
    """Tell whether the trace's copy of the data was written by a later call than the sampler's.

    On PyMC 6, extending a trace with predictions does that.
    """

    def times(names: set[str]) -> list[pd.Timestamp]:
        texts = [trace.groups[name].attrs.get("created_at") for name in names & set(trace.groups)]
        parsed = [pd.to_datetime(text, errors="coerce", utc=True) for text in texts if text]
        return [time for time in parsed if not pd.isna(time)]

    if not times(SAMPLER_GROUPS) or not times(DATA_GROUPS):
        return False
    sampled = max(times(SAMPLER_GROUPS))
    written = max(times(DATA_GROUPS))
    after_a_prediction = any(sampled < time <= written for time in times(PREDICTIVE_GROUPS))
    return after_a_prediction or written - sampled > SAME_CALL
