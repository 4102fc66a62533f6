"""An emulator claims no more than its runs show."""

import numpy as np
import pytest
import simulators
from helpers import dataset
from targets import normal_chains

from pymc_cubethin import CubeThinWarning, emulate, quantile, thin_cube

POSTERIOR = dataset({"x": normal_chains(0, (4, 500, 1))[..., 0]})


@pytest.fixture(scope="module")
def thinned():
    return thin_cube(POSTERIOR, M=60, random_seed=0)


def test_predictions_go_past_the_runs_by_their_range_and_no_further(thinned):
    runs = thinned["x"].isel(draw=np.abs(thinned["x"].values[0]) < 0.5).rename("y")
    with pytest.warns(CubeThinWarning, match="lacks .* runs"):
        y = emulate(POSTERIOR, thinned, runs, random_seed=0)["y"].values
    least, greatest = runs.values.min(), runs.values.max()
    expected = POSTERIOR["x"].values.clip(2 * least - greatest, 2 * greatest - least)
    np.testing.assert_allclose(y, expected, atol=1e-3)


def test_well_fitted_tails_do_not_hide_a_bulk_of_noise(thinned):
    noise = np.random.default_rng(0).normal(size=60)
    runs = thinned["x"].values[0] ** 5 + noise
    assert noise.var() < 0.01 * runs.var()
    with pytest.warns(CubeThinWarning, match="beyond the range of the runs"):
        assert emulate(POSTERIOR, thinned, runs, random_seed=0)["values_r2"] < 0.9


@pytest.mark.filterwarnings("ignore:Emulation does not serve")
def test_a_learnt_metric_finds_no_signal_in_noise():
    posterior = dataset({"x": normal_chains(0, (2, 200, 8))})
    few = thin_cube(posterior, M=40, random_seed=0)
    noise = np.random.default_rng(0).normal(size=40)
    r2 = emulate(posterior, few, noise, random_seed=0)["values_r2"]
    assert r2 < 0.2


def test_quantiles_hardly_depend_on_which_draw_borrows_which_residual(thinned):
    runs = thinned["x"].values[0] + 0.25 * np.random.default_rng(0).normal(size=60)
    results = [emulate(POSTERIOR, thinned, runs, random_seed=seed) for seed in range(3)]
    quantiles = [np.quantile(r["values"], np.linspace(0.05, 0.95, 91)) for r in results]
    spread = np.sqrt(np.var(quantiles, axis=0, ddof=1).mean())
    assert spread < 0.007


def band_error(ours, exact):
    levels = [0.055, 0.5, 0.945]
    ours = np.reshape(ours, (-1, exact.shape[1]))
    misses = np.quantile(ours, levels, axis=0) - np.quantile(exact, levels, axis=0)
    return np.sqrt(np.mean((misses / exact.std(axis=0)) ** 2))


def test_many_weak_parameters_and_noise_still_beat_the_kept_runs():
    draws, runs = simulators.food_web()
    noise = np.random.default_rng(0).normal(0, 0.4, runs.shape)
    runs += noise * runs.std().to_numpy()
    kept = thin_cube(draws, random_seed=0)
    copies = draws.join(-2 * draws.iloc[:, :20].add_suffix(" again"))
    bands = [
        emulate(d, kept, runs.loc[kept.index].to_numpy(), random_seed=0) for d in (draws, copies)
    ]
    assert 0.5 < bands[0]["values_r2"].median() < 0.9
    exact = runs.to_numpy()
    assert band_error(bands[0]["values"].values, exact) < 0.7 * band_error(exact[kept.index], exact)
    np.testing.assert_allclose(bands[1]["values_r2"], bands[0]["values_r2"], atol=0.02)


@pytest.mark.filterwarnings("ignore:Emulation does not serve")  # ranks within the pile are noise
@pytest.mark.parametrize("tolerance", [0, 1e-9])
@pytest.mark.parametrize("seed", range(4))
def test_runs_that_pile_up_at_a_floor_do_not_win_it_a_logarithm(seed, tolerance):
    """Nearly half of these shortfalls are zero, exactly or to a solver's tolerance."""
    x = normal_chains(seed, (4, 500, 3))
    noise = np.random.default_rng(seed).random((4, 500))
    y = np.maximum(x.sum(axis=-1) + 0.1, tolerance * noise)
    posterior = dataset({"x": x, "y": y})
    kept = thin_cube(posterior, M=100, var_names="x", random_seed=seed)
    band = emulate(posterior, kept, kept["y"], var_names="x", random_seed=seed)
    assert abs(np.quantile(band["y"], 0.945) - np.quantile(y, 0.945)) < 0.1 * y.std()


@pytest.mark.parametrize("seed", range(3))
def test_a_jump_near_a_bands_edge_is_not_blurred(seed):
    x = normal_chains(seed, (4, 500, 3))
    y = x[..., 0] + 30 * (x[..., 1] + x[..., 2] / 2 > 1.55)  # at 8% of the draws
    posterior = dataset({"x": x, "y": y})
    kept = thin_cube(posterior, M=100, var_names="x", random_seed=seed)
    with pytest.warns(CubeThinWarning, match="runs jump"):
        band = emulate(posterior, kept, kept["y"], var_names="x", random_seed=seed)
    value, se = quantile(band, "y", 0.945)
    assert abs(value - np.quantile(y, 0.945)) < 2 * se
    assert band["y"].std() == pytest.approx(y.std(), rel=0.2)


def test_a_spread_that_lies_beyond_the_runs_is_named(thinned):
    """The runs cannot tell this output, which is capped, from one that is not."""
    x = thinned["x"].values[0]
    cap = np.exp(4 * x.max())
    with pytest.warns(CubeThinWarning, match="variance of 'values' lies beyond the range"):
        emulate(POSTERIOR, thinned, np.minimum(np.exp(4 * x), cap), random_seed=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cap_that_few_runs_reach_keeps_their_chance_of_it(sign):
    x = normal_chains(0, (4, 1000, 5))
    y = sign * np.minimum(x.sum(axis=-1), 3.3)  # at 7% of the draws
    posterior = dataset({"x": x, "y": y})
    kept = thin_cube(posterior, M=100, var_names="x", random_seed=0)
    band = emulate(posterior, kept, kept["y"], var_names="x", random_seed=0)
    chances = [(abs(a.values - sign * 3.3) < 1e-9).mean() for a in (band["y"], kept["y"])]
    assert chances[0] == pytest.approx(chances[1], abs=0.005)


def test_an_exact_function_of_a_count_is_right_at_every_draw():
    counts = np.random.default_rng(0).poisson(2, (4, 500))
    posterior = dataset({"x": normal_chains(0, (4, 500, 3)), "k": counts})
    kept = thin_cube(posterior, M=60, var_names="x", random_seed=0)
    band = emulate(posterior, kept, 12 * kept["k"], random_seed=0)
    np.testing.assert_array_equal(band["k"], 12 * counts)
