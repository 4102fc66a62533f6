"""Five real posteriors as PyMC models, on data read from posteriordb; and two made-up ones."""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

Data = dict[str, Any]


def read(root: Path, folder: str, name: str) -> Any:
    """Return the one JSON document in a zip file of posteriordb."""
    path = Path(root, "posterior_database", folder, f"{name}.json.zip")
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read(f"{name}.json"))


def eight_schools(data: Data) -> None:
    mu = pm.Normal("mu", 0, 5)
    tau = pm.HalfCauchy("tau", 5)
    z = pm.Normal("z", shape=data["J"])
    theta = pm.Deterministic("theta", mu + tau * z)
    pm.Normal("y", theta, data["sigma"], observed=data["y"].astype(float))


def kidiq(data: Data) -> None:
    school, iq = data["mom_hs"], data["mom_iq"]
    design = np.column_stack([np.ones(len(iq)), school, iq, school * iq])
    beta = pm.Flat("beta", shape=4)
    sigma = pm.HalfCauchy("sigma", 2.5)
    pm.Normal("kid_score", design @ beta, sigma, observed=data["kid_score"].astype(float))


def low_dim_gauss_mix(data: Data) -> None:
    ordered = pm.distributions.transforms.ordered
    mu = pm.Normal("mu", 0, 2, shape=2, transform=ordered, initval=np.array([-1.0, 1.0]))
    sigma = pm.HalfNormal("sigma", 2, shape=2)
    theta = pm.Beta("theta", 5, 5)
    pm.NormalMixture("y", pm.math.stack([theta, 1 - theta]), mu, sigma, observed=data["y"])


def diamonds(data: Data) -> None:
    design = data["X"][:, 1:] - data["X"][:, 1:].mean(0)
    b = pm.Normal("b", shape=design.shape[1])
    intercept = pm.StudentT("Intercept", nu=3, mu=8, sigma=10)
    sigma = pm.HalfStudentT("sigma", nu=3, sigma=10)
    pm.Normal("Y", intercept + design @ b, sigma, observed=data["Y"])


def radon_mn(data: Data) -> None:
    mu, b = pm.Normal("mu", 0, 10), pm.Normal("b", 0, 10)
    sa, s = pm.HalfNormal("sa", 1), pm.HalfNormal("s", 1)
    z = pm.Normal("z", shape=data["J"])
    a = pm.Deterministic("a", mu + sa * z)
    mean = a[data["county_idx"] - 1] + b * data["floor_measure"]
    pm.Normal("log_radon", mean, s, observed=data["log_radon"])


MODELS: dict[str, Callable[[Data], None]] = {
    f.__name__: f for f in (kidiq, low_dim_gauss_mix, eight_schools, diamonds, radon_mn)
}


def media_mix() -> None:
    """Made-up weekly sales from four channels, with carry-over, saturation and seasons."""
    rng, weeks, lags = np.random.default_rng(0), np.arange(150), np.arange(8)
    spend = rng.gamma(2, 0.25, (len(weeks) + len(lags), 4))
    past = np.stack([spend[len(lags) - k :][: len(weeks)] for k in lags])
    angles = np.outer(weeks, [1, 2]) * 2 * np.pi / 52
    seasons = np.hstack([np.sin(angles), np.cos(angles)])
    sales = 1 + np.tanh(past[:3].mean(0)) @ [0.6, 0.4, 0.3, 0.2] + 0.1 * seasons[:, 0]
    decay = pm.Beta("alpha", 2, 3, shape=4) ** lags[:, None]
    carried = (past * (decay / decay.sum(0))[:, None]).sum(0)
    effect = pm.math.tanh(pm.Gamma("lam", 3, 2, shape=4) * carried) * pm.HalfNormal("b", shape=4)
    mean = pm.Normal("base", 1) + effect.sum(1) + seasons @ pm.Laplace("season", 0, 0.3, shape=4)
    pm.Normal("sales", mean, pm.HalfNormal("sigma"), observed=rng.normal(sales, 0.05))


def state_space() -> None:
    """A made-up series with a local linear trend, through a Kalman filter."""
    rng, step = np.random.default_rng(0), np.array([[1.0, 1], [0, 1]])
    y = rng.normal(0, 0.05, 100).cumsum().cumsum() + rng.normal(size=100)
    sds = pm.Gamma("sds", 3, [15, 50, 3])

    def update(y: Any, mean: Any, cov: Any, sds: Any) -> tuple[Any, ...]:
        miss, variance = y - mean[0], cov[0, 0] + sds[2] ** 2
        gain = cov[0] / variance
        cov = step @ (cov - pt.outer(gain, cov[0])) @ step.T + pt.diag(sds[:2] ** 2)
        return step @ (mean + gain * miss), cov, -(pt.log(variance) + miss**2 / variance) / 2

    start = [pt.zeros(2), pt.eye(2), None]
    terms = pytensor.scan(update, [pt.as_tensor(y)], start, [sds], return_updates=False)[2]
    pm.Potential("filter", terms.sum())


def build(root: Path, name: str) -> pm.Model:
    """Return the PyMC model of the posterior called `name`."""
    with pm.Model() as model:
        if made_up := {"media_mix": media_mix, "state_space": state_space}.get(name):
            made_up()
            return model
        data = read(root, "data/data", name)
        MODELS[name]({k: np.array(v) if isinstance(v, list) else v for k, v in data.items()})
    return model
