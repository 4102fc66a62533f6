import os
import threading
import time

import arviz as az
import dask
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import dataset
from pytensor.graph import Op
from targets import log_gamma

from pymc_cubethin import compare, reweight
from pymc_cubethin.containers import _readers
from pymc_cubethin.core.cube import _chunked_flight

pytestmark = [
    pytest.mark.usefixtures("uncompiled"),
    pytest.mark.xdist_group("dask"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]
OPTIONS = {"M": 50, "random_seed": 0, "progressbar": False}
G = np.exp(log_gamma(0, (2, 1100, 2))[0])
POSTERIOR = dataset({"g": G, "wide": G[..., :1] * np.linspace(1, 2, 2500)})
# Each draw, and the checks of a user's own Op: its slopes, edges and jumps.
EVALUATIONS = 2200 + 24 + 4 + 75


def watched_model(log=None, fuse=None):
    """A Gamma(3, 1) model that logs each evaluation, and can end its process once."""

    class Watch(Op):
        itypes, otypes = [pt.dvector], [pt.dscalar]

        def perform(self, node, inputs, outputs):
            if log:
                with open(log, "a") as file:
                    file.write(".")
            if fuse and os.path.getsize(log) > 700:
                try:
                    os.remove(fuse)
                except FileNotFoundError:
                    pass
                else:
                    os._exit(1)
            outputs[0][0] = np.zeros(())

        def connection_pattern(self, node):
            return [[False]]

    with pm.Model() as model:
        pm.Potential("watch", Watch()(pm.Gamma("g", 3, 1, shape=2)))
    return model


@pytest.fixture
def store(tmp_path):
    groups = {"posterior": POSTERIOR, "log_likelihood": POSTERIOR[["wide"]]}
    chunked = {name: group.chunk(chain=1, draw=200) for name, group in groups.items()}
    with dask.config.set(scheduler="synchronous"):
        xr.DataTree.from_dict(chunked).to_zarr(tmp_path / "trace.zarr")
    return tmp_path / "trace.zarr"


def opened(store):
    return xr.open_datatree(store, engine="zarr", chunks={})


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def assert_same_as_in_memory(thinned, **options):
    expected = az.thin_cube(POSTERIOR, watched_model(), **OPTIONS | options)
    xr.testing.assert_equal(thinned["posterior"].to_dataset(), expected)
    assert thinned["log_likelihood"]["wide"].chunks is None
    np.testing.assert_array_equal(thinned["log_likelihood"]["wide"], expected["wide"])


@pytest.mark.parametrize(("scheduler", "refine"), [("synchronous", False), ("threads", True)])
def test_local_schedulers_score_each_draw_once(store, tmp_path, scheduler, refine):
    with dask.config.set(scheduler=scheduler):
        model = watched_model(tmp_path / "log")
        thinned = az.thin_cube(opened(store), model, refine=refine, **OPTIONS)
    assert (tmp_path / "log").stat().st_size == EVALUATIONS
    assert_same_as_in_memory(thinned, refine=refine)


@pytest.fixture(scope="module")
def client():
    flags = {} if os.environ.get("CUBETHIN_COMPILE") else {"PYTENSOR_FLAGS": "mode=FAST_COMPILE"}
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "env": flags}
    with (
        LocalCluster(dashboard_address=None, **layout) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("refine", [False, True])
def test_the_chunks_flights_are_the_same_on_every_scheduler(client, monkeypatch, refine):
    x, s = log_gamma(1, (2, 27_000, 4))
    posterior = dataset({"x": x})
    options = OPTIONS | {"control_variates": s, "refine": refine, "burn_in": 0}
    monkeypatch.setattr(_chunked_flight, "MERGED_NUMBERS", 0)  # as in a run of millions
    monkeypatch.setattr("pymc_cubethin.containers._readers.LOCAL_TASKS", 5)
    flights, real = [], _chunked_flight.fly
    with monkeypatch.context() as patch:
        patch.setattr(
            _chunked_flight, "fly", lambda p, *a, **k: flights.append(len(p)) or real(p, *a, **k)
        )
        expected = az.thin_cube(posterior, **options)
    assert refine or sum(flights[:16]) == 54_000  # refinement's pool is resampled instead
    for scheduler in ("synchronous", "threads", client):
        with dask.config.set(scheduler=scheduler):
            xr.testing.assert_equal(az.thin_cube(posterior.chunk(draw=7000), **options), expected)


def test_a_small_posterior_is_read_once():
    reads = []

    def counted(block):
        reads.append(block.size)
        return block

    lazy = POSTERIOR[["g"]].chunk(draw=300)
    lazy["g"].data = lazy["g"].data.map_blocks(counted, meta=G[:0, :0, :0])
    with dask.config.set(scheduler="synchronous"):
        az.thin_cube(lazy, watched_model(), **OPTIONS)
    assert sum(reads) == G.size


def test_a_cluster_gives_the_same_even_if_it_loses_a_worker(client, store, tmp_path):
    (fuse := tmp_path / "fuse").touch()
    with dask.config.set(scheduler=client):
        whole = az.thin_cube(opened(store), watched_model(tmp_path / "once"), **OPTIONS)
        hurt = az.thin_cube(opened(store), watched_model(tmp_path / "log", fuse), **OPTIONS)
    assert (tmp_path / "once").stat().st_size == EVALUATIONS
    assert not fuse.exists()
    assert_same_as_in_memory(whole)
    xr.testing.assert_identical(hurt, whole)


def test_threads_never_enter_an_op_together(store):
    class Stateful(Op):
        itypes, otypes, lock = [pt.dvector], [pt.dscalar], threading.Lock()

        def perform(self, node, inputs, outputs):
            assert self.lock.acquire(blocking=False)
            time.sleep(0)  # lets another thread run
            self.lock.release()
            outputs[0][0] = np.zeros(())

        def connection_pattern(self, node):
            return [[False]]

    with pm.Model() as model:
        pm.Potential("stateful", Stateful()(pm.Gamma("g", 3, 1, shape=2)))
    with dask.config.set(scheduler="threads", num_workers=4):
        assert_same_as_in_memory(az.thin_cube(opened(store), model, **OPTIONS))


def test_lazy_netcdf_is_read_in_parts(tmp_path, monkeypatch):
    from xarray.backends.h5netcdf_ import H5NetCDFArrayWrapper

    groups = {"posterior": POSTERIOR, "log_likelihood": POSTERIOR[["wide"]]}
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "trace.nc", engine="h5netcdf")
    sizes, real = [], H5NetCDFArrayWrapper._getitem

    def measured(self, key):
        sizes.append(np.size(result := real(self, key)))
        return result

    monkeypatch.setattr(H5NetCDFArrayWrapper, "_getitem", measured)
    with xr.open_datatree(tmp_path / "trace.nc", engine="h5netcdf") as lazy:
        thinned = az.thin_cube(lazy, watched_model(), **OPTIONS)
    assert max(sizes) < POSTERIOR["wide"].size / 20
    assert_same_as_in_memory(thinned)


