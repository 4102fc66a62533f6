import itertools
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr
from helpers import container, group, idata_of, raw_summary, weighted_mean
from scipy.special import expit
from targets import kept_mean

from pymc_cubethin import CubeThinWarning, core, reweight

RHO = 0.9


def bivariate_gibbs(seed=0, start=0.0):
    """x ~ N(1, 1) and y ~ N(-2, 1), with correlation RHO."""
    noise = np.random.default_rng(seed).normal(0, np.sqrt(1 - RHO**2), (1000, 2, 2))
    x, y, out = np.zeros(2), np.full(2, start), []
    for e, f in noise:
        x = RHO * y + e
        y = RHO * x + f
        out.append([x + 1, y - 2])
    x, y = np.transpose(out, (1, 2, 0))
    return idata_of({"x": x, "y": y})


def means(posterior):
    return {"x": 1 + RHO * (posterior["y"] + 2), "y": -2 + RHO * (posterior["x"] - 1)}


IDATA = bivariate_gibbs()
POSTERIOR = group(IDATA)
MEANS = means(POSTERIOR)


def test_continuous_target_is_exact():
    table = raw_summary(reweight(IDATA, conditional_means=means))
    np.testing.assert_allclose(table["mean"], [1, -2], atol=1e-9)


def test_every_form_gives_the_same_draws():
    held = POSTERIOR.assign(x_mean=MEANS["x"], y_mean=MEANS["y"])
    shuffled = {k: v.T.isel(draw=slice(None, None, -1)) for k, v in MEANS.items()}
    forms = [
        (POSTERIOR, means),
        (POSTERIOR, {name: mean.values for name, mean in MEANS.items()}),
        (POSTERIOR, shuffled),
        (held, {"y": "y_mean", "x": "x_mean"}),
        (az.extract(IDATA), means),
        (POSTERIOR.isel(chain=[1, 0]), {k: v.values[::-1] for k, v in MEANS.items()}),
    ]
    results = [az.thin_cube(p, M=50, conditional_means=c, random_seed=0) for p, c in forms]
    assert abs(results[0]["x"].mean() - 1) < 0.003
    for result in results[1:]:
        np.testing.assert_array_equal(result["x"], results[0]["x"])


def test_a_function_cannot_change_the_callers_draws():
    def in_place(posterior):
        posterior["y"] += 2
        return {"x": 1 + RHO * posterior["y"]}

    before = POSTERIOR.copy(deep=True)
    reweight(POSTERIOR, conditional_means=in_place)
    xr.testing.assert_identical(POSTERIOR, before)


def test_a_deterministic_without_dims_can_hold_the_means():
    z = np.random.default_rng(0).normal(size=(2, 200, 3))
    centre = np.broadcast_to([1.0, 2, 3], z.shape)
    idata = idata_of({"v": z + centre, "m": centre}, {"v": ["k"]}, {"k": ["c", "a", "b"]})
    result = reweight(idata, conditional_means={"v": "m"})
    np.testing.assert_allclose(weighted_mean(result, "v"), [1, 2, 3])


def test_discrete_target_keeps_its_dtype():
    rng, field = np.random.default_rng(1), np.array([0.5, -1.0, 0.2, -0.8])
    coupling = 0.6 * (np.eye(4, k=1) + np.eye(4, k=-1))
    state, draws = np.zeros((4, 4), dtype=np.int8), []
    for _ in range(1000):
        for i in range(4):
            state[:, i] = rng.random(4) < expit(field[i] + state @ coupling[i])
        draws.append(state.copy())
    spins = np.stack(draws, 1)
    states = np.array(list(itertools.product([0, 1], repeat=4)))
    mass = np.exp(states @ field + ((states @ coupling) * states).sum(1) / 2)
    given = {"s": expit(field + spins @ coupling)}
    result = az.thin_cube(idata_of({"s": spins}), M=200, conditional_means=given, random_seed=0)
    assert group(result)["s"].dtype == np.int8
    np.testing.assert_allclose(weighted_mean(result, "s"), mass @ states / mass.sum(), atol=0.004)


def test_burn_in_positive_weights_and_error_bars():
    result = az.thin_cube(
        bivariate_gibbs(start=500.0), conditional_means=means, weights="positive", random_seed=0
    )
    table = raw_summary(result)
    assert all(20 < n < 100 for n in group(result).attrs["cube_burn_in"])
    np.testing.assert_allclose(table["sd"], 1, atol=0.1)
    assert (np.abs(table["mean"] - [1, -2]) <= 1.01 * table["mcse_mean"]).all()


def test_own_control_variates_beside_some_conditional_means():
    own = xr.concat([POSTERIOR["y"] + 2], "j").assign_coords(j=["centred"])
    result = reweight(IDATA, conditional_means={"x": MEANS["x"]}, control_variates=own)
    assert group(result).attrs["cube_control_variates"] == "own + conditional means"
    np.testing.assert_allclose(raw_summary(result)["mean"], [1, -2], atol=1e-9)


def test_core_takes_the_same():
    x = np.stack([POSTERIOR["x"], POSTERIOR["y"]], -1)
    both = core.thin(x, 50, conditional_means=np.stack(list(MEANS.values()), -1), random_seed=0)
    np.testing.assert_allclose(kept_mean(both, x), [1, -2], atol=0.003)
    scores = -(x - [1, -2]) @ np.linalg.inv([[1, RHO], [RHO, 1]])
    for name, used in (("auto", "conditional means"), ("score", "conditional means + score")):
        some = core.thin(
            x, 50, scores=scores, conditional_means={0: MEANS["x"]}, control_variates=name
        )
        assert some.control_variates == used


def test_a_wrong_formula_is_named_and_left_out():
    with pytest.warns(CubeThinWarning, match="of 'y' do not have mean zero.*formula"):
        result = az.thin_cube(IDATA, conditional_means=MEANS | {"y": MEANS["y"] + 0.3})
    assert abs(weighted_mean(result, "y") + 2) < 0.2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"z": MEANS["x"]}, "no variable 'z'"),
        ({"x": "x_mean"}, "no variable 'x_mean'"),
        ({"x": MEANS["x"].values.T}, r"\['x'\] must be shaped"),
        ({"x": MEANS["x"].isel(chain=0)}, r"\['x'\] must have the dimensions"),
        ({"x": MEANS["x"].isel(draw=slice(9))}, r"\['x'\] lacks some"),
        ({"y": MEANS["y"].where(MEANS["y"].draw != 7)}, r"\['y'\].*NaN or inf"),
        ({}, "non-empty mapping"),
        (lambda posterior: posterior["x"], "non-empty mapping"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        az.thin_cube(container(posterior=POSTERIOR), conditional_means=given)


def test_the_example_runs_without_pymc():
    path = Path(__file__).parents[2] / "examples" / "gibbs.py"
    code = f"import runpy, sys; runpy.run_path({str(path)!r}, run_name='__main__'); "
    code += "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "mcse_mean" in done.stdout
