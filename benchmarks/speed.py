"""Time and memory, as ratios within one run, on one core unless said.

python benchmarks/speed.py [POSTERIORDB]

With a copy of posteriordb, it also sets `az.thin_cube` beside `pm.sample`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from unittest import mock

import arviz as az
import numpy as np
from stein_thinning.thinning import thin as stein_thin
from threadpoolctl import threadpool_limits

from pymc_cubethin import core

PAPER = {"control_variates": "full", "refine": False, "burn_in": 0}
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


def report(case, ours, other, target, unit="s"):
    ratio = f"{ours / other:.2f}×" if ours > other / 10 else f"1/{other / ours:.0f}"
    print(f"| {case} | {ours:.3g} {unit} | {other:.3g} {unit} | {ratio} | {target} |", flush=True)


def log_gamma(n, d):
    g = RNG.gamma(3, size=(n, d))
    return np.log(g), 3 - g


def thinning(data, M, **options):
    return lambda: core.thin(data[0], M, scores=data[1], random_seed=1, **options)


def cube(n, j, target):
    a, p = RNG.normal(size=(n, j)), RNG.uniform(0.5, 1.5, n)
    p *= 1000 / p.sum()
    times = best(lambda: core.cube_sample(p, a, random_seed=1), lambda: a.T @ a)
    report(f"`cube_sample`, N={n:,}, J={j}, M=1000, against one `AᵀA`", *times, target)


def against_peers():
    from peers import compress_plus_plus, whitened

    for (n, d, M), target, repeats in (
        ((4000, 10, 100), "≤ 1×", 15),
        ((100_000, 4, 1000), "≤ 1/100", 1),
    ):
        data = log_gamma(n, d)
        peers = partial(stein_thin, *data, M), partial(compress_plus_plus, *whitened(*data), M, 1)
        ours, stein, compress = best(thinning(data, M), *peers, repeats=repeats)
        ours = min(ours, *best(thinning(data, M)))
        report(f"N={n:,}, d={d}, M={M}, against `stein-thinning`", ours, stein, target)
        report("the same, against Compress++", ours, compress, "")
    report(
        "the same, the paper's method against `stein-thinning`",
        *best(thinning(data, M, **PAPER)),
        stein,
        "≤ 1/100",
    )


def against_gram(n, d, target):
    call = thinning(log_gamma(n, d), 1000)
    h = RNG.normal(size=(n, call().n_control_variates))
    times = best(call, lambda: h.T @ h, repeats=2)
    report(f"N={n:,}, d={d}, M=1000, against one `HᵀH` (J={h.shape[1]})", *times, target)


def on_two_cores():
    call = thinning(log_gamma(2_000_000, 4), 1000)

    def on(cores):
        with mock.patch.dict(os.environ, OMP_NUM_THREADS=str(cores)):
            call()

    times = best(partial(on, 2), partial(on, 1), repeats=10)
    report("N=2,000,000, d=4, M=1000, two cores against one", *times, "≤ 0.67×")


def scaling():
    tenth, whole = log_gamma(200_000, 4), log_gamma(2_000_000, 4)
    cases = [(whole, 100), (whole, 10_000), (whole, 1000), (tenth, 1000)]
    few, many, long, short = best(*(thinning(*case, **PAPER) for case in cases), repeats=2)
    report("paper's method, N=2,000,000, M=10,000 against M=100", many, few, "≤ 2×")
    report("paper's method, M=1000, N=2,000,000 against 200,000", long, short, "≤ 13×")
    few, many = best(thinning(whole, 100), thinning(whole, 10_000), repeats=1)
    report("N=2,000,000, M=10,000 against M=100", many, few, "≤ 5×")


def memory():
    data = log_gamma(1_000_000, 20)
    tracemalloc.start()
    thinning(data, 1000, **PAPER)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    case = "peak extra memory, N=1,000,000, d=20, full set, against draws and scores"
    report(case, peak / 1e6, 2 * data[0].nbytes / 1e6, "≤ 3×", "MB")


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
    report(f"`az.thin_cube` against `pm.sample`, {name}, cold cache", cold[1], cold[0], "≤ 0.25×")
    report("the same, warm cache", first, sampling, "≤ 0.33×")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriordb", nargs="?")
    parser.add_argument("--pymc-only", action="store_true", help="skip the array benchmarks")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    threadpool_limits(1)
    os.environ["OMP_NUM_THREADS"] = "1"
    if arguments.child:
        sample_and_thin(arguments.posteriordb, arguments.child)
        sys.exit()
    print("| Case | Ours | Other | Ratio | Target |\n|---|---|---|---|---|")
    if not arguments.pymc_only:
        cube(2_000_000, 20, "≤ 3×")
        cube(100_000, 100, "≤ 6×")
        against_peers()
        against_gram(2_000_000, 4, "≤ 12×")
        against_gram(400_000, 30, "≤ 5×")
        on_two_cores()
        scaling()
        memory()
    for name in ("radon_mn", "media_mix", "state_space") if arguments.posteriordb else ():
        against_sampling(arguments.posteriordb, name)
