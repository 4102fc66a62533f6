"""The names in a stored result, format 1. `docs/format.md` describes it in full.

Every group of a result that has a value for each draw also has three *draw coordinates*: each
draw's weight, and the chain and draw that it came from.
"""

from collections.abc import Hashable

import xarray as xr

FORMAT = 1

WEIGHT = "cube_weight"
PROVENANCE = ("source_chain", "source_draw")
DRAW_COORDS = (WEIGHT, *PROVENANCE)

# Attributes of the posterior
WEIGHTS_COPY = "cube_weights"  # the weights as made; they do not follow a slice
SAMPLE_WEIGHTS = "cube_sample_weights"  # of all the source's draws, if they came with any
VARIABLE_ATTRS = "cube_variables"  # JSON, for exports that keep no attributes on a variable

# Attributes of each variable
LAYOUT = "cube_layout"  # JSON: the labels and the draws that its error bars were made for
COORDS_AS_VARIABLES = "cube_marks_apart"  # where Bambi needs them so: "equal" or "unequal" weights
CHECK = "cube_check"  # JSON, after `emulate`: the runs, and their leave-one-out predictions
# After `emulate`, for `quantile`: flat arrays, with the elements in the order of the error bars
FIT_SHARE = "cube_fit_share"
FIT_ERROR = "cube_fit_error"  # several numbers for each element
RUN_RANGE = "cube_run_range"  # two for each
CHAIN_ESS = "cube_chain_ess"

TABLE_ATTRS = "pymc_cubethin"  # in the `attrs` of a DataFrame: all of the above, as JSON

# Coordinates after `run_each`
ERROR = "cube_error"  # why a run is missing; "" for a finished one
FINGERPRINT = "cube_fingerprint"  # of the parameters that it was given
OF_WEIGHTED_DRAWS = "cube_of_weighted_draws"  # an attribute there, if the source had sample weights

UNNAMED = "values"  # the variable that a plain array becomes
WAS_RUN = "cube_was_run"  # after `emulate`: the coordinate that marks the draws with true values
R2_SUFFIX = "_r2"  # after `emulate`: names the coordinate that holds a variable's R²


def follows_posterior(name: str, group: xr.Dataset) -> bool:
    """Tell whether a group holds one value for each posterior draw."""
    has_sample_dims = "chain" in group.dims and "draw" in group.dims
    from_prior = "prior" in name.split("_") and name != "log_prior"
    from_warmup = name.startswith("warmup")
    by_smc_stage = name == "sample_stats" and "log_marginal_likelihood" in group
    return has_sample_dims and not (from_prior or from_warmup or by_smc_stage)


def draw_dims(weights: xr.DataArray) -> list[Hashable]:
    """Return the dimensions of the weights that go over draws. Others stack several results."""
    dims: set[Hashable] = {"chain", "draw"}
    for name in dims & set(weights.coords):
        dims.update(weights[name].dims)  # `az.extract` stacks the two into one
    if "draw" not in weights.coords and "draw" not in weights.dims:  # it has been renamed
        dims.update(weights.dims[-1:])
    return [dim for dim in weights.dims if dim in dims]


def check_format(posterior: xr.Dataset) -> None:
    """Refuse a result that a later release saved in a format unknown to this one."""
    version = posterior.attrs.get("cube_format", FORMAT)
    if version > FORMAT:
        raise ValueError(
            f"This result is stored in format {version}, and this pymc_cubethin reads up to "
            f"format {FORMAT}. Upgrade pymc_cubethin."
        )
