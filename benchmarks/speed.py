"""Time and memory, as ratios within one run on one BLAS thread.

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


def against_stein_thinning():
    small, large = log_gamma(4000, 10), log_gamma(100_000, 4)
    times = best(thinning(small, 100), lambda: stein_thin(*small, 100), repeats=9)
    report("defaults, N=4000, d=10, M=100, against `stein-thinning`", *times, "≤ 2×")
    (theirs,) = best(lambda: stein_thin(*large, 1000), repeats=2)
    paper, default = best(thinning(large, 1000, **PAPER), thinning(large, 1000))
    report("paper's method, N=100,000, d=4, M=1000, against the same", paper, theirs, "≤ 1/100")
    report("defaults, N=100,000, d=4, M=1000, against the same", default, theirs, "≤ 1/20")


def scaling():
    tenth, whole = log_gamma(200_000, 4), log_gamma(2_000_000, 4)
    cases = [(whole, 100), (whole, 10_000), (whole, 1000), (tenth, 1000)]
    few, many, long, short = best(*(thinning(*case, **PAPER) for case in cases), repeats=3)
    report("paper's method, N=2,000,000, M=10,000 against M=100", many, few, "≤ 2×")
    report("paper's method, M=1000, N=2,000,000 against 200,000", long, short, "≤ 13×")
    few, many = best(thinning(whole, 100), thinning(whole, 10_000), repeats=2)
    report("defaults, N=2,000,000, M=10,000 against M=100", many, few, "≤ 5×")


def memory():
    data = log_gamma(1_000_000, 20)
    tracemalloc.start()
    thinning(data, 1000, **PAPER)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    case = "peak extra memory, N=1,000,000, d=20, full set, against draws and scores"
    report(case, peak / 1e6, 2 * data[0].nbytes / 1e6, "≤ 3×", "MB")


def sample_and_thin(root, name):
    """Print the times of one fresh process: sampling, thinning, and thinning again."""
    import posteriors
    import pymc as pm

    model, runs = posteriors.build(root, name), []
    options = {"model": model, "random_seed": 1, "progressbar": False}
    steps = [lambda: runs.append(pm.sample(1000, chains=4, cores=1, **options))]
    steps += [lambda: az.thin_cube(runs[0], **options)] * 2
    print(json.dumps(best(*steps, repeats=1).tolist()))


def against_sampling(root, name):
    with tempfile.TemporaryDirectory() as cache:
        flags = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, __file__, root, "--child", name]
        cold, *warm = (
            json.loads(output.splitlines()[-1])
            for _ in range(4)
            for output in [
                subprocess.check_output(command, env=os.environ | flags, stderr=subprocess.DEVNULL)
            ]
        )
    sampling, first, again = np.min(warm, axis=0)
    report(f"`az.thin_cube` against `pm.sample`, {name}, cold cache", cold[1], cold[0], "")
    report("the same, warm cache", first, sampling, "≤ 0.33×")
    report("the same, second call", again, sampling, "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriordb", nargs="?")
    parser.add_argument("--pymc-only", action="store_true", help="skip the array benchmarks")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    threadpool_limits(1)
    if arguments.child:
        sample_and_thin(arguments.posteriordb, arguments.child)
        sys.exit()
    print("| Case | Ours | Other | Ratio | Target |\n|---|---|---|---|---|")
    if not arguments.pymc_only:
        cube(2_000_000, 20, "≤ 3×")
        cube(100_000, 100, "≤ 6×")
        against_stein_thinning()
        scaling()
        memory()
    for name in ("eight_schools", "radon_mn") if arguments.posteriordb else ():
        against_sampling(arguments.posteriordb, name)
