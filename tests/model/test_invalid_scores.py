"""Models whose scores would silently move the mean."""

import arviz as az
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import NEW, dataset
from pymc.distributions.transforms import Ordered
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import wrap_py
from pytensor.graph import Op
from pytensor.xtensor import as_xtensor
from scipy import special, stats

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.model.evaluation._work import Batches

pytestmark = pytest.mark.usefixtures("uncompiled")
N = 1200


def on_a_grid(rng, low, high, logp):
    grid = np.linspace(low, high, 20_001)
    density = np.exp(logp(grid) - logp(grid).max())
    return np.interp(rng.random(N), density.cumsum() / density.sum(), grid)


def floor(rng):
    pm.Potential("floor", pt.switch(pm.Normal("a") > -0.5, 0, -np.inf))
    return {"a": stats.truncnorm.rvs(-0.5, np.inf, size=N, random_state=rng)}


def hidden_floor(rng):
    pm.Potential("floor", pt.log((pm.Normal("a") > -0.5).astype("float64")))
    return {"a": stats.truncnorm.rvs(-0.5, np.inf, size=N, random_state=rng)}


def distant_floor(rng):
    a = pm.Flat("a")
    pm.Potential("floor", pt.switch(a > -2.3, -(a**2) / 2, -np.inf))
    return {"a": stats.truncnorm.rvs(-2.3, np.inf, size=N, random_state=rng)}


def rate_below_zero(rng):
    pm.Poisson("y", pm.Normal("a", 3.3, 1), observed=0)
    return {"a": stats.truncnorm.rvs(-2.3, np.inf, loc=2.3, size=N, random_state=rng)}


def floor_on_a_sum(rng):
    pm.Potential("floor", pt.switch(pm.Normal("a") + pm.Normal("b") > 0, 0, -np.inf))
    z = rng.normal(size=(N, 2))
    return dict(zip("ab", z.T * np.sign(z.sum(1)), strict=True))


def jump(rng):
    pm.Potential("jump", pt.switch(pm.Normal("a") > 0, 1.5, 0))
    return {"a": on_a_grid(rng, -6, 6, lambda a: 1.5 * (a > 0) - a**2 / 2)}


def switchpoint(rng):
    t, y = np.arange(8), np.array([0.3, -0.2, 0.1, 0.6, 0.2, 1.3, 0.8, 1.1])
    pm.Normal("y", pt.switch(pm.Uniform("a", 0, 7) >= t, 0, 1), 0.7, observed=y)
    return {
        "a": on_a_grid(rng, 0.001, 6.999, lambda a: -((y - (a[:, None] < t)) ** 2).sum(1) / 0.98)
    }


def uniform_likelihood(rng):
    pm.Uniform("y", 0, pm.Exponential("a", 1), observed=[0.4, 1.0])
    return {"a": on_a_grid(rng, 1.0001, 12, lambda a: -a - 2 * np.log(a))}


def untransformed(rng):
    pm.Exponential("a", 1, default_transform=None)
    return {"a": rng.exponential(size=N)}


def half_truncated(rng):
    pm.Truncated("a", pm.Exponential.dist(1), upper=1)  # its transform ignores the edge at 0
    return {"a": stats.truncexpon.rvs(1, size=N, random_state=rng)}


def circular(rng):
    pm.VonMises("a", 2.5, 1)
    return {"a": rng.vonmises(2.5, 1, N)}


def named_uniform_likelihood(rng):
    pm.modelcontext(None).add_coord("k", [0, 1])
    y = as_xtensor(np.array([0.4, 1.0]), dims=["k"])
    pmd.Uniform("y", 0, pmd.Exponential("a", 1), observed=y)
    return {"a": on_a_grid(rng, 1.0001, 12, lambda a: -a - 2 * np.log(a))}


def ordered_and_bounded(rng):
    pm.Exponential("a", 1, shape=2, default_transform=None, transform=Ordered(), initval=[1, 2])
    return {"a": np.sort(rng.exponential(size=(N, 2)))}


def hinge_that_does_not_meet(rng):
    a = pm.Normal("a")
    pm.Potential("hinge", pt.switch(a > 0, 0.1 - a, 0))
    return {"a": on_a_grid(rng, -6, 6, lambda a: (a > 0) * (0.1 - a) - a**2 / 2)}


def rare_jump_in_one_element(rng):
    pm.Potential("jump", 0.5 * (pm.Normal("a", shape=40)[17] > 2))
    a = rng.normal(size=(N, 40))
    a[:, 17] = on_a_grid(rng, -6, 6, lambda a: 0.5 * (a > 2) - a**2 / 2)
    return {"a": a}


def jump_in_a_custom_density(rng):
    pm.CustomDist("a", logp=lambda a: pt.switch(a > 1, 0.2, 0) - a**2 / 2)
    return {"a": on_a_grid(rng, -6, 6, lambda a: 0.2 * (a > 1) - a**2 / 2)}


