"""Bounds, failed runs, masked cells and burn-in, as real simulators have them."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import dataset, idata_of, raw_summary
from scipy.special import expit
from targets import normal_chains

from pymc_cubethin import CubeThinWarning, emulate, expectation, plot_emulated, quantile, run_each
from pymc_cubethin.containers._failed_runs import failed_runs

pytestmark = pytest.mark.xdist_group("odd runs")
X = normal_chains(0, (4, 1000, 3), 0.3)
DRAWS = dataset({"x": X})
LEVEL = X[..., 0] + X[..., 1] / 2


@pytest.fixture(scope="module")
def thinned():
    return az.thin_cube(DRAWS, random_seed=0)


def at_kept(thinned, values):
    return values[thinned["source_chain"].values[0], thinned["source_draw"].values[0]]


def emulated(thinned, truth):
    return emulate(DRAWS, thinned, at_kept(thinned, truth), random_seed=0)["values"].values


@pytest.mark.parametrize(("bound", "sign"), [(1, 1), (100, 1), (0, 1), (0, -1)])
def test_a_run_that_stops_just_short_of_a_round_number_is_no_bound(thinned, bound, sign):
    truth = sign * (bound + max(bound, 1) / 8 * (LEVEL - at_kept(thinned, LEVEL).max() - 0.01))
    beyond = np.mean(sign * truth > bound)
    assert beyond > 0.001
    assert np.mean(sign * emulated(thinned, truth) > bound) == pytest.approx(beyond, abs=3e-4)


@pytest.mark.parametrize("tolerance", [1e-9, 1e-5, 1e-4])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_cap_that_a_solver_nearly_reaches_holds(thinned, tolerance, sign):
    slack = tolerance * np.random.default_rng(0).random(LEVEL.shape)
    truth = sign * (LEVEL.clip(max=1.8) - slack)
    assert (sign * emulated(thinned, truth)).max() <= 1.8


def test_a_percentage_stays_under_100(thinned):
    truth = 100 * expit(2 + 2 * LEVEL + X[..., 2] ** 2)
    assert 99 < emulated(thinned, truth).max() <= 100


@pytest.mark.parametrize("fill", [-999.0, -9999.0, 9.96921e36, -12345.0])
def test_a_run_of_fill_values_is_named_and_left_out(thinned, fill):
    truth = 10 + X
    runs = at_kept(thinned, truth)
    runs[17] = fill
    with pytest.warns(CubeThinWarning, match="^The values of the kept draws '17' look like a fill"):
        result = emulate(DRAWS, thinned, runs, random_seed=0)
    np.testing.assert_allclose(result["values"], truth, atol=1e-3)
    with pytest.warns(CubeThinWarning, match="'17' look like a fill"):
        expectation(thinned, runs)


def test_absent_runs_are_counted_and_named(thinned):
    values = thinned["x"].drop_sel(draw=[3, 58])
    with pytest.warns(CubeThinWarning, match="lacks 2 runs of the 100.* '3', '58'"):
        expectation(thinned, values)


def test_cells_that_are_nan_in_every_run_stay_so(thinned):
    truth = np.where([False, True, False], np.nan, X)
    result = emulate(DRAWS, thinned, at_kept(thinned, truth), random_seed=0)
    np.testing.assert_allclose(result["values"], truth, atol=1e-4)
    assert raw_summary(result)["mean"].isna().tolist() == [False, True, False]
    assert len(plot_emulated(result)) == 2


def test_complex_values_say_what_to_pass(thinned):
    runs = at_kept(thinned, np.exp(1j * LEVEL))
    with pytest.raises(ValueError, match="complex.* values.real"):
        emulate(DRAWS, thinned, runs)
    with pytest.raises(ValueError, match="complex.* values.real"):
        expectation(thinned, runs)


def test_a_plain_quantile_does_not_see_the_burn_in():
    x = X.copy()
    x[:, :100, 0] += np.linspace(40, 0, 100)
    idata = idata_of({"x": x})
    few = az.thin_cube(idata, random_seed=0)
    band = emulate(idata, few, lambda p: p["x"].isel(x_dim_0=0), random_seed=0)["x"]
    assert band.shape == (4, 1000)
    np.testing.assert_allclose(band.quantile([0.05, 0.95]), [-1.645, 1.645], atol=0.1)


def test_the_plot_follows_a_selection(thinned):
    times = np.arange(40) / 10
    runs = at_kept(thinned, LEVEL)[None, :, None] * (1 + times)
    result = emulate(DRAWS, thinned, dataset({"y": runs}, {"y": ["t"]}, {"t": times}))
    for selection, count in (([0.5, 3.1], 2), (2.0, 1)):
        assert len(plot_emulated(result.sel(t=selection))) == count
    assert plot_emulated(result.sel(t=2.0))[0].get_title().startswith("y[2.0]")


def test_rounding_a_profit_does_not_rule_out_a_loss(thinned):
    truth = np.round(400 * (LEVEL - at_kept(thinned, LEVEL).min()) + 99)
    assert (truth < 0).any()
    assert np.mean(emulated(thinned, truth) < 0) == pytest.approx(np.mean(truth < 0), abs=3e-4)


@pytest.mark.parametrize("fill", [-9.0, -1.0])
def test_a_small_fill_value_is_named_where_all_else_is_positive(thinned, fill):
    runs = np.exp(4 + at_kept(thinned, LEVEL) / 2)[:, None] * np.linspace(1, 2, 6)
    runs[[7, 50]] = fill
    with pytest.warns(CubeThinWarning, match="'7', '50' look like a fill"):
        emulate(DRAWS, thinned, runs, random_seed=0)


@pytest.mark.filterwarnings("ignore:Emulation does not serve")
@pytest.mark.parametrize(("turn", "tolerance"), [(1.5, 0), (3, 0), (1.5, 1e-5)])
def test_a_cap_holds_along_a_whole_path(thinned, turn, tolerance):
    rise = 10 * np.sin(np.linspace(0, turn, 12)) * np.exp(0.3 * X[..., 2:])
    cap = 73.3 - tolerance * np.random.default_rng(0).random((4, 1000, 1))
    truth = np.minimum(50 + 8 * X[..., :1] + rise, cap)
    assert emulated(thinned, truth).max() <= 73.3


def test_an_event_that_came_before_the_first_time_is_no_failed_run():
    times = np.random.default_rng(0).permutation(100) // 4
    has_happened = (times[:, None] <= np.arange(24)).astype(float)
    assert not failed_runs(has_happened).any()
    has_happened[3] = -1
    assert np.flatnonzero(failed_runs(has_happened)).tolist() == [3]


def test_an_event_that_never_occurs_leaves_other_error_bars_finite(thinned):
    runs = {"level": at_kept(thinned, LEVEL), "flooded": np.zeros(100)}
    with pytest.warns(CubeThinWarning, match="same value for 'flooded'"):
        band = emulate(DRAWS, thinned, runs, random_seed=0)
    mean, se = expectation(band, band["level"] ** 2)
    assert abs(mean - 1.25) < 3 * se < 0.3
    assert not mean.coords


@pytest.mark.parametrize("statistic", [expectation, lambda *given: quantile(*given, 0.5)])
def test_a_statistic_that_is_nan_has_its_reason(thinned, statistic):
    x = thinned["x"]
    with pytest.warns(CubeThinWarning, match="'x' is NaN at some draws"):
        assert statistic(thinned, x.where(x > 0))[0].isnull().all()
    assert statistic(thinned, x * [1, 1, np.nan])[0].isnull().sum() == 1


def test_outputs_that_are_times_are_named_as_left_out(thinned, caplog):
    def simulate(draw):
        wait = np.timedelta64(int(10 * draw["x"][0]), "D")
        return {"level": draw["x"][0], "wait": wait, "day": np.datetime64("2030-01-01") + wait}

    band = emulate(DRAWS, thinned, run_each(thinned, simulate, progressbar=False))
    assert list(band) == ["level"]
    assert "'wait', 'day' are text or times" in caplog.text


def test_outputs_can_be_named_by_numbers():
    draws = pd.DataFrame(X[0], columns=list("abc"))
    kept = az.thin_cube(draws, random_seed=0)
    band = emulate(draws, kept, pd.DataFrame({0.5: kept["a"], 1.5: kept["a"] + 10}))
    median = draws["a"].median()
    assert quantile(band, 1.5, 0.5).value.item() == pytest.approx(median + 10, abs=0.01)
    assert list(quantile(band, [0.5, 1.5], 0.5).value) == [0.5, 1.5]


def test_a_station_that_no_run_reached_is_named_and_may_be_reached(thinned):
    farthest = at_kept(thinned, LEVEL).max()
    depth = np.maximum(LEVEL[..., None] - [-9, 0, farthest], 0)
    with pytest.warns(CubeThinWarning, match=r"same value for 'values\[2\]', so"):
        band = emulate(DRAWS, thinned, at_kept(thinned, depth), random_seed=0)
    mean, se = expectation(band, band["values"][..., 2] > 0)
    assert mean == 0 < np.mean(depth[..., 2] > 0) < 2 * se
    assert se >= 1.5 / 100


def test_the_fixed_start_of_a_path_is_no_matter_for_a_warning(thinned):
    path = np.exp(LEVEL[..., None] / 4) * np.arange(4)
    assert (emulated(thinned, path)[..., 0] == 0).all()


def test_a_fit_that_overshoots_a_floor_makes_no_false_pile_there():
    truth = np.logaddexp(0, 6 * (LEVEL + 1))  # linear, until it fades towards zero
    edge = np.quantile(truth, 0.055)
    for seed in range(6):
        thinned = az.thin_cube(DRAWS, M=30, random_seed=seed)
        band = emulate(DRAWS, thinned, at_kept(thinned, truth), random_seed=seed)
        value, se = quantile(band, "values", 0.055)
        assert abs(value - edge) < 3 * se
        at_the_floor = band["values"] == band["values"].min()
        assert at_the_floor.mean() < 1.1 / 30
        value, se = quantile(band, "values", 0.001)  # in what is left of the pile, or below zero
        assert abs(value - np.quantile(truth, 0.001)) < 3 * se


def test_a_rough_output_does_not_spoil_the_error_of_a_smooth_one(thinned):
    runs = {"level": at_kept(thinned, LEVEL), "loss": 5.5 * (np.arange(100) == 7)}
    with pytest.warns(CubeThinWarning, match="does not serve for 'loss'"):
        band = emulate(DRAWS, thinned, runs, random_seed=0)
    for name in runs:
        in_summary = raw_summary(band).loc[name, "mcse_mean"]
        assert expectation(band, name).se == pytest.approx(in_summary)
    assert expectation(band, band["level"] > 0).se == pytest.approx(0.5 / np.sqrt(100), rel=0.2)


def test_a_path_that_never_leaves_its_start_is_no_fill_value():
    price = np.where(np.arange(12) < np.linspace(2, 6, 100)[:, None], 100.0, 80.0)
    price[:20] = 100
    assert not failed_runs(price).any()
    price[:20] = 1000
    assert failed_runs(price).sum() == 20


def test_the_warning_of_a_fill_value_names_its_output(thinned):
    path = at_kept(thinned, LEVEL)[:, None] + np.arange(3)
    runs = {"cash": 1e6 * path, "depth": np.where(np.arange(100)[:, None] == 5, -999, path)}
    with pytest.warns(CubeThinWarning, match=r"fill value \(-999 in 'depth'\)"):
        expectation(thinned, runs)


@pytest.mark.filterwarnings("ignore:The runs contradict")
def test_the_error_of_an_event_allows_for_ties_that_emulation_breaks(thinned):
    size = LEVEL + np.sin(3 * X[..., 2]) / 4
    least = np.minimum(size, 0.6 + X[..., 2] / 4)
    runs = {"size": at_kept(thinned, size), "least": at_kept(thinned, least)}
    band = emulate(DRAWS, thinned, runs, random_seed=0)
    chance, se = expectation(band, band["size"] > band["least"])
    assert abs(chance - np.mean(size > least)) < 2 * se


def test_runs_that_crowd_towards_zero_make_no_false_pile(thinned):
    speed = LEVEL + np.sin(3 * X[..., 2]) / 4
    truth = np.logaddexp(0, 8 * (speed + 1)) ** 2
    values = emulated(thinned, truth)
    assert np.mean(values == values.min()) < 0.02


def test_an_output_that_comes_in_clusters_is_not_smoothed_over(thinned):
    truth = np.floor(LEVEL / 0.7) + X[..., 2] / 20
    with pytest.warns(CubeThinWarning, match="does not serve"):
        values = emulated(thinned, truth)
    assert np.mean(np.abs(values - values.round()) > 0.25) < 0.01


def test_only_the_outputs_that_hold_the_fill_value_are_named(thinned):
    level = at_kept(thinned, LEVEL)
    runs = {"depth": np.where(np.arange(100) == 7, -999, level), "volume": 1e6 + 1e4 * level}
    with pytest.warns(CubeThinWarning, match=r"'7' look like a fill value \(-999 in 'depth'\)"):
        expectation(thinned, runs)


def test_an_output_that_varies_by_rounding_alone_is_called_constant(thinned):
    level = np.exp(at_kept(thinned, LEVEL))
    total = (0.7 + level) - level
    assert np.ptp(total) > 0
    with pytest.warns(CubeThinWarning, match="All runs gave the same value") as caught:
        emulate(DRAWS, thinned, total, random_seed=0)
    assert "does not serve" not in str(caught[0].message)


def test_an_array_without_a_name_is_called_values(thinned):
    values = thinned["x"][..., 0].where(thinned["draw"] != 3).rename(None)
    with pytest.warns(CubeThinWarning, match="'values' is NaN at some draws"):
        expectation(thinned, values)


def misses_in_se(thinned, truth, levels):
    """Return how far the quantiles are from those of running every draw, over their errors."""
    with warnings.catch_warnings(action="ignore"):  # the error bars must hold without them
        band = emulate(DRAWS, thinned, at_kept(thinned, truth), random_seed=0)
    value, se = quantile(band, "values", levels)
    return np.abs(value - np.quantile(truth, levels, axis=(0, 1))) / se


@pytest.mark.parametrize(
    "truth",
    [
        np.minimum(np.exp(X[..., 0]), 1 + 0.03 * X[..., 1]),
        np.maximum(X[..., 0] - X[..., 1], 0) + 0.02 * X[..., 2],
        np.where(LEVEL > 0.6, 2 + X[..., 1] / 2, 0.03 * X[..., 2]),
        np.where(LEVEL > -0.6, 2 + X[..., 1] / 2, 0.03 * X[..., 2]),
    ],
    ids=["soft cap", "soft floor", "rare regime", "usual regime"],
)
def test_a_cluster_that_is_narrower_than_the_residuals_is_not_blurred(thinned, truth):
    assert misses_in_se(thinned, truth, [0.055, 0.25, 0.5, 0.75, 0.945]).max() < 3


def test_putting_rough_outputs_in_order_does_not_move_their_quantiles(thinned):
    # A road carries its capacity until the queue clears, and then the falling demand.
    minute = np.arange(5)
    is_queued = LEVEL[..., None] > 0.6 * minute - 1.2
    truth = np.where(is_queued, 4 + X[..., 2:] / 3, 2 - 0.3 * minute + X[..., :1] / 10)
    assert (np.diff(at_kept(thinned, truth)) <= 0).all()
    assert misses_in_se(thinned, truth, [0.055, 0.5, 0.945]).max() < 3


def test_an_event_whose_runs_are_all_far_from_its_threshold_keeps_an_honest_error():
    draws = pd.DataFrame({"x": X[..., 0].ravel()})
    runs = pd.DataFrame({"wet": draws["x"] > 0.3})
    spread_out = draws.sort_values("x").iloc[60::130]
    far = spread_out.index[~spread_out["x"].between(0, 0.35)]
    with pytest.warns(CubeThinWarning, match="does not serve"):
        band = emulate(draws, None, runs.loc[far], random_seed=0)
    chance, se = expectation(band, "wet")
    assert abs(chance - runs["wet"].mean()) < 2 * se
    assert se > 1 / len(far)


def test_runs_that_stay_far_under_one_do_not_make_it_a_ceiling(thinned):
    # A laser's power: it grows exponentially, and then more slowly, without end.
    gain = np.exp(5 * (LEVEL - at_kept(thinned, LEVEL).max()) - 0.5)
    truth = gain / (1 + gain) ** 0.7
    assert at_kept(thinned, truth).max() < 0.5 < 1 < truth.max()
    with pytest.warns(CubeThinWarning, match="beyond the range of the runs"):
        assert emulated(thinned, truth).max() > 1
