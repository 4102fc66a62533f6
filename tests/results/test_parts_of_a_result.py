"""A variable that is taken out of its result keeps its error bars, or says that it has not."""

import numpy as np
import pytest
import xarray as xr
from helpers import dataset
from targets import normal_chains

from pymc_cubethin import (
    CubeThinWarning,
    emulate,
    expectation,
    plot_band,
    quantile,
    reweight,
    run_each,
    summary,
    thin_cube,
)
from pymc_cubethin.containers._units import in_present_units

pytestmark = pytest.mark.xdist_group("parts of a result")
DRAWS = dataset({"y": normal_chains(0, (4, 1000), 0.5), "z": normal_chains(1, (4, 1000), 0.5)})


@pytest.fixture(scope="module")
def results():
    thinned = thin_cube(DRAWS, M=60, random_seed=0)
    noise = np.random.default_rng(0).normal(0, 0.5, 60)
    runs = {"y": thinned["y"] + noise, "z": thinned["z"] - noise}
    band = emulate(DRAWS, thinned, runs, random_seed=0)
    reweighted = reweight(DRAWS, scores={"z": -DRAWS["z"]})
    return {"thin_cube": thinned, "reweight": reweighted, "emulate": band}


@pytest.mark.parametrize("method", ["thin_cube", "reweight", "emulate"])
@pytest.mark.parametrize(
    "part",
    [
        lambda r: r["y"],
        lambda r: r["y"].squeeze(),
        lambda r: xr.Dataset({"y": r["y"], "z": r["z"]}),
    ],
)
def test_a_variable_has_the_errors_of_its_result(results, method, part):
    whole = results[method]
    assert expectation(part(whole), "y").se == pytest.approx(expectation(whole, "y").se.item())
    np.testing.assert_allclose(quantile(part(whole), "y", 0.9).se, quantile(whole, "y", 0.9).se)


def test_one_variable_gives_arrays_and_shows_only_its_runs(results):
    band = results["emulate"]
    xr.testing.assert_identical(quantile(band["y"], None, 0.5).se, quantile(band, "y", 0.5).se)
    (panel,) = plot_band(band["y"], runs=True)
    assert len(panel.lines) == 60 + 3


@pytest.mark.parametrize("bare", [lambda band: band.drop_attrs(), lambda band: band.to_dataframe()])
def test_a_band_without_attributes_is_worth_no_more_than_its_runs(results, bare):
    band = bare(results["emulate"])
    of_the_runs = results["emulate"]["y"].std().item() / np.sqrt(60)
    with pytest.warns(CubeThinWarning, match="error of the source chains is missing"):
        assert expectation(band, "y").se == pytest.approx(of_the_runs, rel=0.05)
    with pytest.warns(CubeThinWarning, match="error of the source chains is missing"):
        assert quantile(band, "y", 0.5).se > of_the_runs


def test_weighted_draws_without_attributes_do_not_pass_for_independent(results):
    with pytest.warns(CubeThinWarning, match="has lost its attributes"):
        expectation(results["reweight"].drop_attrs(), "y")


def test_kept_draws_without_attributes_do_not_lose_their_sample_weights_in_silence():
    thinned = thin_cube(DRAWS, sample_weights=np.exp(0.7 * DRAWS["y"]), random_seed=0)
    with pytest.warns(CubeThinWarning, match="If they were thinned with sample weights"):
        emulate(DRAWS, thinned.drop_attrs(), thinned["z"].values, random_seed=0)


@pytest.mark.parametrize(("a", "b"), [(1000, 0), (1, -273.15), (1.8, 32), (1e-9, 0)])
def test_error_bars_follow_a_change_of_units(results, a, b):
    band = results["emulate"]
    with xr.set_options(keep_attrs=True):
        converted = a * band + b
    levels = [0.05, 0.5]
    expected = a * quantile(band, "y", levels).se
    np.testing.assert_allclose(quantile(converted, "y", levels).se, expected, rtol=1e-6)
    np.testing.assert_allclose(quantile(band, converted["y"], levels).se, expected, rtol=1e-6)
    of_mean = a * expectation(band, "y").se.item()
    assert expectation(converted, "y").se.item() == pytest.approx(of_mean, rel=1e-6, abs=0)
    table = summary(converted, round_to="none")
    assert table.loc["y", "mcse_mean"] == pytest.approx(of_mean, rel=1e-6, abs=0)


def test_units_may_differ_between_the_elements_of_a_selection(results):
    thinned = results["thin_cube"]
    day = xr.DataArray(range(4), {"day": range(4)})
    band = emulate(DRAWS, thinned, (day * np.exp(thinned["y"] / 4) + 1).rename("y"), random_seed=0)
    chosen = band["y"].sel(day=[3, 0, 1])
    with xr.set_options(keep_attrs=True):
        converted = chosen * (day + 2).sel(day=chosen["day"])
    expected = quantile(chosen, None, 0.9).se * (day + 2)
    xr.testing.assert_allclose(quantile(converted, None, 0.9).se, expected)


@pytest.mark.parametrize("function", [np.exp, np.negative, np.abs])
def test_no_other_function_passes_for_a_change_of_units(results, function):
    band = results["emulate"]
    values = band["y"].copy(data=function(band["y"].values))
    xr.testing.assert_identical(in_present_units(values), values)


def test_the_result_of_run_each_has_the_errors_of_its_draws(results):
    thinned = results["thin_cube"]
    runs = run_each(thinned, lambda draw: {"y": draw["y"]})
    np.testing.assert_allclose(quantile(runs, "y", 0.9).se, quantile(thinned, "y", 0.9).se)


@pytest.mark.parametrize("n_showing", [0, 1, 10])
def test_the_runs_cannot_vouch_that_an_event_is_rarer_than_the_rule_of_three(results, n_showing):
    band = results["emulate"]
    event = band["y"] > np.sort(band["y"], axis=None)[-1 - n_showing]
    chance, se = expectation(band, event)
    assert chance + 2 * se == pytest.approx(3 / 60)
    assert expectation(band, ~event).se == pytest.approx(se.item())


def test_an_event_that_only_weightless_draws_show_counts_as_unseen():
    weighted = reweight(DRAWS, sample_weights=np.exp(-4 * DRAWS["y"] ** 2))
    unseen, far_out = (expectation(weighted, weighted["y"] > level).se for level in (9, 2.5))
    assert (weighted["y"] > 2.5).any()
    assert far_out == pytest.approx(unseen.item(), rel=1e-3)