def step_by(write):
    def build(rng):
        pm.Potential("step", -write(pm.Normal("a") - 2.2))
        return {"a": on_a_grid(rng, -6, 6, lambda a: -1.0 * (a > 2.2) - a**2 / 2)}

    return build


class OwnStep(Op):
    itypes, otypes = [pt.dscalar], [pt.dscalar]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.array(1.0 * (inputs[0] > 0))

    def connection_pattern(self, node):
        return [[False]]


STEPS = {
    "searchsorted": lambda u: 1.0 * pt.searchsorted(np.zeros(1), u),
    "argmax": lambda u: 1.0 * pt.argmax(pt.stack([0, u])),
    "cast": lambda u: 1.0 * (1 + u / 10).astype("int64"),
    "mask": lambda u: pt.ones(1)[u[None] > 0].sum(),
    "modulus": lambda u: 0.5 * abs(u) / u,
    "angle": lambda u: (pt.arctan2(u, -1.0) + pt.arctan(u)) / (2 * np.pi),
    "wrapped": lambda u: OpFromGraph([x := u.type()], [pt.switch(x > 0, 1.0, 0) + 0 * x])(u),
    "own Op": OwnStep(),
    "size": lambda u: 1.0 * pt.ones(1)[u[None] > 0].size,
    "equality": lambda u: 1.0 * pt.neq(pt.maximum(u, 0), 0),
    "steep logistic": lambda u: 1 / (1 + pt.exp(-1e4 * u)),
    "steep softmax": lambda u: pt.special.softmax(pt.stack([0, 1e4 * u]), axis=0)[1],
    "steep bounds": lambda u: pt.minimum(pt.maximum(1e4 * u, 0), 1),
    "steep sigmoid": lambda u: pt.sigmoid(1e4 * u),
    "steep clip": lambda u: 1e4 * pt.clip(u, 0, 1e-4),
}


def saturated_beta(rng):
    pm.Beta("a", 0.05, 0.05)
    return {"a": rng.beta(0.05, 0.05, N)}


def saturated_dirichlet(rng):
    pm.Dirichlet("a", np.full(3, 0.005))
    logs = np.log(rng.gamma(1.005, size=(N, 3))) + np.log(rng.random((N, 3))) / 0.005
    return {"a": special.softmax(logs, axis=1)}


def no_gradient(rng):
    pm.Normal("y", wrap_py([pt.dscalar], [pt.dscalar])(np.copy)(pm.Normal("a")), observed=0.0)
    return {"a": rng.normal(0, np.sqrt(0.5), N)}


def lkj_corr(rng):
    return {"a": pm.draw(pm.LKJCorr("a", n=3, eta=1), N, random_seed=rng)}


