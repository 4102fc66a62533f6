"""Each name that we know only as a string, or that is private upstream, still matches."""

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pymc.dims as pmd
import pytensor.scalar as ps
import pytensor.tensor as pt
import xarray as xr
from dask.base import get_scheduler
from distributed import Client
from helpers import NEW, idata_of
from pymc.logprob.utils import CheckParameterValue
from pymc_bart.bart import BARTRV
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Op
from pytensor.xtensor import as_xtensor
from pytensor.xtensor.linalg import cholesky
from scipy import special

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


def test_named_dimensions_and_their_conversions_are_recognised():
    plain = pt.vector()
    named = as_xtensor(plain, dims=["k"])
    assert _upstream.has_named_dims(named)
    assert _upstream.has_named_dims(pmd.Normal.dist())
    assert not _upstream.has_named_dims(plain)
    assert _upstream.converts_named_dims(named.owner.op)
    assert _upstream.converts_named_dims(named.values.owner.op)
    assert not _upstream.converts_named_dims((named + 1).owner.op)


def test_the_scalar_op_is_found_with_and_without_named_dimensions():
    plain = pt.vector()
    for x in (plain, as_xtensor(plain, dims=["k"])):
        assert isinstance(_upstream.scalar_op_of((x > 0).owner.op), ps.GT)
    assert _upstream.scalar_op_of(plain[0].owner.op) is None


def test_the_core_op_is_found_with_and_without_named_dimensions():
    plain = pt.tensor3()
    named = as_xtensor(plain, dims=["k", "i", "j"])
    for factor in (pt.linalg.cholesky(plain), cholesky(named, dims=["i", "j"])):
        assert type(_upstream.core_op_of(factor.owner.op)).__name__ == "Cholesky"
    indexing = plain[0].owner.op
    assert _upstream.core_op_of(indexing) is indexing


def test_ops_are_told_apart_by_their_library():
    class Custom(Op):
        def perform(self, node, inputs, outputs):
            pass

    ops = [ps.exp, CheckParameterValue(), Custom()]
    assert [_upstream.is_from_pytensor(op) for op in ops] == [True, False, False]
    assert [_upstream.is_from_pymc(op) for op in ops] == [False, True, False]


def test_an_overridden_gradient_is_recognised():
    x = pt.vector()
    override = {
        "pullback" if NEW else "lop_overrides": lambda inputs, outputs, gradients: gradients
    }
    assert _upstream.overrides_gradient(OpFromGraph([x], [2 * x], **override))
    assert not _upstream.overrides_gradient(OpFromGraph([x], [2 * x]))


def test_scalar_ops_name_their_numpy_functions():
    assert _upstream.numpy_equivalent(ps.exp, 1) is np.exp
    assert _upstream.numpy_equivalent(ps.reciprocal, 1) is np.reciprocal
    assert _upstream.numpy_equivalent(ps.and_, 2) is np.bitwise_and
    assert _upstream.numpy_equivalent(ps.gammaln, 1) is special.gammaln
    assert _upstream.numpy_equivalent(ps.add, 3) is None


def test_a_blockwise_op_says_whether_numpy_takes_it_in_one_call():
    x = pt.tensor3()
    assert _upstream.has_gufunc((x @ x).owner.op)  # named by the Blockwise
    assert _upstream.has_gufunc(pt.linalg.det(x).owner.op)  # named by its core Op
    assert not _upstream.has_gufunc(pt.linalg.solve_triangular(x, x).owner.op)


def test_every_kind_of_pymc_model_has_the_base_class():
    base = _upstream.model_base_class(pm.Model)
    classes = [value for value in vars(pm.model.core).values() if isinstance(value, type)]
    models = [cls for cls in classes if hasattr(cls, "compile_logp")]
    assert pm.Model in models
    assert all(issubclass(cls, base) for cls in models)


def test_a_bambi_model_is_recognised():
    class Subclass(bambi.Model):
        pass

    assert _upstream.is_bambi_model(Subclass("y ~ 1", pd.DataFrame({"y": [0.0, 1.0]})))
    assert not _upstream.is_bambi_model(pm.Model())


def test_a_bart_variable_is_recognised():
    assert not _upstream.is_bart(pm.Normal.dist().owner.op)
    assert _upstream.is_bart(BARTRV())
