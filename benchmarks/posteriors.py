"""Five real posteriors as PyMC models, on data read from a copy of posteriordb."""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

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


def build(root: Path, name: str) -> pm.Model:
    """Return the PyMC model of the posterior called `name`."""
    data = read(root, "data/data", name)
    with pm.Model() as model:
        MODELS[name]({k: np.array(v) if isinstance(v, list) else v for k, v in data.items()})
    return model
