"""A graph is compiled once if that pays, and otherwise not at all."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from helpers import idata_of, weighted_mean

from pymc_cubethin import reweight
from pymc_cubethin.model._density import Density
from pymc_cubethin.model._sampled import Sampled


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.usefixtures("always_compiling")
def test_one_function_is_compiled_and_repeats_are_evaluated_once(monkeypatch):
    from pymc_cubethin.model import _function

    compiled, calls, real = [], [], _function.compile_function

    def counting(*args, **kwargs):
        compiled.append(function := real(*args, **kwargs))
        return lambda row: calls.append(1) or function(row)

    monkeypatch.setattr(_function, "compile_function", counting)
    with pm.Model() as model:
        pm.Normal("a", pm.Data("centre", 0.0))
    z = np.random.default_rng(0).normal(size=(2, 100)).repeat(3, axis=1)
    az.thin_cube(idata_of({"a": z}), model, 20)
    assert (len(compiled), len(calls)) == (1, 200)

    pm.set_data({"centre": 7.0}, model)
    assert weighted_mean(reweight(idata_of({"a": z + 7}), model), "a") == pytest.approx(7)
    assert len(compiled) == 1
    with model:
        pm.Potential("tilt", model["a"] + 1)
    assert weighted_mean(reweight(idata_of({"a": z + 8}), model), "a") == pytest.approx(8)


def test_the_counted_work_decides(no_compiling):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a"), observed=np.linspace(-1, 1, 1000))
    density, rows = Density.of(Sampled.whole(model), ((),)), np.array([[0.5], [-2.0]])
    no_compiling()
    np.testing.assert_allclose(density.evaluate(rows, draws=4000)[:, 1], -1001 * rows[:, 0])
    with pytest.raises(AssertionError, match="a function was compiled"):
        density.evaluate(rows, draws=4_000_000)
