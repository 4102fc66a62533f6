"""Error bars on posteriors with one long right tail, whose means are exact by quadrature.

python benchmarks/long_tails.py

Each function builds its model in the current `with pm.Model()` block, and returns the exact
posterior means. The data are made up.
"""

import argparse
import logging
import warnings
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats
from scipy.special import softmax

import pymc_cubethin

LOG_GRID = np.linspace(-14, 16, 6001)


def hierarchical(y, errors, prior_scale=5.0):
    """A non-centred normal hierarchy, with a HalfCauchy prior on its scale."""

    def build():
        mu, tau = pm.Normal("mu", 0, 10), pm.HalfCauchy("tau", prior_scale)
        pm.Normal("y", mu + tau * pm.Normal("z", shape=len(y)), errors, observed=y)

        taus = np.exp(LOG_GRID)[:, None]
        variances = np.square(errors) + taus**2
        precision = (1 / variances).sum(1) + 1 / 100
        mus = (y / variances).sum(1) / precision
        misfit = (np.square(y) / variances).sum(1) - precision * mus**2
        log_likelihood = -(np.log(variances).sum(1) + np.log(precision) + misfit) / 2
        p = softmax(log_likelihood + stats.cauchy.logpdf(taus[:, 0], 0, prior_scale) + LOG_GRID)
        return {
            "mu": p @ mus,
            "tau": p @ taus[:, 0],
            "z": p @ (taus * (y - mus[:, None]) / variances),
        }

    return build


def negative_binomial(dispersion, prior_sd, seed, size=25):
    """Counts that are nearly Poisson, so that a wide prior shapes the dispersion's tail."""
    y = np.random.default_rng(seed).negative_binomial(
        dispersion, dispersion / (dispersion + 6), size
    )

    def build():
        mu, alpha = pm.LogNormal("mu", 1.5, 1), pm.LogNormal("alpha", 1, prior_sd)
        pm.NegativeBinomial("y", mu=mu, alpha=alpha, observed=y)

        log_mus, log_alphas = np.meshgrid(np.linspace(0.5, 3.5, 301), np.linspace(-4, 20, 801))
        mus, alphas = np.exp(log_mus), np.exp(log_alphas)
        logp = stats.norm.logpdf(log_mus, 1.5, 1) + stats.norm.logpdf(log_alphas, 1, prior_sd)
        logp += sum(stats.nbinom.logpmf(count, alphas, alphas / (alphas + mus)) for count in y)
        p = softmax(logp)
        return {"mu": (p * mus).sum(), "alpha": (p * alphas).sum()}

    return build


def unknown_variance(n):
    """A normal sample of n. The variance is inverse gamma, with a tail index of n / 2."""

    def build():
        y = np.random.default_rng(n).normal(size=n)
        variance = pm.InverseGamma("variance", 0.5, 0.5)
        pm.Normal("y", pm.Flat("mu"), variance**0.5, observed=y)
        return {"variance": (0.5 + n * y.var() / 2) / (n / 2 - 1), "mu": y.mean()}

    return build


def waiting_time(events):
    """The mean time between a few Poisson events: the inverse of a Gamma variable."""

    def build():
        rate = pm.Gamma("rate", 1, 1)
        pm.Poisson("events", 4 * rate, observed=events)
        pm.Deterministic("wait", 1 / rate)
        return {"rate": (1 + events) / 5, "wait": 5 / events}

    return build


def rate_ratio():
    """The ratio of two Poisson rates, after five events and after two."""
    treated, control = pm.Gamma("treated", 1, 1), pm.Gamma("control", 1, 1)
    pm.Poisson("events", 3 * pm.math.stack([treated, control]), observed=[5, 2])
    pm.Deterministic("ratio", treated / control)
    return {"treated": 1.5, "control": 0.75, "ratio": 3.0}


def odds():
    """The odds of success after 11 successes in 12 trials."""
    p = pm.Beta("p", 1, 1)
    pm.Binomial("successes", 12, p, observed=11)
    pm.Deterministic("odds", p / (1 - p))
    return {"p": 12 / 14, "odds": 12.0}


