"""Time and memory, as ratios within one run. We run with default threads, and peers at their best.

python benchmarks/speed.py [POSTERIORDB]

With a copy of posteriordb, it also sets `az.thin_cube` beside `pm.sample`.
"""

import argparse
import json
import logging
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

import arviz as az
import numpy as np
import xarray as xr
from stein_thinning.thinning import thin as stein_thin
from threadpoolctl import ThreadpoolController

import pymc_cubethin
from pymc_cubethin import core

PAPER = {"control_variates": "full", "refine": False, "burn_in": 0}
CONTROLLER = ThreadpoolController()
RNG = np.random.default_rng(0)


def best(*functions, repeats=5):
    """Return each function's least time. They take turns, so that load affects all alike."""
    times = np.empty((repeats, len(functions)))
    for row in times:
        for k, function in enumerate(functions):
            start = time.perf_counter()
            function()
            row[k] = time.perf_counter() - start
    return times.min(0)


def on_one_thread(function):
    """Return the function under a limit of one BLAS thread, which our own threads obey too."""
    return CONTROLLER.wrap(limits=1)(function)


def both_ways(*functions, repeats=5):
    """Return each function's least times (function, 2): with default threads, and with one."""
    calls = [call for function in functions for call in (function, on_one_thread(function))]
    return best(*calls, repeats=repeats).reshape(-1, 2)


def report(case, ours, other, unit="s"):
    """Print a row. Each of `ours` and `other` is one figure, or one for each way."""
    default, *single = np.atleast_1d(ours)
    other = np.min(other)
    ratio = f"{default / other:.2f}×" if default > other / 10 else f"1/{other / default:.0f}"
    single = f"{single[0]:.3g} {unit}" if single else ""
    print(
        f"| {case} | {default:.3g} {unit} | {single} | {other:.3g} {unit} | {ratio} |", flush=True
    )


def log_gamma(n, d):
    g = RNG.gamma(3, size=(n, d))
    return np.log(g), 3 - g


def thinning(data, M, **options):
    return lambda: core.thin(data[0], M, scores=data[1], random_seed=1, **options)


def public_calls():
    x, s = (a.reshape(4, 1000, 8) for a in log_gamma(4000, 8))
    draws = xr.Dataset({"x": (("chain", "draw", "k"), x)})
    thinned = az.thin_cube(draws, scores={"x": s}, random_seed=1)
    weighted = pymc_cubethin.reweight(draws, scores={"x": s})
    runs = np.exp(thinned["x"].values[0] @ RNG.normal(0, 0.2, (8, 100)))
    calls = {
        "`az.thin_cube`": partial(az.thin_cube, draws, scores={"x": s}, random_seed=1),
        "`reweight`": partial(pymc_cubethin.reweight, draws, scores={"x": s}),
        "`az.summary` of that": partial(az.summary, weighted),
        "`emulate`, 100 outputs": partial(pymc_cubethin.emulate, draws, thinned, runs),
    }
    for name, call in calls.items():
        (times,) = both_ways(call)
        report(f"{name}, N=4,000, d=8, against itself on one thread", times, times[1])


def cube(n, j):
    a, p = RNG.normal(size=(n, j)), RNG.uniform(0.5, 1.5, n)
    p *= 1000 / p.sum()
    times = both_ways(lambda: core.cube_sample(p, a, random_seed=1), lambda: a.T @ a, repeats=3)
    report(f"`cube_sample`, N={n:,}, J={j}, M=1000, against one `AᵀA`", *times)


def against_peers():
    from peers import compress_plus_plus, whitened

    for (n, d, M), repeats in (((4000, 10, 100), 15), ((100_000, 4, 1000), 1)):
        data = log_gamma(n, d)
        peers = partial(stein_thin, *data, M), partial(compress_plus_plus, *whitened(*data), M, 1)
        ours, stein, compress = both_ways(thinning(data, M), *peers, repeats=repeats)
        ours = np.minimum(ours, *both_ways(thinning(data, M)))
        report(f"N={n:,}, d={d}, M={M}, against `stein-thinning`", ours, stein)
        report("the same, against Compress++", ours, compress)
    (paper,) = both_ways(thinning(data, M, **PAPER))
    report("the same, the paper's method against `stein-thinning`", paper, stein)


