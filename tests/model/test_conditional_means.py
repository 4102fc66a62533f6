"""Conditional means that are derived from the model, against those worked out on paper."""

import arviz as az
import discrete
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from helpers import dataset, raw_summary, weighted_mean
from scipy import stats
from scipy.special import expit, gammaln, softmax

from pymc_cubethin import CubeThinWarning, describe, reweight
from pymc_cubethin.core.control_variates._gibbs import Gibbs
from pymc_cubethin.model.evaluation._function import Function
from pymc_cubethin.pipeline import _planning

pytestmark = [
    pytest.mark.usefixtures("uncompiled"),
    pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning"),
]
N = 200


@pytest.fixture
def derived(monkeypatch):
    """Return the means (N, e) that a call derives. The draws need not be the posterior's."""

    def means(model, draws):
        found, real = [], Gibbs.__call__

        def spy(self, x, probabilities, *rest):
            found.append((probabilities * self.values).sum(2))
            return real(self, x, probabilities, *rest)

        monkeypatch.setattr(Gibbs, "__call__", spy)
        monkeypatch.setattr("pymc_cubethin.core._warnings.warn", lambda notes: None)
        reweight(dataset({k: v[None] for k, v in draws.items()}), model, conditional_means="auto")
        return np.vstack(found)[-N:]

    return means


def change_point(rng):
    discrete.change_point()
    early, late = rng.gamma(30, 0.1, (2, N)) * [[1], [0.4]]
    steps = stats.poisson.logpmf(discrete.COUNTS, early[:, None])
    steps -= stats.poisson.logpmf(discrete.COUNTS, late[:, None])
    means = softmax(steps.cumsum(1) - steps, axis=1) @ discrete.YEARS
    return {"year": rng.integers(35, 45, N), "early": early, "late": late}, means[:, None]


def mixture(rng, size=30, summed=False):
    """The second and the last value have probability zero, and the fourth is never drawn."""
    y, p, offsets = np.linspace(-2, 2, size), np.array([0.5, 0, 0.3, 0.2, 0]), np.arange(5.0) - 2
    label = pm.Categorical("label", p, shape=size)
    centres = (pm.Normal("m") + offsets)[label]
    pm.Potential("y", -0.5 * ((y - centres) ** 2).sum()) if summed else pm.Normal(
        "y", centres, observed=y
    )
    m = rng.normal(size=N)
    mass = p * stats.norm.pdf(y[:, None], m[:, None, None] + offsets)
    return {"label": 2 * rng.integers(2, size=(N, size)), "m": m}, mass @ np.arange(5) / mass.sum(2)


def spike_and_slab(rng):
    discrete.spike_and_slab()
    X, y = discrete.DESIGN, discrete.RESPONSE
    on, effect, sigma = (
        rng.integers(2, size=(N, 10)),
        rng.normal(0, 0.3, (N, 10)),
        rng.gamma(9, 0.2, N),
    )
    without = ((y - (on * effect) @ X.T) @ X) + on * effect * (X * X).sum(0)
    odds = (effect * without - effect**2 * (X * X).sum(0) / 2) / sigma[:, None] ** 2
    return {"included": on, "effect": effect, "sigma": sigma}, expit(odds)


def imputed_counts(rng):
    exposure, y = np.array([1, 5, 40, 300.0]), np.ma.masked_less([4, -1, -1, -1], 0)
    pm.Poisson("y", pm.Gamma("rate", 9, 3) * exposure, observed=y)
    means = (rate := rng.gamma(100, 0.03, N))[:, None] * exposure[1:]
    return {"rate": rate, "y_unobserved": rng.poisson(means)}, means


def animals_behind_counts(rng):
    """Fewer than were counted is impossible, and the rest are Poisson."""
    seen = np.array([0, 3, 7])
    pm.Binomial("seen", pm.Poisson("animals", np.full(3, 8.0)), pm.Beta("p", 5, 5), observed=seen)
    missed = 8 * (1 - (p := rng.beta(20, 20, N)))[:, None] * np.ones(3)
    return {"animals": seen + rng.poisson(missed), "p": p}, seen + missed


def binomials(rng):
    n, k = np.array([1, 4, 30]), np.arange(31)
    pm.Normal("y", pm.Binomial("k", n, 0.4), 3, observed=[2.0, 0, 9])
    mass = stats.binom.pmf(k, n[:, None], 0.4) * stats.norm.pdf([[2], [0], [9]], k, 3)
    return {"k": rng.binomial(n, 0.4, (N, 3))}, np.tile(mass @ k / mass.sum(1), (N, 1))