def test_gibbs_reweight_and_compare_on_dask(store):
    lazy = opened(store)
    means = lambda posterior: {"g": xr.full_like(posterior["g"], 3)}  # noqa: E731
    whole = reweight(lazy, conditional_means=means)
    assert whole["posterior"]["wide"].chunks is not None
    np.testing.assert_allclose(az.summary(whole, var_names="g", round_to="none")["mean"], 3)
    thinned = az.thin_cube(lazy, conditional_means=means, **OPTIONS)
    assert compare(lazy, thinned)["mean_error"].idxmin() == "cube thinning"


@pytest.mark.parametrize("chunks", [{}, None])
def test_an_unreadable_chunk_is_named(store, chunks):
    broken = [path for path in contents(store / "posterior" / "wide") if path.name[0] not in "z."]
    for path in broken:
        path.write_bytes(b"not a chunk")
    before, lazy = contents(store), xr.open_datatree(store, engine="zarr", chunks=chunks)
    with pytest.raises(OSError, match="Could not read 'wide' in chain 0"):
        az.thin_cube(lazy, watched_model(), **OPTIONS)
    assert contents(store) == before


def test_an_interrupt_leaves_the_store_alone(store, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(_readers, "side_by_side", interrupt)
    before = contents(store)
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt) as caught:
        az.thin_cube(opened(store), watched_model(), **OPTIONS)
    assert "store are unchanged" in caught.value.__notes__[0]
    assert contents(store) == before
