"""A function of the kept draws, read off at all of them."""

import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from helpers import dataset, group, idata_of, raw_summary
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, softmax
from targets import log_gamma, normal_chains

from pymc_cubethin import CubeThinWarning, describe, emulate, expectation, plot_emulated, reweight

pytestmark = pytest.mark.xdist_group("emulate")
X, S = log_gamma(0, (4, 1000, 3), 0.3)
IDATA, LEVELS, TIMES = idata_of({"x": X}), [0.055, 0.5, 0.945], np.linspace(0.2, 2, 6)
FELL_BACK = pytest.mark.filterwarnings("ignore:Emulation does not serve")


def at_kept(thinned, values):
    posterior = group(thinned)
    return values[posterior["source_chain"].values[0], posterior["source_draw"].values[0]]


def wave(x):
    return np.exp(-TIMES * x[..., :1] / 3) * np.sin(TIMES * x[..., 1:2] + x[..., 2:3] / 2)


def effective_draws(ours, truth):
    """On quantiles."""
    ours, truth = (a.reshape(-1, truth.shape[-1]) for a in (ours, truth))
    cuts, p = np.quantile(truth, LEVELS, axis=0), np.array(LEVELS)[:, None]
    return 1 / np.mean(((ours <= cuts[:, None]).mean(1) - p) ** 2 / (p * (1 - p)))


@pytest.fixture(scope="module")
def thinned():
    return az.thin_cube(IDATA, scores={"x": S}, random_seed=0)


@pytest.fixture(scope="module")
def result(thinned):
    values = dataset({"y": at_kept(thinned, wave(X))[None]}, {"y": ["t"]}, {"t": TIMES})
    return emulate(IDATA, thinned, values, random_seed=0)


def test_a_smooth_function_is_as_good_as_running_every_draw(thinned, result):
    assert result["y"].dims == ("chain", "draw", "t")
    assert effective_draws(result["y"].values, wave(X)) > 20_000
    np.testing.assert_array_equal(at_kept(thinned, result["y"].values), at_kept(thinned, wave(X)))
    assert (result["y_r2"].sel(t=TIMES) > 0.99).all()
    ours, theirs = raw_summary(result), raw_summary(dataset({"y": wave(X)}))
    np.testing.assert_allclose(ours["mean"], theirs["mean"], atol=0.003)
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.02)  # far tails are extrapolated
    ratios = ours["mcse_mean"].values / theirs["mcse_mean"].values
    assert 1 < ratios.min() < ratios.max() < 1.4


def test_it_is_saved_described_and_plotted(result, tmp_path):
    result.to_netcdf(tmp_path / "band.nc", engine="h5netcdf")
    saved = xr.load_dataset(tmp_path / "band.nc", engine="h5netcdf")
    np.testing.assert_allclose(raw_summary(saved), raw_summary(result))
    assert describe(saved).startswith("Emulated 4000 draws from 100 runs.\nLeave-one-out R² of 'y'")
    axes = plot_emulated(saved)
    true, predicted = axes[0].collections[0].get_offsets().T
    assert len(axes) == 6
    assert 1 - np.mean((true - predicted) ** 2) / true.var() == pytest.approx(
        saved["y_r2"].values.min(), abs=1e-3
    )


def test_every_form_of_values(thinned):
    def f(posterior):
        return 2 * posterior["x"].isel(x_dim_0=0, drop=True)

    labelled = f(group(thinned))
    forms = [f, labelled.values, labelled.values[0], labelled.isel(draw=slice(None, None, -1))]
    forms += [labelled.isel(chain=0), az.extract(labelled.to_dataset()), {"x": labelled}]
    forms.append({"x": labelled.values[0]})
    for values in forms:
        (found,) = emulate(IDATA, thinned, values, random_seed=0).values()
        np.testing.assert_allclose(found, 2 * X[..., 0], atol=1e-4)
    with pytest.warns(CubeThinWarning, match="lacks 50 runs of the 100.* '50', '51'"):
        (found,) = emulate(IDATA, thinned, labelled.isel(draw=slice(50)), random_seed=0).values()
    np.testing.assert_allclose(found, 2 * X[..., 0], atol=1e-4)