def hidden_markov(rng):
    y, logs = rng.normal(size=20), np.log([[0.9, 0.1], [0.3, 0.7]])
    state = pm.Bernoulli("state", 0.5, shape=20)
    pm.Potential("moves", pt.as_tensor(logs)[state[:-1], state[1:]].sum())
    pm.Normal("y", state, observed=y)
    s, odds = rng.integers(2, size=(N, 20)), np.tile(y - 0.5, (N, 1))
    odds[:, 1:] += logs[s[:, :-1], 1] - logs[s[:, :-1], 0]
    odds[:, :-1] += logs[1, s[:, 1:]] - logs[0, s[:, 1:]]
    return {"state": s}, expit(odds)


def coupled_at_one_draw(rng):
    on, u = pm.Bernoulli("on", 0.5, shape=6), pm.Normal("u")
    pm.Potential("rare", pt.switch(u > 5, on * on[::-1], 0))
    s, at = rng.integers(2, size=(N, 6)), rng.normal(size=N)
    at[100:104] = 6
    return {"on": s, "u": at}, expit(2.0 * s[:, ::-1] * (at[:, None] > 5))


def overflows_as_written(rng):
    """PyMC's samplers see this density only after PyTensor has made it stable."""
    on, u = pm.Bernoulli("on", 0.5, shape=4), pm.Normal("u")
    pm.Potential("tilt", pt.log(1 + pt.exp(800 + on * u)))
    at = rng.normal(size=N)
    return {"on": rng.integers(2, size=(N, 4)), "u": at}, np.tile(expit(at)[:, None], 4)


def by_slices(write):
    """A change point that acts through the length of a slice."""

    def build(rng):
        y, ks = rng.poisson(3, 8), np.arange(1, 8)
        write(pt.as_tensor(y), pm.DiscreteUniform("k", 1, 7))
        mean = softmax((y * np.log(2 / 4) + 2).cumsum()[:-1]) @ ks
        return {"k": rng.choice(ks, N)}, np.full((N, 1), mean)

    return build


@by_slices
def two_sums(y, k):
    pm.Potential("y", (y[:k] * np.log(2) - 2).sum() + (y[k:] * np.log(4) - 4).sum())


@by_slices
def one_slice(y, k):
    pm.Potential("y", y[:k] * np.log(2 / 4) + 2)


@by_slices
def shapes_alone(y, k):
    pm.Poisson("y", pt.concatenate([pt.full_like(y[:k], 2), 4 * pt.ones_like(y[k:])]), observed=y)


@pytest.mark.parametrize(
    "build",
    [
        *(two_sums, one_slice, shapes_alone),
        *(change_point, mixture, spike_and_slab, imputed_counts, animals_behind_counts),
        *(binomials, hidden_markov, coupled_at_one_draw, overflows_as_written),
    ],
)
def test_they_agree_with_the_paper_ones(build, derived):
    with pm.Model() as model:
        draws, expected = build(np.random.default_rng(0))
    np.testing.assert_allclose(derived(model, draws), expected, rtol=0, atol=1e-8)