def against_gram(n, d, J):
    call = on_one_thread(thinning(log_gamma(n, d), 1000))
    h = RNG.normal(size=(n, J))
    times = best(call, on_one_thread(lambda: h.T @ h), repeats=3)
    report(f"N={n:,}, d={d}, M=1000, against one `HᵀH` of {J} columns, both on one core", *times)


def long_run_when_all_are_ready(barrier, times, rounds):
    call = on_one_thread(thinning(log_gamma(2_000_000, 4), 1000))
    for _ in range(rounds):
        barrier.wait()
        times.put(best(call, repeats=1)[0])


def on_two_cores(rounds=8):
    """Set one call on two cores beside two calls at once, in two processes of one thread each."""
    call = thinning(log_gamma(2_000_000, 4), 1000)
    context = multiprocessing.get_context("spawn")
    barrier, times = context.Barrier(3), context.Queue()
    for _ in range(2):
        context.Process(target=long_run_when_all_are_ready, args=(barrier, times, rounds)).start()
    ours, pairs = [], []
    for _ in range(rounds):
        barrier.wait()
        pairs.append(max(times.get(), times.get()))
        ours += [*both_ways(call, repeats=1)]
    case = "N=2,000,000, d=4, M=1000, against the time for each of two calls in two processes"
    report(case, np.min(ours, axis=0), min(pairs) / 2)


def scaling():
    tenth, whole = log_gamma(200_000, 4), log_gamma(2_000_000, 4)
    cases = [(whole, 100), (whole, 10_000), (whole, 1000), (tenth, 1000)]
    few, many, long, short = best(*(thinning(*case, **PAPER) for case in cases), repeats=2)
    report("paper's method, N=2,000,000, M=10,000 against M=100", many, few)
    report("paper's method, M=1000, N=2,000,000 against 200,000", long, short)
    few, many = best(thinning(whole, 100), thinning(whole, 10_000), repeats=1)
    report("N=2,000,000, M=10,000 against M=100", many, few)


def memory():
    data = log_gamma(1_000_000, 20)
    tracemalloc.start()
    thinning(data, 1000, **PAPER)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    case = "peak extra memory, N=1,000,000, d=20, full set, against draws and scores"
    report(case, peak / 1e6, 2 * data[0].nbytes / 1e6, "MB")


def sample_and_thin(root, name):
    """Print the times of one fresh process: sampling, then thinning."""
    import posteriors
    import pymc as pm

    model, runs = posteriors.build(root, name), []
    options = {"model": model, "random_seed": 1, "progressbar": False}
    steps = [lambda: runs.append(pm.sample(1000, chains=4, cores=1, **options))]
    steps += [lambda: az.thin_cube(runs[0], **options)]
    print(json.dumps(best(*steps, repeats=1).tolist()))


def against_sampling(root, name):
    with tempfile.TemporaryDirectory() as cache:
        flags = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, __file__, root, "--child", name]
        cold, *warm = (
            json.loads(output.splitlines()[-1])
            for _ in range(2)
            for output in [
                subprocess.check_output(command, env=os.environ | flags, stderr=subprocess.DEVNULL)
            ]
        )
    sampling, first = np.min(warm, axis=0)
    report(f"`az.thin_cube` against `pm.sample`, {name}, cold cache", cold[1], cold[0])
    report("the same, warm cache", first, sampling)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriordb", nargs="?")
    parser.add_argument("--pymc-only", action="store_true", help="skip the array benchmarks")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    logging.getLogger("pymc_cubethin").setLevel(logging.ERROR)
    if arguments.child:
        sample_and_thin(arguments.posteriordb, arguments.child)
        sys.exit()
    print("| Case | Ours | On one thread | Other | Ratio |\n|---|---|---|---|---|")
    if not arguments.pymc_only:
        public_calls()
        cube(2_000_000, 20)
        cube(100_000, 100)
        against_peers()
        against_gram(2_000_000, 4, 20)
        against_gram(400_000, 30, 180)
        on_two_cores()
        scaling()
        memory()
    for name in ("radon_mn", "media_mix", "state_space") if arguments.posteriordb else ():
        against_sampling(arguments.posteriordb, name)
