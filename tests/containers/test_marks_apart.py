"""Beside Bambi's group effects the marks are variables, which selection and arithmetic reach."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from helpers import dataset, raw_summary
from targets import normal_chains

from pymc_cubethin import reweight


def result_of(thin, seed=0, **options):
    z = normal_chains(seed, (2, 300, 3))
    posterior = dataset({"x": z[..., 0], "1|g": z[..., 1:]}, {"1|g": ["g__factor_dim"]})
    result = thin(posterior, control_variates=z, **options)
    assert "cube_weight" in result.data_vars
    return result


def mean_of(data):
    return raw_summary(data, var_names="x", kind="stats")["mean"].values


def exact(result, f=np.asarray):
    return np.average(f(result["x"].values), weights=result["cube_weight"].values)


CHANGES = pytest.mark.parametrize("f", [np.exp, np.square, lambda p: p + 10, lambda p: p > 1])


@CHANGES
@pytest.mark.parametrize("keep_attrs", [True, False])
def test_arithmetic_never_passes_for_weights(f, keep_attrs):
    result = result_of(reweight, burn_in=50)
    with xr.set_options(keep_attrs=keep_attrs):
        with pytest.raises(ValueError, match="arithmetic seems to have changed it.*set_coords"):
            mean_of(f(result))
        assert mean_of(f(result.set_coords("cube_weight"))) == pytest.approx(exact(result, f))


@CHANGES
def test_equal_weights_outlast_arithmetic(f):
    result = result_of(az.thin_cube, random_seed=0)
    with xr.set_options(keep_attrs=True):
        assert mean_of(f(result)) == pytest.approx(exact(result, f))


def test_slices_and_stacks_are_not_taken_for_arithmetic():
    first, second = (result_of(reweight, seed) for seed in range(2))
    both = xr.concat([first, second], "model")
    assert mean_of(both) == pytest.approx([exact(first), exact(second)])
    for part in (first.isel(draw=slice(5, 90)), both.isel(model=1), az.extract(first)):
        assert mean_of(part) == pytest.approx(exact(part))


@pytest.mark.parametrize("thin", [reweight, az.thin_cube])
def test_extracted_variables_find_their_weights(thin):
    result = result_of(thin)
    assert mean_of(az.extract(result, var_names=["x", "1|g"])) == pytest.approx(exact(result))
