"""Each name that we know only as a string, or that is private upstream, still matches."""

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import get_scheduler
from distributed import Client
from helpers import NEW, idata_of

from pymc_cubethin import _upstream


def test_xarray_says_whether_values_are_in_memory(tmp_path):
    held = xr.Dataset({"x": ("draw", np.arange(3.0))})
    held.to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    assert _upstream.is_in_memory(held["x"].variable)
    assert not _upstream.is_in_memory(held.chunk()["x"].variable)
    with xr.open_dataset(tmp_path / "x.nc", engine="h5netcdf") as stored:
        assert not _upstream.is_in_memory(stored["x"].variable)


def test_the_container_of_arviz_0_is_recognised():
    assert _upstream.is_inference_data(idata_of({"x": np.zeros((1, 2))})) != NEW


if NEW:

    def test_the_rounding_of_arviz_1_is_found():
        table = pd.DataFrame({"mean": [1.23456], "sd": [0.54321], "mcse_mean": [0.0123]})
        shown = repr(_upstream.arviz_rounding()(table, 2))
        assert "1.23" in shown
        assert "1.23456" not in shown


def test_a_dask_cluster_is_told_from_a_local_scheduler():
    assert not _upstream.is_cluster_scheduler(get_scheduler(scheduler="threads"))
    with Client(
        n_workers=0, processes=False, dashboard_address=None, set_as_default=False
    ) as client:
        assert _upstream.is_cluster_scheduler(get_scheduler(scheduler=client))
