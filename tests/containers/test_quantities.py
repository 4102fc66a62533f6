"""The sample also matches what the caller names."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from helpers import dataset, group, idata_of
from targets import LOG_GAMMA_MEAN, kept_mean, log_gamma, rough

from pymc_cubethin import core

X, S = log_gamma(0, (4, 1000, 10))


def miss(thinned, values):
    """The root mean square of the kept draws' errors, in sd."""
    posterior = group(thinned)
    kept = values[posterior["source_chain"].values[0], posterior["source_draw"].values[0]]
    return np.sqrt(np.mean(((kept.mean(0) - values.mean((0, 1))) / values.std((0, 1))) ** 2))


def test_twenty_rough_quantities_cost_the_parameters_little():
    errors = []
    for seed in range(4):
        x, s = log_gamma(seed, X.shape)
        f = rough(x, 20)
        plain, also = (core.thin(x, 100, scores=s, quantities=q, random_seed=0) for q in (None, f))
        ours = (kept_mean(also, f) - f.mean((0, 1))) / f.std((0, 1))
        own = [kept_mean(result, x) - LOG_GAMMA_MEAN for result in (plain, also)]
        errors.append([np.mean(e**2) for e in (ours, *own)])
    ours, before, after = np.sqrt(np.mean(errors, 0))
    assert ours < 0.01
    assert after < 2 * before


F = rough(X, 2)
IDATA = idata_of({"x": X, "f": F}, posterior_predictive=dataset({"y": F}))


def test_every_form_gives_the_same_sample():
    labelled = group(IDATA, "posterior_predictive")
    forms = [F, labelled, labelled["y"].isel(draw=slice(None, None, -1)).T, "posterior_predictive"]
    forms += [
        "y",
        "f",
        ["f"],
        [F[..., 0], F[..., 1]],
        {"any": F},
        lambda p: p["f"],
        IDATA["posterior_predictive"],
    ]
    first, *rest = (az.thin_cube(IDATA, quantities=q, var_names="x", random_seed=0) for q in forms)
    assert miss(first, F) < 0.003
    for other in rest:
        xr.testing.assert_equal(group(other), group(first))


def test_thousands_of_columns_are_compressed():
    wide = rough(X, 8) @ np.random.default_rng(0).normal(size=(8, 3000))
    wide[..., ::100] = 1e9
    thinned = az.thin_cube(idata_of({"x": X}), quantities=wide, random_seed=0)
    assert miss(thinned, np.delete(wide, np.s_[::100], -1)) < 0.01


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (F[:, :500], r"quantities must be .* starts with .* \(4, 1000\)"),
        ({"peak": np.where(F > 0.999, np.nan, F)}, r"quantities\['peak'\] holds NaN"),
        (np.ma.masked_greater(F, 0.9), "quantities holds NaN"),
        (dataset({"peak": F}).isel(draw=slice(9)), r"quantities\['peak'\] lacks some"),
        ("predictions", "names neither a variable nor a group"),
        (F.astype(str), "must hold real numbers"),
        ({}, "holds no number"),
    ],
)
def test_bad_quantities_are_refused_by_name(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        az.thin_cube(IDATA, quantities=given)