def test_a_function_sees_the_true_weights(thinned):
    def centred(posterior):
        x = posterior["x"].isel(x_dim_0=0, drop=True)
        return x - (x * posterior["cube_weight"]).sum()

    (found,) = emulate(IDATA, thinned, centred, random_seed=0).values()
    np.testing.assert_allclose(found, X[..., 0] - at_kept(thinned, X)[:, 0].mean(), atol=1e-4)


def test_a_poor_fit_gives_back_the_runs_whole(thinned):
    walks = np.random.default_rng(0).normal(size=(100, 8)).cumsum(1)
    values = dataset({"walk": walks[None], "fine": at_kept(thinned, X)[None, :, 0]})
    with pytest.warns(CubeThinWarning, match=r"does not serve for 'walk\[0\]'") as seen:
        result = emulate(IDATA, thinned, values, random_seed=0)
    assert len(seen) == 1
    assert "fine" not in str(seen[0].message)
    assert (result["walk_r2"] < 0.2).all()
    lowest, highest = result["walk_r2"].values.min(), result["walk_r2"].values.max()
    assert f"R² of 'walk': {lowest:.4g} to {highest:.4g}.\n" in describe(result)
    assert "R² of 'fine': 1.\n" in describe(result)
    assert describe(result).endswith("'walk[7]'. More runs help there.")
    ours = result["walk"].values.reshape(-1, 8)
    np.testing.assert_array_equal(np.sort(ours, axis=0), np.sort(walks, axis=0).repeat(40, 0))
    for summary in (np.sum, np.max):  # so the paths are coherent
        found, expected = (np.quantile(summary(a, axis=1), [0.1, 0.9]) for a in (ours, walks))
        np.testing.assert_allclose(found, expected, atol=0.2 * summary(walks, axis=1).std())


def test_noise_that_the_steps_of_a_path_share_stays_shared(thinned):
    rng = np.random.default_rng(0)
    swing = 0.12 * rng.normal(size=(4, 1000, 1))
    path = X[..., :1] * np.array([1, -1, 1, -1]) + swing  # its total is noise alone
    result = emulate(IDATA, thinned, at_kept(thinned, path), random_seed=0)
    assert result["values"].sum("dim_1").std() == pytest.approx(4 * swing.std(), rel=0.2)


def test_outputs_keep_their_nature(thinned):
    truth = {
        "positive": (X[..., 0] - 1) ** 2 + 1e-3,
        "probability": expit(6 * X[..., 1] - 5),
        "capped": np.clip(X[..., 1] / 2 + 0.2, 0, 1),
        "count": np.round(200 * np.exp(X[..., 2])).astype(int),
        "event": X[..., 0] > 1.5,
        "shares": softmax(2 * X, axis=-1),
        "total": np.exp(4 * wave(X)).cumsum(-1),
        "people": np.diff(np.round([0, 90, 180, 0] * X[..., [0, 0, 1, 0]] + [0, 300, 900, 2000])),
        "half": np.concatenate([softmax(3 * X**2, axis=-1) / 2, 0 * X[..., :1] + 0.5], -1),
        "fixed": np.full((4, 1000), 7.0),
    }
    values = dataset({name: at_kept(thinned, v)[None] for name, v in truth.items()})
    with pytest.warns(CubeThinWarning, match="same value for 'fixed', so"):
        result = emulate(IDATA, thinned, values, random_seed=0)
    assert all(result[name].dtype == v.dtype for name, v in truth.items())
    assert result["positive"].min() > 0 < result["count"].min()
    assert all(0 <= result[k].min() < result[k].max() <= 1 for k in ("probability", "capped"))
    assert result["event"].mean() == pytest.approx(values["event"].mean())
    np.testing.assert_allclose(result["shares"].sum("shares_dim_0"), 1)
    assert (result["total"].diff("total_dim_0") >= 0).all()
    assert (result["fixed"] == 7).all()
    assert (result["people"].sum("people_dim_0") == 2000).all()
    assert (result["half"][..., 3] == 0.5).all()
    assert effective_draws(result["count"].values[..., None], truth["count"][..., None]) > 4000


