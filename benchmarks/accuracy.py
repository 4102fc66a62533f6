"""Effective draws on five real posteriors, beside other ways to compress a chain.

python benchmarks/accuracy.py POSTERIORDB [--figure docs/figures/accuracy.png]

Effective draws is 1 / (mean squared error) of standardised quantities over independent
runs. The truth is the regression estimate from a separate run, 40 times longer. The chains
and the peers' samples are cached; ours are drawn afresh.
"""

import argparse
import inspect
import warnings
from functools import partial

import arviz as az
import numpy as np
import nutpie
import posteriors
import xarray as xr
from caching import cached
from peers import PEERS, SLOW, SLOW_RUNS, WIDE, equally, whitened
from scipy.spatial.distance import cdist, pdist

import pymc_cubethin

N, LONGER = 4000, 40
LEVELS = [0.055, 0.5, 0.945]
COLUMNS = ["means", "squares", "quantiles", "cosines", "tails", "energy"]
OURS, CALIBRATED = "pymc_cubethin", '`weights="calibrated"`'


def sample(model, name, runs):
    """Return the long run, then the others."""
    compiled = nutpie.compile_pymc_model(model)
    options = {"chains": 4, "cores": 1, "progress_bar": False, "save_warmup": False}
    options |= {"store_gradient": True, "store_unconstrained": True}
    if name == "diamonds":
        if "adaptation" in inspect.signature(nutpie.sample).parameters:
            options["adaptation"] = "low_rank"
        else:  # the nutpie that installs beside PyMC 5
            options["low_rank_modified_mass_matrix"] = True
    results = []
    for seed, draws in enumerate([LONGER * N // 4] + [N // 4] * runs, start=1):
        run = nutpie.sample(compiled, draws=draws, seed=seed, **options)
        stats = xr.Dataset({k: run["sample_stats"][k] for k in ("gradient", "unconstrained_draw")})
        results.append(
            xr.DataTree.from_dict({"posterior": run["posterior"], "sample_stats": stats})
        )
    return results


def arrays(run):
    """Return the unconstrained draws, their scores, and the posterior's values: each (n, ...)."""
    stats, posterior = run["sample_stats"], run["posterior"]
    n = stats["gradient"][..., 0].size
    names = [name for name in sorted(posterior.data_vars) if not name.endswith("__")]
    values = np.hstack([posterior[name].values.reshape(n, -1) for name in names])
    return *(stats[key].values.reshape(n, -1) for key in ("unconstrained_draw", "gradient")), values


class Truth:
    def __init__(self, run, model):
        x, _, values = arrays(run)
        w = pymc_cubethin.reweight(run, model)["posterior"]["cube_weight"].values[0]
        self.centre = w @ values
        self.sd = np.sqrt(w @ (values - self.centre) ** 2)
        self.cuts = np.quantile((values - self.centre) / self.sd, LEVELS, axis=0)
        self.origin, self.root = x.mean(0), np.linalg.cholesky(np.cov(x.T))
        rng = np.random.default_rng(0)
        self.directions = rng.normal(size=(x.shape[1], 100))
        self.directions /= np.linalg.norm(self.directions, axis=0)
        self.phases = rng.uniform(0, 2 * np.pi, 100)
        self.exact = [(w @ f, f.var(0)) for f in self.functions(x, values)]
        self.reference = self.whitened(x[:: len(x) // 10_000])
        self.spread = pdist(self.reference).mean()

    def whitened(self, x):
        return np.linalg.solve(self.root, (x - self.origin).T).T

    def functions(self, x, values):
        z, projections = (values - self.centre) / self.sd, self.whitened(x) @ self.directions
        yield from (z, z**2)
        yield np.hstack([z <= cut for cut in self.cuts])
        yield from (np.cos(1.5 * projections + self.phases), projections > 1.5)

    def errors(self, x, values, w):
        """Return the mean squared error of each kind of function, then the energy distance."""
        pairs = zip(self.functions(x, values), self.exact, strict=True)
        errors = [np.mean((w @ f - mean) ** 2 / variance) for f, (mean, variance) in pairs]
        z = self.whitened(x)
        energy = 2 * w @ cdist(z, self.reference).mean(1) - w @ cdist(z, z) @ w - self.spread
        return [*errors, energy]


def ours(run, model, M, seed, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* of the .* kept draws have a negative weight")
        kept = az.thin_cube(run, model, M, random_seed=seed, progressbar=False, **options)
    kept = kept["posterior"].isel(chain=0)
    return (kept["source_chain"] * (N // 4) + kept["source_draw"]).values, kept[
        "cube_weight"
    ].values


def measure(root, name, runs, M, peers):
    """Return each method's effective draws, and its energy distance over plain thinning's."""
    model = posteriors.build(root, name)
    long, *chains = cached(f"{name}-{runs}", partial(sample, model, name, runs))
    truth, errors = Truth(long, model), {}
    for seed, run in enumerate(chains):
        x, s, values = arrays(run)
        paper = {"control_variates": "full" if x.shape[1] <= 10 else "diagonal", "burn_in": 0}
        samples = {
            "all draws": [equally(np.arange(N))],
            "plain thinning": [equally(np.arange(N // M // 2, N, N // M))],
        }
        for peer, settings in PEERS.items() if peers else ():
            if peer == SLOW and seed >= SLOW_RUNS:
                continue
            samples[peer] = [
                cached(f"{name}-{M}-{peer}-{k}-{seed}", partial(method, *whitened(x, s), M, seed))
                for k, method in enumerate(settings)
            ]
        samples["the paper's cube"] = [ours(run, model, M, seed, refine=False, **paper)]
        samples["`refine=False`"] = [ours(run, model, M, seed, refine=False)]
        samples[OURS] = [ours(run, model, M, seed)]
        samples[CALIBRATED] = [ours(run, model, M, seed, weights="calibrated")]
        for method, kept in samples.items():
            found = [truth.errors(x[rows], values[rows], w) for rows, w in kept]
            errors.setdefault(method, []).append(found)
    best = {method: np.mean(found, 0).min(0) for method, found in errors.items()}
    return {m: [*(1 / e[:-1]), e[-1] / best["plain thinning"][-1]] for m, e in best.items()}


def show(name, M, table):
    print(f"\n| {name}, M={M} | {' | '.join(COLUMNS)} |\n|---|{'---:|' * len(COLUMNS)}")
    for method, (*draws, energy) in table.items():
        cells = " | ".join(f"{float(f'{value:.2g}'):,.0f}" for value in draws)
        print(f"| {method} | {cells} | {energy:.2f} |", flush=True)


def draw(tables, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
    styles = {
        "plain thinning": {"marker": "x", "color": "0.45"},
        "best other peer": {"marker": "s", "color": "C1"},
        WIDE: {"marker": "^", "color": "C2"},
        "all draws": {"marker": "|", "color": "k", "s": 260},
        OURS: {"marker": "o", "color": "C0", "s": 60},
        CALIBRATED: {"marker": "D", "color": "C4", "s": 25},
    }
    for k, ax in enumerate(axes):
        for method, style in styles.items():
            methods = set(PEERS) - {WIDE} if method == "best other peer" else [method]
            values = [max(table[m][k] for m in methods) for table in tables.values()]
            label = f"all {N} draws" if method == "all draws" else method.strip("`")
            ax.scatter(values, list(tables), label=None if k else label, zorder=2, **style)
        ax.set(xscale="log", title=COLUMNS[k], xlabel="effective draws")
        ax.grid(color="0.92")
    axes[0].set_ylim(len(tables) - 0.5, -0.5)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriordb")
    parser.add_argument("--names", nargs="+", default=list(posteriors.MODELS))
    parser.add_argument("--runs", type=int, default=16)
    parser.add_argument("-M", type=int, default=100)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--figure")
    arguments = parser.parse_args()
    tables = {}
    for name in arguments.names:
        peers = not arguments.no_peers
        tables[name] = measure(arguments.posteriordb, name, arguments.runs, arguments.M, peers)
        show(name, arguments.M, tables[name])
    if arguments.figure:
        draw(tables, arguments.figure)
