"""A PyMC model whose density has no gradient."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers import dataset, raw_summary
from pytensor.graph.op import Op
from scipy import special, stats
from targets import normal_chains
from threadpoolctl import threadpool_info, threadpool_limits

from pymc_cubethin import describe

pytestmark = pytest.mark.usefixtures("uncompiled")
CALLS = []


class Simulator(Op):
    itypes, otypes = [pt.dvector], [pt.dscalar]

    def perform(self, node, inputs, outputs):
        CALLS.append(threadpool_info() if len(CALLS) == 100 else None)
        outputs[0][0] = np.asarray(-((inputs[0] - 1) ** 2).sum() / 2)


@pytest.mark.parametrize("with_noise_level", [False, True])
def test_it_works_in_one_line_on_a_tenth_of_the_draws(with_noise_level):
    exact = stats.truncnorm(-1, 3, loc=1)
    u = special.ndtr(normal_chains(0, (4, 6000, 3), 0.95))
    variables = {"theta": exact.ppf(u[..., :2])}
    with pm.Model() as model:
        pm.Potential("fit", Simulator()(pm.Uniform("theta", 0, 4, shape=2)))
        if with_noise_level:
            pm.Gamma("sigma", 3, 1)
            variables["sigma"] = stats.gamma(3).ppf(u[..., 2])
    CALLS.clear()
    with threadpool_limits(3):
        result = az.thin_cube(dataset(variables), model, random_seed=0)

    assert 2400 <= len(CALLS) < 2450
    assert {info["num_threads"] for info in CALLS[100] if info["user_api"] == "blas"} == {3}
    assert "evaluated 2400 times" in describe(result)
    table = raw_summary(result, var_names="theta")
    errors = np.abs(table["mean"] - exact.mean())
    assert (errors < 2.5 * table["mcse_mean"]).all()
    assert np.mean(errors**2) < exact.var() / (24_000 / 39) / 25  # the chain's, over 25
