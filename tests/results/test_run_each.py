"""`run_each` makes each run once, on any executor, and loses none."""

import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_cubethin as ct
from pymc_cubethin import CubeThinWarning

run_each = partial(ct.run_each, progressbar=False)
DRAWS = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 2)), columns=["a", "b"])
TIMES = np.arange(1.0, 4)


@pytest.fixture(scope="module")
def kept():
    return ct.thin_cube(DRAWS, M=30, random_seed=0)


def line(parameters):
    return parameters["a"] + parameters["b"] * TIMES


def fragile(parameters):
    if parameters["a"] > 1:
        raise ArithmeticError("too steep")
    return line(parameters)


class Counting:
    def __init__(self, function=line):
        self.function, self.calls = function, []

    def __call__(self, parameters):
        self.calls.append(parameters)
        return self.function(parameters)


def expected(kept):
    return kept[["a"]].to_numpy() + kept[["b"]].to_numpy() * TIMES


@contextmanager
def dask_executor():
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        yield client.get_executor()


def processes():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


# A worker that starts afresh cannot import this file, so it gets a function that it can.
def steep_at(limit):
    return partial(eval, f"a + b * 2 if a < {limit} else 1 / 0", {})


@pytest.mark.parametrize("make", [partial(ThreadPoolExecutor, 3), processes, dask_executor])
def test_on_any_executor_a_run_that_raises_loses_no_other(kept, make):
    with make() as executor, pytest.warns(CubeThinWarning, match="ZeroDivisionError"):
        runs = run_each(kept, steep_at(1), executor=executor)
    truth = (kept["a"] + 2 * kept["b"]).where(kept["a"] < 1)
    np.testing.assert_array_equal(runs["values"][0], truth)
    assert np.array_equal(runs["cube_error"][0] != "", kept["a"] >= 1)


def test_a_dead_worker_leaves_the_finished_runs(kept):
    fatal = kept["a"].iloc[20]
    dies = partial(eval, f"__import__('os')._exit(1) if a == {float(fatal)!r} else a", {})
    with processes() as executor, pytest.warns(CubeThinWarning, match="BrokenProcessPool"):
        runs = run_each(kept, dies, executor=executor)
    finished = runs["cube_error"].values[0] == ""
    assert finished[:15].all()
    rest = Counting(lambda parameters: parameters["a"])
    assert np.array_equal(run_each(kept, rest, done=runs)["values"][0], kept["a"])
    assert len(rest.calls) == np.count_nonzero(~finished)


@pytest.mark.parametrize("threads", [False, True])
def test_ctrl_c_returns_the_finished_runs(kept, threads):
    def interrupted(parameters):
        if parameters["a"] == kept["a"].iloc[10]:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(1)
        return line(parameters)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool, pytest.warns(CubeThinWarning, match="20 of.*interrupted"):
        runs = run_each(kept, interrupted, executor=pool if threads else None)
    signal.signal(signal.SIGINT, handler)
    assert np.array_equal(runs["values"][0, :10], expected(kept)[:10])


@pytest.mark.parametrize("as_table", [True, False])
def test_done_repeats_only_what_is_missing_also_from_a_file(as_table, tmp_path):
    draws = DRAWS if as_table else DRAWS.rename_axis("draw").to_xarray()
    kept = ct.thin_cube(draws, M=30, random_seed=0)
    with pytest.warns(CubeThinWarning, match="ArithmeticError: too steep"):
        runs = run_each(kept, fragile)
    with pytest.warns(CubeThinWarning, match="lacks . runs of the 30"):
        ct.emulate(draws, kept, runs)
    runs.to_netcdf(tmp_path / "runs.nc")

    larger = ct.thin_cube(draws, M=45, keep=kept, random_seed=0)
    counting = Counting()
    runs = run_each(larger, counting, done=xr.load_dataset(tmp_path / "runs.nc"))
    assert len(counting.calls) == 15 + int((kept["a"] > 1).sum())
    assert set(counting.calls[0]) == {"a", "b"}
    for thinned in (larger, None):
        band = ct.emulate(draws, thinned, runs)
        assert np.allclose(band["values"][0], expected(DRAWS), atol=1e-3)


