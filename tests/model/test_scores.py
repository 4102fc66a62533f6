"""Every kind of model: the scores are PyMC's own, and the result is right."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from helpers import container, dataset, group, idata_of, raw_summary, weighted_mean
from pymc.distributions import transforms
from scipy import special

from pymc_cubethin import CubeThinWarning, compare, reweight
from pymc_cubethin.containers._readers import reader_for
from pymc_cubethin.containers._trace import Trace
from pymc_cubethin.pipeline._sources import match_model

pytestmark = pytest.mark.usefixtures("uncompiled")
QUIET = {"random_seed": 0, "progressbar": False}


def prior_draws(model, n=800, seed=0):
    """Exact draws of a model without data, as two chains."""
    drawn = pm.draw(model.free_RVs, n, random_seed=seed, mode="FAST_COMPILE")
    names = [rv.name for rv in model.free_RVs]
    variables = {k: v.reshape(2, n // 2, *v.shape[1:]) for k, v in zip(names, drawn, strict=True)}
    return dataset(
        variables, model.named_vars_to_dims, {k: list(v) for k, v in model.coords.items()}
    )


def simplex():
    pm.Dirichlet("p", np.array([[2.0, 3, 5], [4, 4, 2]]))
    pm.ZeroSumNormal("z", shape=3)
    return {"p": [[0.2, 0.3, 0.5], [0.4, 0.4, 0.2]], "z": 0}


def dependent_bounds():
    top = pm.Gamma("top", 5, 1)
    pm.Uniform("u", 0, pm.Deterministic("twice", 2 * top), shape=2)
    return {"top": 5, "u": 5}


def truncated():
    pm.TruncatedNormal("t", lower=0)
    pm.Truncated("e", pm.Exponential.dist(1), lower=0, upper=1)
    pm.Beta("b", 2, 6)
    return {"t": np.sqrt(2 / np.pi), "e": 1 - 1 / (np.e - 1), "b": 0.25}


def cholesky():
    pm.LKJCholeskyCov("L", n=2, eta=3, sd_dist=pm.Gamma.dist(6, 6), compute_corr=False)
    return {}


def nested():
    with pm.Model("inner é"):
        pm.Gamma("a b", 3, 1)
    return {"inner é::a b": 3}


def named_dims():
    pm.modelcontext(None).add_coords({"k": ["x", "y", "z"]})
    scale = pmd.HalfNormal("scale")
    pmd.Normal("v", 1 + scale, 1, dims="k")
    pmd.ZeroSumNormal("zs", core_dims="k", dims="k")
    return {"scale": np.sqrt(2 / np.pi), "v": 1 + np.sqrt(2 / np.pi), "zs": 0}


def scan_series():
    pm.AR("ar", [1, 0.5], constant=True, init_dist=pm.Normal.dist(2, 1), steps=2)

    def walk(drift, size):
        def step(last, drift):
            new = pm.Normal.dist(last + drift, 1)
            return new, pm.pytensorf.collect_default_updates([new])

        return pytensor.scan(step, outputs_info=[pt.zeros(())], non_sequences=[drift], n_steps=2)[0]

    pm.CustomDist("walk", pm.Normal("drift", 1, 1), dist=walk)
    return {"ar": 2, "walk": [1, 2]}


def mixed():
    pm.Normal("x", 3 * pm.Bernoulli("k", 0.3), 1)
    pm.Gamma("g", 2 + pm.Poisson("n", 2), 1)
    return {"x": 0.9, "g": 4}


@pytest.mark.parametrize(
    "build",
    [simplex, dependent_bounds, truncated, cholesky, nested, named_dims, scan_series, mixed],
)
def test_models(build):
    with pm.Model() as model:
        exact = build()
    posterior = prior_draws(model)
    thinned = az.thin_cube(posterior, model, 100, **QUIET)
    assert "score" in thinned.attrs["cube_control_variates"]
    for name, mean in exact.items():
        sd = posterior[name].std(["chain", "draw"]).values
        assert (np.abs(thinned[name].mean(["chain", "draw"]).values - mean) < 0.07 * sd).all(), name
    assert all(thinned[name].dtype == posterior[name].dtype for name in posterior)


def test_scores_are_pymcs_own():
    with pm.Model() as model:
        dependent_bounds()
        simplex()
        pm.Normal("o", shape=3, transform=transforms.ordered, initval=[-1, 0, 1])
        pm.Normal("y", model["top"], 1, observed=[1.0, 2.0])
    posterior = prior_draws(model, 6)
    posterior["o"].values.sort(-1)
    run = Trace.read(posterior)
    x, s = match_model(model, run, []).scores_at(reader_for(run), np.arange(6))
    start, dlogp = model.initial_point(0), model.compile_dlogp()
    ends = np.cumsum([value.size for value in start.values()])[:-1]
    for k in range(6):
        parts = zip(start.items(), np.split(x[k], ends), strict=True)
        np.testing.assert_allclose(s[k], dlogp({n: p.reshape(v.shape) for (n, v), p in parts}))
    top, u = posterior["top"].values.ravel(), posterior["u"].values.reshape(6, 2)
    np.testing.assert_allclose(x[:, 1:3], special.logit(u / (2 * top[:, None])))


def test_ordered_and_imputed():
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):  # noqa: PT031
        pm.Normal("o", shape=2, transform=transforms.ordered, initval=[-1, 1])
        pm.Normal("y", pm.Normal("m"), 1, observed=np.ma.masked_invalid([2.0, np.nan]))
    z = np.random.default_rng(0).normal(size=(2, 400, 4))
    m = 1 + np.sqrt(0.5) * z[..., 2]
    idata = idata_of({"o": np.sort(z[..., :2]), "m": m, "y_unobserved": m[..., None] + z[..., 3:]})
    result = reweight(idata, model, progressbar=False)
    np.testing.assert_allclose(
        weighted_mean(result, "o"), np.array([-1, 1]) / np.pi**0.5, atol=0.01
    )
    np.testing.assert_allclose(weighted_mean(result, "y_unobserved"), 1)


@pytest.fixture
def matrix():
    with pm.Model(coords={"row": ["b", "a"], "col": [30, 10, 20]}) as model:
        pm.Normal("x", np.arange(6).reshape(2, 3), pm.Gamma("s", 9, 9), dims=("row", "col"))
        pm.Normal("w", [[0, 1], [2, 3]])
    return model, prior_draws(model, 240)


def test_the_same_draws_in_another_form_give_the_same_answer(matrix, tmp_path):
    model, posterior = matrix
    posterior.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    forms = [
        container(posterior=posterior),
        posterior.transpose("w_dim_1", "col", "draw", "row", "chain", "w_dim_0"),
        posterior.isel(col=[2, 0, 1], row=[1, 0], w_dim_0=[1, 0], chain=[1, 0]),
        posterior.assign_coords(draw=4 * posterior["draw"], chain=[1, 3]),
        posterior.assign(s_log__=np.log(posterior["s"]))[["w", "s_log__", "x", "s"]],
        az.extract(container(posterior=posterior)).isel(sample=slice(None, None, -1)),
        xr.open_dataset(tmp_path / "draws.nc", engine="h5netcdf"),
    ]
    expected = raw_summary(az.thin_cube(posterior, model, 30, **QUIET))
    for form in forms:
        found = raw_summary(az.thin_cube(form, model, 30, **QUIET))
        np.testing.assert_allclose(found.loc["s"], expected.loc["s"])
        assert found["mean"].drop("s_log__", errors="ignore").sum() == pytest.approx(
            expected["mean"].sum()
        )


def test_edges(matrix):
    model, posterior = matrix
    ragged = az.extract(container(posterior=posterior)).isel(sample=slice(200))
    with model:
        for draws, M in [(posterior, 1), (posterior, np.int64(240)), (ragged, 20)]:
            assert az.thin_cube(draws, M=M, **QUIET).sizes["draw"] == M
        with pytest.warns(CubeThinWarning, match="No control variate"):
            assert (
                az.thin_cube(posterior.isel(chain=0, draw=slice(10)), M=5, **QUIET).sizes["draw"]
                == 5
            )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p.drop_vars("s"), {}, "'s' is in the model but not in idata.posterior"),
        (lambda p: p.isel(col=[0, 1]), {}, "'x' has length 3 along 'col'"),
        (lambda p: p.assign_coords(row=["b", "q"]), {}, "'x' has the labels"),
        (lambda p: p.isel(row=0), {}, "'x' has 2 dimensions"),
        (lambda p: p, {"control_variates": "full"}, "too many"),
        (lambda p: p, {"M": 0}, "M must be"),
        (lambda p: p, {"weights": "equal"}, "weights must be"),
        (lambda p: p, {"var_names": "q"}, "var_names has 'q'"),
        (lambda p: p, {"model": {}}, "PyMC or Bambi model"),
    ],
)
def test_bad_input_fails_before_compiling(matrix, no_compiling, change, options, message):
    model, posterior = matrix
    no_compiling()
    with pytest.raises((TypeError, ValueError), match=message):
        az.thin_cube(change(posterior), **{"model": model} | options)


@pytest.mark.parametrize("build", [simplex, dependent_bounds, truncated, cholesky, named_dims])
def test_batches_in_numpy_agree_with_the_compiled_function(build, monkeypatch):
    with pm.Model() as model:
        build()
    run = Trace.read(prior_draws(model, 20))
    matched = match_model(model, run, [])
    _, ours = matched.scores_at(reader_for(run), np.arange(20))
    assert "_compiled" not in vars(function := matched.evaluator.density.gradient[0])
    monkeypatch.setattr(function, "_batches", lambda *args: None)
    np.testing.assert_allclose(
        ours, matched.scores_at(reader_for(run), np.arange(20))[1], 1e-9, 1e-12
    )


def test_compare_adds_the_stein_discrepancy(matrix):
    model, posterior = matrix
    stein = compare(posterior, az.thin_cube(posterior, model, 40, **QUIET), model)[
        "stein_discrepancy"
    ]
    assert 0 < stein["cube thinning"] < stein["plain thinning"]


def test_conditional_means_with_a_named_set_use_both(matrix):
    model, posterior = matrix
    given = {"w": np.broadcast_to([[0.0, 1], [2, 3]], posterior["w"].shape)}
    result = reweight(
        container(posterior=posterior), model, conditional_means=given, control_variates="score"
    )
    assert group(result).attrs["cube_control_variates"] == "conditional means + score"
    np.testing.assert_allclose(weighted_mean(result, "w"), [[0, 1], [2, 3]], atol=1e-9)


@pytest.mark.parametrize("show", [True, False])
def test_progress_bar(matrix, monkeypatch, show):
    from pymc_cubethin.model import _progress

    bars, real = [], _progress.create_simple_progress
    monkeypatch.setattr(
        _progress, "create_simple_progress", lambda **k: bars.append(real(**k)) or bars[0]
    )
    az.thin_cube(matrix[1], matrix[0], 20, progressbar=show, random_seed=0)
    assert [task.finished for task in getattr(bars[0], "tasks", [])] == [True] * show


@pytest.mark.filterwarnings("ignore:Duplicate dimension names")
def test_a_repeated_dimension(tmp_path):
    with pm.Model(coords={"k": ["b", "a"]}) as model:
        pm.Normal("m", np.array([[0.0, 1], [2, 3]]), dims=("k", "k"))
    m = np.random.default_rng(0).normal([[0, 1], [2, 3]], size=(2, 300, 2, 2))
    dims = ("chain", "draw", "k", "k")
    posterior = xr.Dataset({"m": (dims, m), "cov": (dims, m @ m.swapaxes(2, 3))}, {"k": ["b", "a"]})
    idata = container(posterior=posterior)
    idata.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    for form in (idata, az.from_netcdf(tmp_path / "draws.nc")):
        thinned = az.thin_cube(form, model, 50, **QUIET)
        kept = group(thinned)
        assert kept["cov"].dims == dims
        assert set(kept.dims) == set(dims)
        at = kept["source_chain"].values, kept["source_draw"].values
        np.testing.assert_array_equal(kept["cov"].values, posterior["cov"].values[at])
        table = raw_summary(thinned)
        assert table.loc["m[a, b]", "mean"] == pytest.approx(2, abs=0.03)
        assert table.notna().all(axis=None)
        assert compare(form, thinned)["mean_error"].idxmin() == "cube thinning"


@pytest.mark.parametrize("labels", [["b", None, "a"], [3, None, 1]])
def test_a_missing_label_after_a_round_trip(labels, tmp_path):
    with pm.Model(coords={"k": labels}) as model:
        pm.Normal("x", [0, 1, 2], dims="k")
    posterior = prior_draws(model).assign_coords(k=pd.Index(labels))
    posterior.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    back = xr.load_dataset(tmp_path / "draws.nc", engine="h5netcdf").isel(k=[1, 2, 0])
    np.testing.assert_allclose(
        weighted_mean(container(posterior=reweight(back, model)), "x"), [1, 2, 0], atol=1e-9
    )
