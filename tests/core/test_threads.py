"""Threads change nothing but the time, and the caller's settings stay theirs."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pytest
from helpers import dataset
from targets import log_gamma
from threadpoolctl import threadpool_info, threadpool_limits

from pymc_cubethin import core, emulate
from pymc_cubethin.core import _blas, _cores, _passes, _thin, _threads

X, S = log_gamma(0, (2, 500, 2))


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Four cores, no thread variable, no quota, and BLAS on three threads."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(4)), raising=False)
    for name in _cores.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(_cores, "CGROUPS", tmp_path)
    monkeypatch.setattr(_cores, "OWN_CGROUPS", tmp_path / "own")
    with threadpool_limits(3):
        yield tmp_path


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"])
@pytest.mark.parametrize(
    ("asked", "expected"), [("", 4), ("1", 1), ("3,1", 3), ("16", 4), ("0", 4)]
)
def test_a_thread_variable_is_obeyed(machine, monkeypatch, name, asked, expected):
    monkeypatch.setenv(name, asked)
    assert _cores.allowed_cores() == expected


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 4),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 2),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ("1:cpu:/pod", {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
    ],
)
def test_a_cgroups_quota_is_obeyed(machine, own, files, expected):
    for name, text in {"own": own, **files}.items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(text + "\n")
    assert _cores.allowed_cores() == expected


@pytest.mark.parametrize("limit", [1, 2])
def test_the_callers_own_limit_is_obeyed_and_workers_start_no_more(machine, limit):
    with threadpool_limits(limit), _threads.one_blas_thread():
        passes = _passes.Passes((4, 80_000), 32)
        seen = set(passes.map(lambda _: (threading.get_ident(), _threads.threads()), passes.spans))
    assert len(seen) <= limit
    assert {count for _, count in seen} == {1}
    assert ((threading.get_ident(), 1) in seen) == (limit == 1)


def test_a_dask_task_takes_one_core(machine):
    from distributed import Client

    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with Client(processes=False, **options) as client:
        assert client.submit(_cores.allowed_cores).result() == 1
        assert _cores.allowed_cores() == 4


def test_blas_has_one_thread_inside_and_is_restored_after_an_error(machine, monkeypatch):
    seen = []

    def fail(*args):
        seen.append(blas_threads())
        raise ZeroDivisionError

    monkeypatch.setattr(_thin, "select", fail)
    with pytest.raises(ZeroDivisionError):
        core.thin(X, 10)
    assert seen == [{1}]
    assert blas_threads() == {3}


def test_overlapping_calls_restore_the_settings_whichever_ends_first(machine, monkeypatch):
    entered = {M: threading.Event() for M in (10, 20)}
    released = {M: threading.Event() for M in (10, 20)}
    select = _thin.select

    def held(weighted, estimates, M, *args):
        entered[M].set()
        assert released[M].wait(30)
        return select(weighted, estimates, M, *args)

    monkeypatch.setattr(_thin, "select", held)
    with ThreadPoolExecutor(2) as pool:
        calls = {}
        for M in entered:
            calls[M] = pool.submit(core.thin, X, M)
            assert entered[M].wait(30)
        for M, expected in ((10, {1}), (20, {3})):
            released[M].set()
            calls[M].result()
            assert blas_threads() == expected


def test_the_callers_functions_run_under_the_callers_settings(machine):
    seen = []

    def spy(result):
        def function(posterior):
            seen.append(blas_threads())
            return result(posterior)

        return function

    draws = dataset({"x": X})
    first = spy(lambda p: p["x"].isel(x_dim_0=0))
    thinned = az.thin_cube(draws, scores=spy(lambda p: {"x": S}), quantities=first, random_seed=0)
    emulate(draws, thinned, first)
    assert seen == [{3}] * 3


def test_any_number_of_threads_keeps_the_same_draws(machine):
    x, s = log_gamma(0, (2, 140_000, 2))
    x[0, :50] -= np.linspace(40, 0, 50)[:, None]
    results = []
    for count in (1, 3):
        with threadpool_limits(count):
            results.append(core.thin(x, 200, scores=s, random_seed=0))
    assert results[0].burn_in[0] > 30
    for name in ("indices", "estimate", "mcse"):
        np.testing.assert_array_equal(*(getattr(result, name) for result in results))


def test_a_library_with_a_setting_for_each_thread(machine, monkeypatch):
    class Library(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = Library()
    monkeypatch.setattr(_blas, "_libraries", lambda: [library])
    monkeypatch.setattr(_blas, "_is_per_thread", lambda _: True)
    with _threads.one_blas_thread():
        assert list(_threads.threaded_map(lambda _: library.num_threads, range(4))) == [1] * 4
        with _threads.callers_threads():
            assert library.num_threads == 4
        assert library.num_threads == 1
    assert library.num_threads == 4
