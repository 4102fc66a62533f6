"""Evidence that the draws did not come from this model, or not from its present data."""

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from ..core._arrays import Array
from ..io._run import SAMPLE_DIMS, Source
from ._alignment import WAY_OUT, aligned, current_value
from ._structure import density_graph, is_continuous

# Others may use other transforms, and so store another density for the same model.
SAME_DENSITY = ("pymc", "nutpie", "numpyro", "blackjax")
NUTS_STATS = {"tree_depth", "depth"}
OTHER_STEP_STATS = {"accept", "accepted", "nstep_in", "p_jump", "path_length", "scaling"}
FEWEST_DRAWS = 4
IMPOSSIBLE = 0.05  # of the draws; rounding can put a few outside the support


def check_data(model: pm.Model, groups: dict[str, xr.Dataset]) -> None:
    """Raise if data in the model's density differs from the copy that sampling stored."""
    used = density_graph(model)
    pairs = [("constant_data", data, data) for data in model.data_vars if data in used]
    pairs += [("observed_data", rv, model.rvs_to_values[rv]) for rv in model.observed_RVs]
    for group, variable, holder in pairs:
        now = _data_in(holder)
        if now is None or variable.name not in groups.get(group, ()):
            continue
        stored = groups[group][variable.name]
        if stored.ndim == now.ndim == variable.type.ndim and stored.size > 1:
            columns = aligned(model, variable, stored)
            stored = columns.array.transpose(*columns.dims)
        if stored.dtype.kind not in "biuf":
            continue
        tolerance = 1e-6 if np.float32 in (stored.dtype, now.dtype) else 1e-12
        if stored.size != now.size or not np.allclose(
            stored.values.ravel(), now.ravel(), tolerance, 0, equal_nan=True
        ):
            raise ValueError(
                f"The model's data {variable.name!r} differs from idata.{group}, as after "
                f"pm.set_data. {WAY_OUT}"
            )


def stored_logp(model: pm.Model, source: Source) -> xr.DataArray | None:
    """Return the log density that the sampler stored, if it is that of the stored draws.

    Only NUTS on its own does so: in a compound step, later steps move the point again.
    """
    stats = source.groups.get("sample_stats", xr.Dataset())
    names = {str(name).removeprefix("sampler_0__"): name for name in stats.data_vars}
    library = source.posterior.attrs.get("inference_library", "pymc")
    key = next((names[key] for key in ("lp", "logp") if key in names), None)
    if (
        key is None
        or set(stats[key].dims) != set(SAMPLE_DIMS)
        or not NUTS_STATS & set(names)
        or OTHER_STEP_STATS & set(names)
        or any(name.startswith("sampler_") for name in names)
        or not all(map(is_continuous, model.free_RVs))
        or library not in SAME_DENSITY
    ):
        return None
    matched = source.locate(stats[[key]])
    return None if matched is None else matched[key]


def logp_gap(ours: Array, stored: Array, single_precision: bool) -> float:
    """Return how much two log densities differ beyond a constant, or 0 if only by rounding."""
    finite = np.isfinite(ours) & np.isfinite(stored)
    if finite.sum() < FEWEST_DRAWS:
        return 0.0
    ours, stored = ours[finite], stored[finite]
    # Some samplers store the potential energy, which has the other sign.
    gap = min(np.median(np.abs(d - np.median(d))) for d in (ours - stored, ours + stored))
    absolute, relative = (0.05, 1e-5) if single_precision else (1e-5, 1e-9)
    return float(gap) if gap > absolute + relative * np.median(np.abs(stored)) else 0.0


def check_logp(ours: Array, stored: Array, single_precision: bool) -> None:
    if gap := logp_gap(ours, stored, single_precision):
        raise ValueError(
            f"The model's log density differs from the one in idata.sample_stats, by {gap:.2g} at "
            f"a typical draw, so these draws are not from this model. {WAY_OUT} If a custom step "
            "or your own code moved the draws, drop 'lp' or 'logp' from sample_stats."
        )


def check_support(given: Array, unconstrained: Array, logp: Array) -> None:
    """Raise if the model could not have produced these draws."""
    outside = np.isnan(unconstrained).any(1) & np.isfinite(given).all(1) & given.all(1)
    impossible = outside | (np.isneginf(logp) & np.isfinite(unconstrained).all(1))
    if impossible.mean() > IMPOSSIBLE:
        raise ValueError(
            f"{impossible.mean():.0%} of the draws have zero density under this model, so they "
            f"are not from it. {WAY_OUT}"
        )


def _data_in(variable: Variable) -> Array | None:
    """Return the data that a variable holds, looking through a cast or a change of type."""
    while (node := variable.owner) and len(node.inputs) == 1:
        op = getattr(node.op, "scalar_op", node.op)
        if type(op).__name__ not in ("Cast", "XTensorFromTensor", "TensorFromXTensor"):
            return None
        variable = node.inputs[0]
    value = current_value(variable)
    return value if isinstance(value, np.ndarray) else None
