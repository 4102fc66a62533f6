"""A trace's copy of the draws or of the data may have been rounded, or overwritten."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from helpers import container, dataset, group, raw_summary
from hypothesis import given
from hypothesis import strategies as st
from targets import normal_chains

from pymc_cubethin import describe
from pymc_cubethin.core._rounding import last_digit

pytestmark = pytest.mark.usefixtures("uncompiled")
RNG = np.random.default_rng(0)
X = RNG.normal(size=30)
Y = 2.3 * X + RNG.normal(size=30)
MEAN, SD = X @ Y / (X @ X), (X @ X) ** -0.5


def written(values, form):
    return np.vectorize(lambda value: float(form % value))(values)


def regression(x, offset=0.0):
    with pm.Model() as model:
        pm.Normal("y", (pm.Flat("b") - offset) * pm.Data("x", x), observed=Y)
    return model


@pytest.mark.parametrize("form", ["%.6g", "%.5g", "%.4f"])
@pytest.mark.parametrize("offset", [0.0, 100.0])
def test_draws_that_were_written_as_text_are_accepted(form, offset):
    b = MEAN + SD * normal_chains(0, (2, 500, 1))[..., 0]
    lp = -((Y - b[..., None] * X) ** 2).sum(-1) / 2 - 3000
    stats = dataset({"lp": written(lp, form), "tree_depth": np.ones(b.shape)})
    idata = container(posterior=dataset({"b": written(b + offset, form)}), sample_stats=stats)
    result = az.thin_cube(idata, regression(X, offset), random_seed=0)
    assert raw_summary(result)["mean"].item() == pytest.approx(MEAN + offset, abs=0.001)
    with pytest.raises(ValueError, match="not from this model"):
        az.thin_cube(idata, regression(1.2 * X, offset))


@given(st.integers(2, 9), st.integers(-8, 8), st.integers(0, 99))
def test_the_last_digit_is_found(digits, exponent, seed):
    x = np.random.default_rng(seed).uniform(1, 9, (50, 1)) * 10.0**exponent
    assert not last_digit(x).any()
    found = last_digit(written(x, f"%.{digits}g"))
    np.testing.assert_allclose(found, 10.0 ** (exponent + 1 - digits))


@pytest.mark.parametrize(
    ("data_written", "predicted", "doubted"),
    [("00.01", None, False), ("00.01", "05", False), ("00.51", "00.5", True), ("30", None, True)],
)
def test_error_bars_allow_for_data_written_after_sampling(data_written, predicted, doubted):
    def made_at(dataset, seconds):
        return dataset.assign_attrs(created_at=f"2026-01-01T12:00:{seconds}+00:00")

    x = 1.02 * X if doubted else X
    b = MEAN + SD * normal_chains(0, (4, 1000, 1), 0.8)[..., 0]
    groups = {
        "posterior": made_at(dataset({"b": b}), "00"),
        "constant_data": made_at(xr.Dataset({"x": ("x_dim_0", x)}), data_written),
    }
    if predicted:
        groups["posterior_predictive"] = made_at(dataset({"y": b[..., None] * x}), predicted)
    result = az.thin_cube(container(**groups), regression(x), random_seed=0)
    row = raw_summary(result).loc["b"]
    assert abs(row["mean"] - MEAN) < 1.96 * row["mcse_mean"]
    assert ("written after sampling" in describe(result)) == doubted
    assert doubted or row["mcse_mean"] < 1e-3


def test_data_that_a_real_prediction_overwrote():
    with regression(X) as model:
        options = {"random_seed": 1, "progressbar": False}
        step = pm.Metropolis()
        idata = pm.sample(1000, tune=300, chains=2, cores=1, step=step, **options)
        pm.set_data({"x": 1.02 * X})
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, **options)
    result = az.thin_cube(idata, model, random_seed=0)
    row = raw_summary(result).loc["b"]
    assert abs(row["mean"] - MEAN) < 1.96 * row["mcse_mean"]
    assert "cube_weight" in group(result).coords