@FELL_BACK
@pytest.mark.parametrize("whole", [False, True])
def test_compartments_keep_their_order_sign_and_total_at_once(thinned, whole):
    spread, recovery, ill = np.exp([-0.5, -1.7, -5] + (X - 1) / 3).transpose(2, 0, 1)
    well, path = 1 - ill, []
    for _ in range(40):
        path.append(1000 * np.stack([well, 1 - well - ill], -1))
        well, ill = well * (1 - spread * ill), ill * (1 + spread * well - recovery)
    ends = np.stack(path, 2).clip(0)
    ends = np.floor(ends) if whole else ends
    truth = np.insert(ends, 1, 1000 - ends.sum(-1), -1)
    ours = emulate(IDATA, thinned, at_kept(thinned, truth), random_seed=0)["values"].values
    assert ours.min() >= 0
    assert (np.diff(ours[..., 0]) <= 0).all()
    assert (np.diff(ours[..., 2]) >= 0).all()
    np.testing.assert_allclose(ours.sum(-1), 1000)
    assert effective_draws(ours[:, :, 15], truth[:, :, 15]) > 4000


@settings(max_examples=12)
@given(st.integers(1, 30), st.integers(0, 99), st.sampled_from([np.exp, np.round, expit, np.sign]))
def test_any_size_stays_finite_and_within_bounds(M, seed, f):
    x = normal_chains(seed, (2, 150, 2), -0.3)
    few = az.thin_cube(dataset({"x": x}), M=M, random_seed=seed)
    runs = f(2 * at_kept(few, x))
    with warnings.catch_warnings(record=True, action="always") as caught:
        ours = emulate(dataset({"x": x}), few, runs, random_seed=seed)["values"].values
    assert all(warning.category is CubeThinWarning for warning in caught)
    if (runs != runs[0]).any(0).all():
        assert not any("All runs gave the same" in str(warning.message) for warning in caught)
    assert np.isfinite(ours).all()
    np.testing.assert_array_equal(at_kept(few, ours), runs)
    assert (runs <= 0).any() or (ours > 0).all()
    assert (runs != runs.round()).any() or (ours == ours.round()).all()


@pytest.mark.parametrize(
    "f",
    [
        lambda x: -np.exp(2 * x[..., :2] + x[..., 1:]),
        lambda x: np.exp(2 * x[..., :2] + x[..., 1:]) - 5,
        lambda x: 0.05 * x[..., :2] + [2460000.5, 2460010.5],
    ],
    ids=["negative", "shifted", "dates"],
)
def test_a_sign_or_an_offset_makes_no_difference(thinned, f):
    ours = emulate(IDATA, thinned, at_kept(thinned, f(X)), random_seed=0)["values"].values
    assert effective_draws(ours, f(X)) > 20_000


def test_a_variable_that_is_sometimes_nan_is_not_padding():
    x = np.where(np.arange(1000)[:, None] < 950, X, np.nan)
    idata = idata_of({"A": np.where(X[..., 0] > 1, x[..., 0], np.nan), "x": x})
    with pytest.warns(CubeThinWarning, match="200 draws are NaN throughout"):
        few = az.thin_cube(idata, var_names="x", quantities=x, random_seed=0)
    result = emulate(idata, few, at_kept(few, x), random_seed=0)
    np.testing.assert_allclose(raw_summary(result)["mean"], np.nanmean(x, (0, 1)), atol=1e-4)
    with pytest.raises(ValueError, match="holds NaN"):
        az.thin_cube(idata, quantities="A")


def test_a_cap_that_a_few_runs_reach_holds(thinned):
    level = X[..., 0] + X[..., 1]
    cap = np.sort(at_kept(thinned, level))[-5]
    ours = emulate(IDATA, thinned, at_kept(thinned, level.clip(max=cap)), random_seed=0)["values"]
    assert ours.max() == cap


@pytest.mark.parametrize("dtype", [bool, int, float])
def test_an_event_that_no_run_had_is_not_impossible(thinned, dtype):
    event = (X[..., 0] > at_kept(thinned, X)[:, 0].max()).astype(dtype)
    with pytest.warns(CubeThinWarning, match="same value for 'values'.* up to 3.0%"):
        table = raw_summary(emulate(IDATA, thinned, at_kept(thinned, event), random_seed=0))
    assert 0 < event.mean() < 1.96 * table["mcse_mean"].item() < 0.03
    assert expectation(thinned, at_kept(thinned, event)) == (0, pytest.approx(0.015))


