"""Thinning a zarr store that is larger than the memory we allow, and scaling over workers.

python benchmarks/out_of_core.py

It writes about 4 GB under the temporary directory, and removes them. Linux only, as peak
memory is read from /proc.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import arviz as az
import dask
import dask.array as da
import numpy as np
import pymc as pm
import xarray as xr
from distributed import Client, LocalCluster

import pymc_cubethin  # noqa: F401

QUIET = {"random_seed": 1, "progressbar": False}


def write(path, draws, width):
    """Store 4 chains of three Gamma(3, 1) variables, and a deterministic of `width` elements."""
    g = da.random.default_rng(0).gamma(
        3, size=(4, draws // 4, 3), chunks=(1, 2_000_000 // width, 3)
    )
    curve = da.sin(g[..., :1] * np.linspace(0, 1, width)) + g[..., 1:2]
    posterior = xr.Dataset(
        {"g": (("chain", "draw", "k"), g), "curve": (("chain", "draw", "t"), curve)}
    )
    xr.DataTree.from_dict({"posterior": posterior}).to_zarr(path, consolidated=False)


def opened(path):
    return xr.open_datatree(path, engine="zarr", chunks={}, consolidated=False)


def gamma_model(cost=0):
    with pm.Model() as model:
        g = pm.Gamma("g", 3, 1, shape=3)
        if cost:  # far too small to change the posterior, and slow to differentiate
            pm.Potential("costly", 1e-30 * pm.math.sin(g[0] * np.linspace(0, 1, cost)).sum())
    return model


def thin_once(path):
    """Print the seconds to thin and to take a mean, and the peak bytes, on two threads."""
    model = gamma_model()
    az.thin_cube(opened(path).isel(draw=slice(100)), model, 10, **QUIET)  # compiles
    start = time.perf_counter()
    with dask.config.set(num_workers=2):
        az.thin_cube(opened(path), model, 1000, **QUIET)
        middle = time.perf_counter()
        peak = re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
        opened(path)["posterior"].to_dataset().mean(["chain", "draw"]).compute()
    print(json.dumps([middle - start, time.perf_counter() - middle, 1024 * int(peak[1])]))


def one_store(draws, width):
    with tempfile.TemporaryDirectory() as folder:
        write(path := f"{folder}/trace.zarr", draws, width)
        output = subprocess.check_output([sys.executable, __file__, path])
    seconds, plain, peak = json.loads(output.splitlines()[-1])
    size = draws * width * 8 / 1e9
    cells = f"{size:.2f} GB | {seconds:.1f} s | {seconds / plain:.1f}× | {peak / 1e9:.2f} GB"
    print(f"| {draws:,} × {width:,} | {cells} |", flush=True)
    return seconds, peak


def on_workers(path, workers):
    model = gamma_model(cost=200_000)
    layout = {"n_workers": workers, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **layout) as cluster, Client(cluster):
        az.thin_cube(opened(path).isel(draw=slice(100)), model, 10, **QUIET)  # compiles
        start = time.perf_counter()
        az.thin_cube(opened(path), model, 100, **QUIET)
        return time.perf_counter() - start


def main():
    print("| Draws × elements | Posterior | Time | Over one plain pass | Peak memory |")
    print("|---|---:|---:|---:|---:|")
    one_store(40_000, 10_000)
    (short, low), (long, high) = one_store(100_000, 400), one_store(1_000_000, 400)
    extra = (high - low) / 8 / 900_000
    print(f"\nTen times the draws: {long / short:.1f}× the time, {extra:.0f} more numbers per draw")
    with tempfile.TemporaryDirectory() as folder:
        write(path := f"{folder}/trace.zarr", 10_000, 10)
        one, two = on_workers(path, 1), on_workers(path, 2)
    print(f"Costly gradient: {one:.1f} s on one worker, {two:.1f} s on two: {one / two:.2f}×")


if __name__ == "__main__":
    thin_once(sys.argv[1]) if len(sys.argv) > 1 else main()
