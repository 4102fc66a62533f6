"""PyMC's numerical guards are neither jumps nor edges, in any distribution."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from helpers import NEW, dataset, raw_summary
from pymc.distributions import continuous, discrete
from pymc.distributions.transforms import Ordered
from scipy import special

from pymc_cubethin import reweight
from pymc_cubethin.model._bambi import Restoration
from pymc_cubethin.model._evaluator import Evaluator
from pymc_cubethin.model._sampled import Sampled

pytestmark = pytest.mark.usefixtures("uncompiled")
Y, COUNTS = np.array([0.3, 0.6]), np.array([0, 1])
# Each takes a and b, both positive. Values are by default Y, or COUNTS for a discrete one.
TWO = """Beta Cauchy ExGaussian Gamma Gumbel HalfStudentT InverseGamma Kumaraswamy Laplace LogNormal
Logistic LogitNormal Moyal NegativeBinomial Normal Rice SkewNormal VonMises Wald Weibull"""
ONE = "ChiSquared Exponential HalfCauchy HalfNormal Poisson"
FORMS = {
    **dict.fromkeys(TWO.split(), lambda a, b: (a, b)),
    **dict.fromkeys(ONE.split(), lambda a, b: (a * b,)),
    **dict.fromkeys(["Bernoulli", "Geometric"], lambda a, b: (a / (a + b),)),
    "AsymmetricLaplace": lambda a, b: (a, b, a + b),
    "BetaBinomial": lambda a, b: (a, b, 3),
    "Binomial": lambda a, b: (3, a / (a + b)),
    "Categorical": lambda a, b: ([a / (a + b), b / (a + b)],),
    "DiscreteWeibull": lambda a, b: (a / (1 + a), b),
    "Pareto": lambda a, b: (a, 0.2 * b / (1 + b)),
    "SkewStudentT": lambda a, b: (a, b),
    "StudentT": lambda a, b: (a, b),
    "Triangular": lambda a, b: (-a, 1 + b, 0.5),
    "TruncatedNormal": lambda a, b: (a, b),
    "Uniform": lambda a, b: (-a, 1 + b),
}
# No continuous parameter, another package, or no `dist` of their own.
OTHERS = "Flat HalfFlat Interpolated PolyaGamma DiscreteUniform HyperGeometric Lognormal"
OTHERS += " OrderedLogistic OrderedProbit"


def distrusted(model):
    evaluator = Evaluator.of(Sampled.whole(model), Restoration(), {"a": (), "b": ()}, 300)
    return evaluator.distrusted(np.random.default_rng(0).lognormal(0, 0.5, (300, 2)))


def test_every_distribution_is_listed():
    assert {*continuous.__all__, *discrete.__all__} <= {*FORMS, *OTHERS.split()}


@pytest.mark.parametrize("name", FORMS)
def test_a_likelihood_written_as_a_potential(name):
    values = COUNTS + (name == "Geometric") if name in discrete.__all__ else Y
    with pm.Model() as model:
        a, b = pm.LogNormal("a", 0, 0.5), pm.LogNormal("b", 0, 0.5)
        named = {"nu": a + b} if name == "ExGaussian" else {}
        pm.Potential("l", pm.logp(getattr(pm, name).dist(*FORMS[name](a, b), **named), values))
    assert distrusted(model) == {}


def test_a_potential_gives_what_observed_gives():
    grid = np.linspace(0.01, 12, 5000)
    tables = []
    for written in (True, False):
        with pm.Model() as model:
            a = pm.Exponential("a", 1)
            if written:
                pm.Potential("l", pm.logp(pm.Gamma.dist(a, 2), Y))
            else:
                pm.Gamma("y", a, 2, observed=Y)
        mass = np.exp(-grid + grid * np.log(4 * Y.prod())) / special.gamma(grid) ** 2
        draws = np.interp(
            np.random.default_rng(0).random((2, 400)), mass.cumsum() / mass.sum(), grid
        )
        tables.append(raw_summary(reweight(dataset({"a": draws}), model)))
    np.testing.assert_allclose(*tables, rtol=1e-6)


def test_positive_ordered_variables_get_control_variates():
    g = np.sort(np.random.default_rng(0).exponential(size=(2, 500, 2)))
    with pm.Model():
        pm.Exponential("g", 1, shape=2, default_transform=Ordered(positive=True), initval=[1, 2])
        table = raw_summary(reweight(dataset({"g": g})))
    np.testing.assert_allclose(table["mean"], [0.5, 1.5], atol=1e-6)


def test_pymcs_warnings_about_the_model_are_not_repeated():
    with warnings.catch_warnings(action="ignore"), pm.Model() as model:
        psi = pm.Beta("psi", 2, 2)
        pm.HurdleGamma("y", psi, alpha=2, beta=1, observed=[0, 1.0, 2.0])
        pm.Mixture("m", [0.5, 0.5], [pm.Gamma.dist(2, 1), pm.Normal.dist()], observed=1.0)
    with warnings.catch_warnings(action="error"):
        thinned = az.thin_cube(
            dataset({"psi": np.random.default_rng(0).beta(4, 3, (2, 400))}), model
        )
    assert thinned["psi"].attrs["cube_estimate"] == pytest.approx(4 / 7)


if NEW and hasattr(pm.model.core, "FrozenModel"):

    def test_a_frozen_model():
        from pymc.model.transform.optimization import freeze_model

        with pm.Model() as model:
            pm.Normal("a", pm.Data("centre", 2.0))
        posterior = dataset({"a": np.random.default_rng(0).normal(2, 1, (2, 200))})
        assert raw_summary(reweight(posterior, freeze_model(model))).loc[
            "a", "mean"
        ] == pytest.approx(2)
