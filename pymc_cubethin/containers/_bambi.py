"""A result in the form that Bambi's `predict` can use.

Bambi counts the coordinates of a group effect, and fails if there are more than it expects. So in a
posterior with such effects, the draw coordinates (each draw's weight, source chain and source draw)
are stored as data variables. Unlike coordinates, those stay behind when other variables are picked
out, and arithmetic on the whole posterior changes them. Each other variable therefore says whether
the weights are equal. From that, or from the copy of the weights in the posterior's attributes,
this module gets them back.
"""

import numpy as np
import xarray as xr

from ._containers import SAMPLE_DIMS
from ._format import COORDS_AS_VARIABLES, DRAW_COORDS, WEIGHT, WEIGHTS_COPY, draw_dims

SUM_ROUNDING = 1e-9  # what the sum of a whole result's weights may be off by


def suited_to_bambi(posterior: xr.Dataset) -> xr.Dataset:
    """Return a result's posterior, with its draw coordinates as variables if Bambi needs that."""
    is_whole_model = len(posterior.data_vars) > 1  # a lone variable is of no use to `predict`
    if not (is_whole_model and _has_group_effects(posterior)):
        return posterior
    weighting = "unequal" if np.ptp(posterior[WEIGHT].values) else "equal"
    for name in posterior.data_vars:
        posterior.variables[name].attrs[COORDS_AS_VARIABLES] = weighting
    return posterior.reset_coords(DRAW_COORDS)


def stated_weighting(group: xr.Dataset) -> set[str]:
    """Return what the variables say of the weights: "equal", "unequal", both, or nothing."""
    attributes = (array.attrs for array in group.data_vars.values())
    return {attrs[COORDS_AS_VARIABLES] for attrs in attributes if COORDS_AS_VARIABLES in attrs}


def without_altered_weights(group: xr.Dataset) -> xr.Dataset:
    """Drop the draw coordinates if they are variables that arithmetic has changed.

    That is safe only if the weights were equal. Otherwise it is an error.
    """
    if WEIGHT not in group.data_vars or not _weights_were_altered(group):
        return group
    # If the variables say "equal" and the weights differ, something else is mixed into them.
    if stated_weighting(group) != {"equal"} or np.ptp(group[WEIGHT].values.astype(float)):
        raise ValueError(
            f"Here {WEIGHT!r} is a variable, as Bambi's group effects need, and arithmetic "
            "seems to have changed it with the others. Make it a coordinate first, as in "
            f"np.exp(posterior.set_coords({WEIGHT!r}))."
        )
    return group.drop_vars(DRAW_COORDS, errors="ignore")


def recovered_weights(group: xr.Dataset) -> xr.Variable | None:
    """Return the weights of variables that were picked out of such a posterior, if possible."""
    weighting = stated_weighting(group)
    sample_coords = [group[dim] for dim in SAMPLE_DIMS if dim in group.coords or dim in group.dims]
    sizes = {dim: size for coord in sample_coords for dim, size in coord.sizes.items()}
    if not weighting or not sizes:
        return None
    if weighting == {"equal"}:
        return xr.Variable((), 1.0).set_dims(sizes)
    if WEIGHTS_COPY in group.attrs and "draw" in group.coords:
        # The draws of a result are labelled by their position in it.
        weights = np.atleast_1d(group.attrs[WEIGHTS_COPY])[group["draw"]]
        return xr.Variable(group["draw"].dims, weights).set_dims(sizes)
    return None


def _has_group_effects(posterior: xr.Dataset) -> bool:
    return any(str(dim).endswith("__factor_dim") for dim in posterior.dims)


def _weights_were_altered(group: xr.Dataset) -> bool:
    """Tell whether the weights are neither those of whole results, nor a selection from them."""
    if WEIGHTS_COPY not in group.attrs and not _has_group_effects(group):
        return False  # not one of these results
    weights = group[WEIGHT]
    totals = weights.sum([dim for dim in draw_dims(weights) if dim != "chain"]).values
    if weights.dtype.kind == "f" and np.allclose(totals, 1, rtol=0, atol=SUM_ROUNDING):
        return False
    # Arithmetic changes every weight but perhaps 0. So one that is as stored shows a selection.
    nonzero = weights.values[weights.values != 0]
    return not np.isin(nonzero, group.attrs.get(WEIGHTS_COPY, [])).any()