def test_an_input_that_no_run_varies_is_named():
    idata = idata_of({"x": X, "rare": (np.arange(4000).reshape(4, -1) % 800 == 9).astype(int)})
    few = az.thin_cube(idata, var_names="x", random_seed=0)
    assert not group(few)["rare"].any()
    path = np.stack([0 * X[..., 0], X[..., 0]], -1)  # a fixed start is no cause to warn
    with pytest.warns(CubeThinWarning, match="^No run shows the effect of 'rare'"):
        emulate(idata, few, at_kept(few, path), random_seed=0)
    emulate(idata, few, at_kept(few, path), var_names="x", random_seed=0)


def test_a_loss_that_one_run_meets_widens_the_error_bar():
    """How much of the loss lies beyond that run depends on the sample, so we take several."""
    covered = []
    for seed in range(6):
        thinned = az.thin_cube(IDATA, scores={"x": S}, random_seed=seed)
        second, first = np.sort(at_kept(thinned, X)[:, 0])[-2:]
        y = X[..., 1] + 40 * (X[..., 0] - max(second, first - 0.03)).clip(0)
        table = raw_summary(emulate(IDATA, thinned, at_kept(thinned, y), random_seed=0))
        covered.append(abs(table["mean"].item() - y.mean()) < 1.96 * table["mcse_mean"].item())
        miss = 40 * min(first - second, 0.03)
        assert table["mcse_mean"].item() > 3 * miss / 100  # as a share of the mean
    assert sum(covered) >= 5


def test_few_of_many_parameters_matter():
    x = normal_chains(1, (4, 1000, 500))
    y = np.stack([np.exp(x[..., 7] / 2) * (2 + x[..., 300] / 3), x[..., 11] + x[..., 499] ** 2], -1)
    few = az.thin_cube(dataset({"x": x}), random_seed=0)
    result = emulate(dataset({"x": x}), few, at_kept(few, y), random_seed=0)
    assert effective_draws(result["values"].values, y) > 4000


def test_weights_and_burn_in_carry_over():
    x = X.copy()
    x[1, :30] -= np.linspace(30, 0, 30)[:, None]
    idata, options = idata_of({"x": x}), {"scores": {"x": 3 - np.exp(x)}}
    few = az.thin_cube(idata, random_seed=0, **options)
    plain, weighted = (
        emulate(draws, few, np.exp(at_kept(few, x)), random_seed=0)
        for draws in (idata, reweight(idata, **options))
    )
    assert not plain["cube_weight"][1, :30].any()
    np.testing.assert_allclose(raw_summary(plain)["mean"], 3, atol=0.1)
    np.testing.assert_allclose(raw_summary(weighted)["mean"], 3, atol=0.002)
    assert (expectation(weighted, weighted["values"]).se > 0.01).all()


@FELL_BACK
def test_error_bars_cover():
    covered = []
    for seed in range(12):
        x, rng = normal_chains(seed, (4, 500, 1), 0.5), np.random.default_rng(seed)
        few = az.thin_cube(dataset({"x": x}), M=40, random_seed=seed)
        noise = np.geomspace(0.05, 2, 10) * rng.normal(size=(40, 10))
        table = raw_summary(emulate(dataset({"x": x}), few, at_kept(few, x) + noise, random_seed=0))
        covered.append(table["mean"].abs() < 1.96 * table["mcse_mean"])
    assert np.mean(covered) >= 0.92


@pytest.mark.parametrize(
    ("idata", "values", "message"),
    [
        (IDATA, np.where(np.arange(100) == 7, np.nan, 1), "NaN or inf for the kept draws '7'"),
        (IDATA, lambda p: xr.Dataset({"y": p["x"], "y_r2": p["x"]}), "'y_r2', which is the name"),
        (IDATA, np.ones(99), "one entry for each of the 100 kept draws"),
        (IDATA, np.array(["a"] * 100), "does not hold a number"),
        (idata_of({"x": X[::-1]}), np.ones(100), "not made from this idata"),
        (idata_of({"x": X[:2]}), np.ones(100), "not made from this idata"),
        (idata_of({"x": np.vstack([X, X])}), np.ones(100), "came from 4000 draws"),
        (None, np.ones(100), "already thinned"),
    ],
)
def test_bad_input(thinned, idata, values, message):
    with pytest.raises(ValueError, match=message):
        emulate(thinned if idata is None else idata, thinned, values)