def test_runs_of_other_draws_are_refused_though_their_labels_fit(kept):
    runs = run_each(kept, line)
    with pytest.raises(ValueError, match="done belong to other draws"):
        run_each(kept.assign(b=1.01 * kept["b"]), line, done=runs)
    with pytest.raises(ValueError, match="done belong to other draws"):
        run_each(ct.thin_cube(DRAWS, M=30, random_seed=5), line, done=runs)
    with pytest.raises(ValueError, match="values belong to other draws"):
        ct.emulate(1.01 * DRAWS, None, runs)
    rounded = kept.map(lambda value: float(f"{value:.6g}"))[::-1]
    assert np.array_equal(
        run_each(rounded, None.__eq__, done=runs)["values"][0], expected(kept)[::-1]
    )


@pytest.mark.filterwarnings("ignore:(?s).*sample_weights are so uneven")
def test_a_draw_that_was_kept_twice_is_run_once():
    kept = ct.thin_cube(DRAWS, sample_weights=np.where(DRAWS.index == 3, 150, 1), random_seed=0)
    counting = Counting()
    runs = run_each(kept, counting)
    assert len(counting.calls) == kept.index.nunique() < 100
    assert np.allclose(ct.expectation(kept, runs).mean["values"], expected(kept).mean(axis=0))


YEARS = pd.Index([2030, 2040, 2050], name="year")
BUFFER = np.zeros(3)


@pytest.mark.parametrize(
    ("wrap", "name", "dim"),
    [
        (list, "values", "values_dim_0"),
        (lambda y: (y[0], y), "values_1", "values_1_dim_0"),
        (lambda y: np.add(y, 0, out=BUFFER), "values", "values_dim_0"),
        (lambda y: {"y": y, "last": y[-1], "status": "ok"}, "y", "y_dim_0"),
        (lambda y: pd.Series(y, YEARS), "values", "year"),
        (lambda y: pd.DataFrame({"y": y, "z": -y}, YEARS), "y", "year"),
        (lambda y: xr.DataArray(y, [YEARS], name="y"), "y", "year"),
        (lambda y: xr.Dataset({"y": ("year", y)}, {"year": YEARS}), "y", "year"),
        (lambda y: pd.DataFrame({"y": y}).to_xarray(), "y", "index_"),
    ],
)
def test_every_form_of_output_goes_straight_into_emulate(kept, wrap, name, dim, tmp_path):
    runs = run_each(kept, lambda parameters: wrap(line(parameters)))
    runs.to_netcdf(tmp_path / "runs.nc")
    band = ct.emulate(DRAWS, kept, xr.load_dataset(tmp_path / "runs.nc"))
    assert band[name].dims == ("chain", "draw", dim)
    assert np.allclose(band[name][0], expected(DRAWS), atol=1e-3)


def test_odd_runs_spoil_no_others(kept):
    def odd(parameters):
        position = kept["a"].tolist().index(parameters["a"])
        return [None, np.nan, np.ones((2, 2))][position] if position < 3 else line(parameters)

    with pytest.warns(CubeThinWarning, match="3 of the 30"):
        runs = run_each(kept, odd)
    assert np.array_equal(runs["values"][0, 3:], expected(kept)[3:])
    shorter = run_each(kept, lambda parameters: line(parameters)[: 2 + (parameters["a"] > 0)])
    assert np.array_equal(shorter["values"][0, :, 2].isnull(), kept["a"] <= 0)


def test_it_shows_its_progress(kept, capsys):
    ct.run_each(kept, line)
    assert "30/30" in capsys.readouterr().out