@pytest.mark.usefixtures("always_compiling")
def test_they_agree_when_compiled_too(derived):
    with pm.Model() as model:
        draws, expected = mixture(np.random.default_rng(0), size=6)
    np.testing.assert_allclose(derived(model, draws), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("summed", [False, True])
def test_independent_labels_cost_a_pass_for_each_value(summed, derived, monkeypatch):
    with pm.Model() as model:
        draws, expected = mixture(np.random.default_rng(0), 1000, summed)
    rows, real = [], Function.__call__
    monkeypatch.setattr(
        Function, "__call__", lambda f, x, *a, **k: rows.append(len(x)) or real(f, x, *a, **k)
    )
    np.testing.assert_allclose(derived(model, draws), expected, rtol=0, atol=1e-8)
    assert sum(rows) < 15 * N  # the pilot is all of so short a run; one at a time takes 3000 N


def gibbs_change_point(seed, shape=(2, 600)):
    """Exact, independent draws."""
    rng, counts, years = np.random.default_rng(seed), discrete.COUNTS, discrete.YEARS
    before = np.append(0, counts.cumsum()[:-1])
    sides = {"early": (1 + before, 1 + years), "late": (1 + counts.sum() - before, 101 - years)}
    p = softmax(sum(gammaln(a) - a * np.log(b) for a, b in sides.values()))
    year = rng.choice(years, shape, p=p)
    return dataset(
        {"year": year} | {k: rng.gamma(a[year], 1 / b[year]) for k, (a, b) in sides.items()}
    )


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        discrete.change_point()
    return model


def test_the_plain_call_gains_and_covers(model):
    ours, plain = [], []
    for seed in range(8):
        draws = gibbs_change_point(seed)
        row = raw_summary(result := reweight(draws, model, progressbar=False)).loc["year"]
        ours.append([row["mean"] - discrete.exact_year(), row["mcse_mean"]])
        plain.append(draws["year"].values.mean() - discrete.exact_year())
    miss, mcse = np.transpose(ours)
    assert np.mean(miss**2) < np.mean(np.square(plain)) / 10
    assert np.count_nonzero(np.abs(miss) > 1.96 * mcse) <= 1
    assert "derived conditional means of 'year'; scores of 'early', 'late'" in describe(result)


def test_what_is_costly_must_be_asked_for(model, monkeypatch):
    monkeypatch.setattr(_planning, "ALLOWANCE", 0)
    monkeypatch.setattr(_planning, "SAMPLER_UPKEEP", 0)
    draws = gibbs_change_point(0)
    assert "would take 100 passes" in describe(az.thin_cube(draws, model))
    for means in ("auto", {"year": "auto"}):
        text = describe(az.thin_cube(draws, model, conditional_means=means))
        assert "derived conditional means of 'year'" in text


def test_the_callers_own_win_and_named_sets_stay_as_they_are(model):
    draws = gibbs_change_point(0)
    given = {"year": np.full(draws["year"].shape, discrete.exact_year())}
    for options in ({"conditional_means": given}, {"control_variates": "diagonal"}):
        assert "derived" not in describe(reweight(draws, model, **options))


def test_chunks_on_dask_give_the_same(model):
    draws = gibbs_change_point(0)
    lazy, held = (az.thin_cube(d, model, random_seed=0) for d in (draws.chunk(draw=170), draws))
    xr.testing.assert_equal(lazy, held)
    assert "derived" in describe(lazy)


def test_another_models_means_fail_the_test():
    with pm.Model() as model:
        pm.Poisson("k", 3)
    draws = dataset({"k": np.random.default_rng(0).poisson(4, (2, 500))})
    with pytest.warns(CubeThinWarning, match="'k' do not have mean zero.*those that were sampled"):
        result = reweight(draws, model)
    assert weighted_mean(result, "k") == pytest.approx(draws["k"].values.mean())


def test_what_cannot_be_derived_is_named():
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        pm.Bernoulli("sure", 1 - 1e-9), pm.Geometric("wide", 1e-3), pm.Normal("x")
    draws = {"sure": np.ones((2, 300), int), "wide": rng.geometric(1e-3, (2, 300))}
    draws = dataset(draws | {"x": rng.normal(size=(2, 300))})
    text = describe(reweight(draws, model))
    assert "'sure' (discrete, and it hardly ever changes)" in text
    with pytest.warns(CubeThinWarning, match="'wide': .* more than 2048 values"):
        reweight(draws, model, conditional_means="auto")
    with pytest.raises(ValueError, match="discrete variables only"):
        reweight(draws, model, conditional_means={"x": "auto"})
    with pytest.raises(TypeError, match="No model was given"):
        reweight(draws, conditional_means="auto")


@pytest.mark.parametrize("seed", range(3))
def test_elements_that_depend_on_nothing_raise_no_alarm(seed):
    rng, p = np.random.default_rng(seed), np.array([0.2, 0.5, 0.7, 0.4])
    with pm.Model() as model:
        pm.Bernoulli("z", p), pm.Normal("a"), pm.Binomial("k", pm.Poisson("n", 6), 0.3)
    n = rng.poisson(6, (2, 400))
    draws = {"z": rng.binomial(1, p, (2, 400, 4)), "a": rng.normal(size=n.shape), "n": n}
    result = reweight(dataset(draws | {"k": rng.binomial(n, 0.3)}), model)
    np.testing.assert_allclose(weighted_mean(result, "z"), p)
    assert weighted_mean(result, "k") == pytest.approx(1.8)


def test_many_labels_help_the_parameters():
    """Some labels hardly ever take some values, which must not look like a fault."""
    rng, y, prior = np.random.default_rng(0), discrete.POINTS, np.array([-3.0, 0, 3])
    centres, chains = np.tile(prior, (2, 1)), []
    for _ in range(700):
        mass = np.exp(-((y[:, None] - centres[:, None]) ** 2) / 2).cumsum(2)
        label = (mass < rng.random((2, len(y), 1)) * mass[..., 2:]).sum(2)
        precision = 1 + (member := label[..., None] == np.arange(3)).sum(1)
        centres = rng.normal((y @ member + prior) / precision, precision**-0.5)
        chains.append((centres, label))
    with pm.Model() as model:
        chosen = pm.Categorical("label", np.full(3, 1 / 3), shape=len(y))
        pm.Normal("y", pm.Normal("centres", prior)[chosen], observed=y)
    centres, label = (np.stack(parts, 1)[:, 100:] for parts in zip(*chains, strict=True))
    result = reweight(draws := dataset({"centres": centres, "label": label}), model)
    assert (result["centres"].attrs["cube_se"] < az.mcse(draws[["centres"]])["centres"] / 3).all()
