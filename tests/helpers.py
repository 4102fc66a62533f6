"""Small runs, in the containers of either stack."""

import arviz as az
import numpy as np
import xarray as xr
from targets import normal_chains

NEW = not az.__version__.startswith("0.")


def dataset(variables, dims=None, coords=None):
    """A Dataset over chain and draw, labelled as PyMC labels one."""
    data = {}
    for name, values in variables.items():
        own = (dims or {}).get(name) or [f"{name}_dim_{k}" for k in range(np.ndim(values) - 2)]
        data[name] = (["chain", "draw", *own], values)
    result = xr.Dataset(data)
    return result.assign_coords({d: np.arange(n) for d, n in result.sizes.items()} | (coords or {}))


def container(**groups):
    return xr.DataTree.from_dict(groups) if NEW else az.InferenceData(**groups)


def idata_of(variables, dims=None, coords=None, **groups):
    return container(posterior=dataset(variables, dims, coords), **groups)


def group(idata, name="posterior"):
    if isinstance(idata, xr.Dataset):
        return idata
    return idata[name].to_dataset() if NEW else idata[name]


def names_of(idata):
    return set(idata.children if NEW else idata.groups())


def weighted_mean(idata, name):
    posterior = group(idata)
    return (posterior[name] * posterior["cube_weight"]).sum(["chain", "draw"]).values


def raw_summary(idata, **options):
    return az.summary(idata, round_to="none", **options)


def gaussian_run(seed=0, shape=(4, 500), rho=0.3):
    """Draws of mu ~ N(0, 1) and theta[school] ~ N(1, 1), and the scores of both."""
    z = normal_chains(seed, (*shape, 4), rho)
    variables = {"mu": z[..., 0], "theta": 1 + z[..., 1:]}
    return idata_of(variables, {"theta": ["school"]}, {"school": ["b", "c", "a"]}), -z


def signed_result(M=60):
    """A result with negative weights: the draws are off centre, and the regression knows it."""
    idata, scores = gaussian_run(shape=(2, 100))
    return idata, az.thin_cube(
        idata, M=M, control_variates=scores + 0.45, refine=False, random_seed=1
    )