def posterior_of(variables):
    return dataset({k: v.reshape(2, N // 2, *v.shape[1:]) for k, v in variables.items()})


def assert_close_to_the_chain(thinned, posterior):
    sd = posterior.std(["chain", "draw"])
    miss = abs(thinned.mean(["chain", "draw"]) - posterior.mean(["chain", "draw"])) - 0.1 * sd
    assert all((miss[name] <= 1e-12).all() for name in posterior)


@pytest.mark.parametrize(
    "build",
    [
        *[floor, hidden_floor, distant_floor, rate_below_zero, floor_on_a_sum, jump, switchpoint],
        *[uniform_likelihood, untransformed, half_truncated, circular],
        *[ordered_and_bounded, hinge_that_does_not_meet, rare_jump_in_one_element],
        *[jump_in_a_custom_density, *[named_uniform_likelihood] * hasattr(pmd, "Uniform")],
        *(pytest.param(step_by(write), id=name) for name, write in STEPS.items()),
        *[saturated_beta, saturated_dirichlet],
        *([] if NEW else [lkj_corr]),
    ],
)
def test_offenders_are_named_and_the_rest_kept(build):
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        variables = build(rng)
        pm.Normal("sound", 5, 1)
    posterior = posterior_of(variables | {"sound": rng.normal(5, 1, N)})
    with pytest.warns(CubeThinWarning, match="'a'") as seen:
        thinned = az.thin_cube(posterior, model, 200, random_seed=0, progressbar=False)
    (warning,) = (w for w in seen if w.category is CubeThinWarning)
    assert warning.filename == __file__
    assert "'sound'" not in str(warning.message)
    assert thinned["sound"].attrs["cube_estimate"][0] == pytest.approx(5)
    assert_close_to_the_chain(thinned, posterior)


def test_one_variable_with_no_gradient_is_named_and_the_rest_kept():
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        variables = no_gradient(rng)
        pm.Normal("sound", 5, 1, shape=2)
    posterior = posterior_of(variables | {"sound": rng.normal(5, 1, (N, 2))})
    with pytest.warns(CubeThinWarning, match="no control variates for 'a'"):
        thinned = az.thin_cube(posterior, model, 200, random_seed=0, progressbar=False)
    assert thinned["sound"].attrs["cube_estimate"] == pytest.approx(5)
    assert_close_to_the_chain(thinned, posterior)


@pytest.mark.skipif(not NEW, reason="on PyMC 5 it is among the offenders above")
def test_lkj_corr_is_sound_on_pymc_6():
    with pm.Model() as model:
        posterior = posterior_of(lkj_corr(np.random.default_rng(0)))
    assert_close_to_the_chain(az.thin_cube(posterior, model, 200, random_seed=0), posterior)


def test_an_explicit_set_is_kept():
    with pm.Model():
        posterior = posterior_of(floor(np.random.default_rng(0)))
        with pytest.warns(CubeThinWarning, match="'a'.*kept as asked"):
            thinned = az.thin_cube(posterior, control_variates="score", random_seed=0)
    assert thinned.attrs["cube_n_control_variates"] == 1


def test_a_hinge_is_no_jump():
    rng = np.random.default_rng(0)
    with pm.Model():
        a = pm.Normal("a")
        pm.Potential("hinge", pt.switch(a > 0, -a, 0))
        pm.Deterministic("sign", pt.switch(a > 0, 1, 0))
        posterior = posterior_of({"a": on_a_grid(rng, -6, 6, lambda a: -a.clip(0) - a**2 / 2)})
        assert "score" in az.thin_cube(posterior, random_seed=0).attrs["cube_control_variates"]


def test_a_gentle_ramp_or_one_out_of_reach_is_no_jump():
    rng = np.random.default_rng(0)
    with pm.Model():
        a = pm.Normal("a")
        pm.Potential("ramps", pt.sigmoid(10 * a) + pt.tanh(1e4 * (a - 9)))
        draws = on_a_grid(rng, -6, 6, lambda a: special.expit(10 * a) - a**2 / 2)
        thinned = az.thin_cube(posterior_of({"a": draws}), random_seed=0)
    assert "score" in thinned.attrs["cube_control_variates"]


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_an_imputed_vector_has_scores():
    rng = np.random.default_rng(0)
    with pm.Model():
        pm.MvNormal("y", np.zeros(2), [[1, 0.5], [0.5, 1]], observed=[2.0, np.nan])
        posterior = posterior_of({"y_unobserved": rng.normal(1, 0.75**0.5, (N, 1))})
        thinned = az.thin_cube(posterior, random_seed=0)
    assert thinned["y_unobserved"].attrs["cube_estimate"][0] == pytest.approx(1)


def test_rounding_in_single_precision_is_no_jump(monkeypatch):
    if pytensor.config.mode == "FAST_COMPILE":  # whose functions go number by number, for minutes
        monkeypatch.setattr(Batches, "pays", lambda *args: True)
    rng = np.random.default_rng(0)
    y = rng.normal(5, 1, 100_000).astype("f")
    with pm.Model():
        e = y - pm.Flat("a", dtype="float32")
        pm.Potential("huber", -pt.switch(abs(e) < 4, e * e / 2, 4 * abs(e) - 8).sum())
        a = rng.normal(y.mean(), len(y) ** -0.5, 400).astype("f")
        thinned = az.thin_cube(dataset({"a": a[None]}), random_seed=0)
    assert "score" in thinned.attrs["cube_control_variates"]


def test_an_edge_that_the_density_fades_toward_is_sound():
    rng = np.random.default_rng(0)
    with pm.Model():
        pm.Poisson("y", pm.Normal("a", 1, 1), observed=3)
        pm.Potential("prior", pm.logp(pm.Gamma.dist(3, 1), pm.HalfFlat("g")))
        a = on_a_grid(rng, 1e-6, 7, lambda a: 3 * np.log(a) - a**2 / 2)
        thinned = az.thin_cube(posterior_of({"a": a, "g": rng.gamma(3, size=N)}), random_seed=0)
    assert thinned["g"].attrs["cube_estimate"][0] == pytest.approx(3)


def all_discrete(rng):
    pm.Bernoulli("a", 0.002, shape=2)  # too rare for conditional means
    return {"a": rng.binomial(1, 0.002, (N, 2))}


def minibatch(rng):
    batch = pm.Minibatch(np.linspace(-1, 1, 99), batch_size=5)
    pm.Normal("y", pm.Normal("a"), observed=batch, total_size=99)
    return {"a": rng.normal(0, 0.1, N)}


@pytest.mark.parametrize("build", [all_discrete, minibatch])
def test_no_usable_score(build, no_compiling):
    with pm.Model():
        posterior = posterior_of(build(np.random.default_rng(0)))
        no_compiling()
        with pytest.warns(CubeThinWarning, match="conditional_means.*control_variates"):
            thinned = az.thin_cube(posterior, random_seed=0)
        with pytest.raises(ValueError, match="needs scores"):
            az.thin_cube(posterior, control_variates="score")
    np.testing.assert_allclose(
        thinned["a"].mean("draw")[0], posterior["a"].mean(["chain", "draw"]), atol=0.02
    )


def test_draws_outside_the_support_are_an_error():
    with pm.Model():
        pm.HalfNormal("a")
        with pytest.raises(ValueError, match="zero density under this model"):
            az.thin_cube(posterior_of({"a": np.random.default_rng(0).normal(size=N)}))
