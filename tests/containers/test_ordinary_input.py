"""Columns that samplers write beside the parameters, and names that are not strings."""

import logging

import arviz as az
import numpy as np
import pytest
from helpers import container, dataset, raw_summary
from targets import normal_chains

from pymc_cubethin import CubeThinWarning, describe, emulate, expectation, reweight

X = normal_chains(0, (4, 500, 2), 0.3)
BY_CHAIN = np.arange(1.0, 5)[:, None] * np.ones(500)


@pytest.mark.parametrize("name", ["weight", "weights", "log_weight", "logwt", "Sample Weight"])
def test_a_column_of_weights_is_named(name):
    values = np.exp(-(X[..., 0] ** 2))
    posterior = dataset({"x": X, name: np.log(values) if "log" in name else values})
    with pytest.warns(CubeThinWarning, match=f"'{name}' looks like the draws' weights"):
        az.thin_cube(posterior, random_seed=0)
    az.thin_cube(posterior, var_names=["x", name], random_seed=0)


def test_a_coefficient_called_weight_is_a_parameter():
    az.thin_cube(dataset({"weight": X[..., 0], "weights": np.exp(X)}), random_seed=0)


def test_bookkeeping_rides_along_and_changes_nothing():
    extras = {
        "stepsize__": BY_CHAIN,
        "lp__": -(X**2).sum(-1),
        "treedepth__": BY_CHAIN.astype(int),
        "iteration": np.arange(2000).reshape(4, 500),
    }
    alone = az.thin_cube(dataset({"x": X}), random_seed=0)
    result = az.thin_cube(dataset({"x": X, **extras}), random_seed=0)
    np.testing.assert_array_equal(result["x"], alone["x"])
    np.testing.assert_array_equal(result["stepsize__"], result["source_chain"] + 1)


def test_stans_divergences_are_read_from_the_posterior():
    diverged = (np.arange(2000).reshape(4, 500) % 20 == 0).astype(float)
    with pytest.warns(CubeThinWarning, match="100 divergences"):
        az.thin_cube(dataset({"x": X, "divergent__": diverged}), random_seed=0)


def test_variables_named_by_integers():
    posterior = dataset({0: X[..., 0], 1: X[..., 1]})
    result = az.thin_cube(posterior, scores={0: -X[..., 0], 1: -X[..., 1]}, random_seed=0)
    assert list(result) == [0, 1]
    assert np.abs(raw_summary(result)["mean"]).max() < 0.005
    assert expectation(result, lambda p: p[0] ** 2).mean == pytest.approx(1, abs=0.02)
    band = emulate(posterior, result, lambda p: 2 * p[1], var_names=[1], random_seed=0)
    np.testing.assert_allclose(band[1], 2 * X[..., 1], atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_calibrated_weights_show_the_true_sd_from_16_draws(seed):
    x = normal_chains(seed, (4, 1000, 1))
    options = {"scores": {"x": -x}, "weights": "calibrated", "random_seed": seed}
    result = az.thin_cube(dataset({"x": x}), M=16, **options)
    assert raw_summary(result)["sd"].item() == pytest.approx(1, abs=0.005)


def test_reweight_says_who_uses_its_weights(caplog):
    with caplog.at_level(logging.WARNING, "pymc_cubethin"):
        result = reweight(dataset({"x": X}), scores={"x": -X})
    assert "functions ignore them" in caplog.text
    assert "functions ignore them" in describe(result)


def test_weights_are_seen_as_a_coordinate_or_a_statistic():
    weights = dataset({"weight": np.exp(X[..., 0])})
    as_coordinate = dataset({"x": X}).assign_coords(weights)
    for draws in (as_coordinate, container(posterior=dataset({"x": X}), sample_stats=weights)):
        with pytest.warns(CubeThinWarning, match="'weight' looks like the draws' weights"):
            az.thin_cube(draws, random_seed=0)