def growth():
    """A forecast that compounds an uncertain, normal rate: a log-normal with a log sd of 2."""
    rate = pm.Normal("rate", 0, 0.1)
    pm.Deterministic("size", pm.math.exp(20 * rate))
    return {"rate": 0.0, "size": np.exp(2)}


# The rule for long tails was chosen on the first models, and then measured on the others.
CHOSEN_ON = {
    "three groups": hierarchical(np.array([28.0, 8, -3]), [15.0, 10, 16]),
    "four groups": hierarchical(np.array([1.2, -0.4, 2.9, 0.3]), [1.0, 1.3, 0.9, 1.1], 2.5),
    "dispersion": negative_binomial(20, 2, seed=1),
    "variance of 5": unknown_variance(5),
    "waiting time": waiting_time(2),
}
HELD_OUT = {
    "four other groups": hierarchical(np.array([3.0, 9, -2, 5]), [3.0, 4, 3.5, 2.5]),
    "three close groups": hierarchical(np.array([0.4, -0.7, 1.1]), [0.8, 0.6, 1.0], 1.0),
    "dispersion, wider prior": negative_binomial(5, 2.5, seed=2),
    "ratio of rates": rate_ratio,
    "odds": odds,
    "growth": growth,
    "variance of 8": unknown_variance(8),
}
METHODS = {
    "`thin_cube`": partial(az.thin_cube, random_seed=1),
    "calibrated": partial(az.thin_cube, weights="calibrated", random_seed=1),
    "`reweight`": pymc_cubethin.reweight,
}


def sample(build, runs):
    """Return the model, its exact means, and independent runs of 4 × 1000 NUTS draws."""
    import nutpie

    with pm.Model() as model:
        exact = build()
    compiled = nutpie.compile_pymc_model(model)
    options = {"chains": 4, "cores": 1, "tune": 500, "target_accept": 0.9, "progress_bar": False}
    options["save_warmup"] = False
    return model, exact, [nutpie.sample(compiled, seed=seed + 1, **options) for seed in range(runs)]


def judge(model, exact, idata):
    """Yield, for each method and variable, its error, its error bar, and what it warned of."""
    for method, call in {"ArviZ": None, **METHODS}.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = call(idata, model, progressbar=False) if call else idata
        message = " ".join(str(warning.message) for warning in caught)
        for name, truth in exact.items():
            table = az.summary(result, var_names=[name], round_to="none")
            for error, se in zip(table["mean"] - truth, table["mcse_mean"], strict=True):
                yield {
                    "variable": name,
                    "method": method,
                    "covered": abs(error) < 1.96 * se,
                    "squared error": error**2,
                    "unhealthy": "may have missed" in message,
                    "false alarm": "mean zero" in message or "never settle" in message,
                }


def report(name, model, exact, runs):
    found = pd.DataFrame(row for idata in runs for row in judge(model, exact, idata))
    for variable, rows in found.groupby("variable", sort=False):
        means = rows.drop(columns="variable").groupby("method", sort=False).mean()
        gain = means["squared error"]["ArviZ"] / means["squared error"]["`thin_cube`"]
        rates = [*means["covered"], *means.loc["`thin_cube`", ["unhealthy", "false alarm"]]]
        cells = [f"{rate:.0%}" for rate in rates]
        print(f"| {name}: {variable} | {' | '.join(cells)} | {gain:.2g}× |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--chosen-on", action="store_true", help="the models that set the rule")
    arguments = parser.parse_args()
    logging.getLogger("pymc_cubethin").setLevel(logging.ERROR)
    print(f"| Model: variable | ArviZ | {' | '.join(METHODS)} | unhealthy | false alarms | gain |")
    print("|---|" + "---:|" * 7)
    for name, build in (CHOSEN_ON if arguments.chosen_on else HELD_OUT).items():
        report(name, *sample(build, arguments.runs))
