"""The README, the manual, the examples and the paper's experiments all run."""

import re
import runpy
from pathlib import Path

import arviz as az
import caching
import lotka_volterra
import lotka_volterra_chain
import numpy as np
import pandas as pd
import pytest
import truncated_normal
from scipy.integrate import solve_ivp

import pymc_cubethin

ROOT = Path(__file__).parents[1]


def code_in(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    "page",
    [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if code_in(page)],
    ids=lambda page: page.name,
)
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec("\n".join(code_in(page)), namespace)
    posterior = getattr(namespace["thinned"], "posterior", namespace["thinned"])
    assert posterior["cube_weight"].sum() == pytest.approx(1)
    if page.stem == "other-samplers":  # NumPyro's scores are in single precision
        assert posterior["rate"].attrs["cube_estimate"] == pytest.approx(8 / 3, abs=1e-4)


def test_the_readme_goes_from_a_csv_to_a_plotted_band(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    size, rate = np.random.default_rng(0).gamma([[20], [8]], [[1], [0.02]], (2, 4000))
    log_prob = 19 * np.log(size) - size + 7 * np.log(rate) - rate / 0.02
    pd.DataFrame({"size": size, "rate": rate, "log_prob": log_prob}).to_csv("draws.csv")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    namespace = {}
    exec(re.search(r"^```py\n(.*?)^```", readme, re.S | re.M)[1], namespace)
    assert (tmp_path / "band.png").exists()
    upper = namespace["axes"][0].lines[-1].get_ydata()
    assert upper[10] == pytest.approx(np.quantile(size * np.exp(-2.5 * rate), 0.945), rel=1e-3)


def test_the_citation_names_this_version():
    assert f"version: {pymc_cubethin.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = {*pymc_cubethin.__all__, *pymc_cubethin.core.__all__}
    assert all(f"`{name}`" in text or f".{name}`" in text for name in names)


def test_simulator_example():
    errors = runpy.run_path(str(ROOT / "examples" / "simulator.py"), run_name="__main__")["errors"]
    typical = (errors**2).mean()
    assert typical["emulated from those"] < typical.drop("emulated from those").min() / 25


def test_metropolis_example():
    made = runpy.run_path(str(ROOT / "examples" / "metropolis.py"), run_name="__main__")
    assert made["effective"]["Metropolis"] > 1.25 * made["effective"]["none"]
    runs = zip(*made["metropolis"](np.random.default_rng(2)), strict=True)
    means = np.array([made["control_variates"](*run).mean(axis=0) for run in runs])
    assert (np.abs(means.mean(axis=0)) < 3 * means.std(axis=0) / np.sqrt(len(means))).all()


def test_change_point_example():
    made = runpy.run_path(str(ROOT / "examples" / "change_point.py"), run_name="__main__")
    assert "derived conditional means of 'year'" in pymc_cubethin.describe(made["thinned"])
    year = made["thinned"].posterior["year"].attrs
    plain = az.mcse(made["idata"], var_names="year")["year"].item()
    assert year["cube_se"].item() < plain / 3


@pytest.mark.filterwarnings("ignore::pymc_cubethin.CubeThinWarning")
def test_truncated_normal(tmp_path):
    estimates = truncated_normal.main(["--quick", "--figures", str(tmp_path)])
    variance = dict(zip(truncated_normal.ESTIMATORS, estimates.var(0), strict=True))
    assert np.median(variance["default"] / variance["regression"]) < 1.5
    assert (tmp_path / "truncated_normal.png").exists()


def test_lotka_volterra(tmp_path, monkeypatch):
    monkeypatch.setattr(caching, "HOME", tmp_path)
    results = lotka_volterra.main(["--quick", "--figures", str(tmp_path)])
    energy = {name: values[:, 1].mean() for name, values in results[100].items()}
    assert min(energy, key=energy.get) == "default"
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_lotka_volterra_solver_and_gradient():
    x, path = lotka_volterra_chain.TRUTH, np.empty((2400, 10))
    data, _ = lotka_volterra_chain.observations(np.random.default_rng(0))
    _, score = lotka_volterra_chain.density(x, data, path)
    a, b, c, d = np.exp(x)
    exact = solve_ivp(
        lambda t, y: [y[0] * (a - b * y[1]), y[1] * (d * y[0] - c)],
        (0, 25),
        [1, 1],
        t_eval=np.linspace(0, 25, 2400),
        rtol=1e-10,
        atol=1e-12,
    )
    np.testing.assert_allclose(path[:, :2], exact.y.T, atol=1e-5)
    up, down = (
        [lotka_volterra_chain.density(x + h, data, path)[0] for h in sign * 1e-6 * np.eye(4)]
        for sign in (1, -1)
    )
    np.testing.assert_allclose(score, np.subtract(up, down) / 2e-6, rtol=1e-4)
