"""Results that were joined, relabelled, exported or opened in another way."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import NEW, container, dataset, gaussian_run, group, raw_summary, signed_result
from hypothesis import given
from hypothesis import strategies as st
from targets import normal_chains

from pymc_cubethin import CubeThinWarning, compare, expectation, plot_weights, reweight
from pymc_cubethin.core.statistics import _quantiles

IDATA, SCORES = gaussian_run()
THINNED = az.thin_cube(IDATA, M=40, control_variates=SCORES, random_seed=0)


@pytest.fixture(scope="module")
def signed():
    with pytest.warns(CubeThinWarning):
        return signed_result()[1]


@pytest.mark.parametrize("coords", ["different", "all"])
def test_results_joined_on_a_new_dimension_get_a_row_each(signed, coords):
    first = group(signed)[["mu"]]
    second = az.thin_cube(group(IDATA)[["mu"]] + 10, M=60, control_variates=SCORES, random_seed=0)
    both = xr.concat(
        [first, second], pd.Index(["a", "b"], name="run"), coords=coords, compat="equals"
    )
    with pytest.warns(CubeThinWarning, match="join several"):
        table = raw_summary(both)
    for label, part in (("mu[a]", first), ("mu[b]", second)):
        np.testing.assert_allclose(table.loc[label][:4], raw_summary(part).loc["mu"][:4])
    assert table.loc["mu[b]"][4:].isna().all()
    np.testing.assert_allclose(expectation(both, both["mu"]).mean, table["mean"])
    for call in (plot_weights, lambda r: compare(IDATA, r), lambda r: expectation(r, np.ones(120))):
        with pytest.raises(ValueError, match="joined along 'run'"):
            call(both)
    if NEW:
        pooled = raw_summary(both, sample_dims=["run", "chain", "draw"], kind="stats")
        assert pooled.loc["mu", "mean"] == pytest.approx(table["mean"].mean())


@given(st.integers(0, 2**32), st.integers(5, 200), st.floats(0.05, 0.99), st.floats(-0.02, 0.8))
def test_an_interval_holds_what_it_says(seed, n, probability, heavy):
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=(20, n)), rng.uniform(0.5, 1.5, (20, n))
    w *= (1 - heavy) / w[:, 1:].sum(1, keepdims=True)
    w[:, 0] = heavy
    for interval in (_quantiles.eti, _quantiles.hdi):
        lower, upper = interval(x, w, probability)
        inside = (lower[:, None] <= x) & (x <= upper[:, None])
        assert ((w * inside).sum(1) >= probability - 1 / np.count_nonzero(w[0]) - 1e-9).all()


def saved(posterior, tmp_path):
    posterior.to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    return xr.load_dataset(tmp_path / "saved.nc", engine="h5netcdf")


def test_diagnostics_outlive_a_multiindex(tmp_path):
    index = pd.MultiIndex.from_tuples([("b", 2), ("a", 2), ("a", 1)], names=["town", "year"])
    posterior = group(IDATA).drop_vars("school")
    posterior = posterior.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "school"))
    thinned = az.thin_cube(posterior, M=40, control_variates=SCORES, random_seed=0)
    flat = saved(thinned.reset_index("school"), tmp_path)
    for part in ({}, {"draw": slice(30)}, {"school": [2, 0], "draw": slice(30)}):
        expected = raw_summary(thinned.isel(part))
        assert expected.notna().all(axis=None)
        np.testing.assert_allclose(raw_summary(flat.isel(part)), expected)


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p.rename(school="place", mu="centre"),
        lambda p: p.assign_coords(school=[7, 8, 9]),
        lambda p: p.drop_vars("school"),
        lambda p: p.rename(draw="sample"),
    ],
)
def test_diagnostics_outlive_new_names(change):
    np.testing.assert_allclose(raw_summary(change(group(THINNED))), raw_summary(THINNED))


@pytest.mark.parametrize(
    "labels",
    [["b", None, "a"], [2, None, 1], list(pd.date_range("2020-01-01", periods=3).to_numpy())],
)
def test_diagnostics_outlive_what_a_file_does_to_labels(labels, tmp_path):
    posterior = group(IDATA).assign_coords(school=pd.Index(labels))
    thinned = az.thin_cube(posterior, M=40, control_variates=SCORES, random_seed=0)
    half = {"draw": slice(30)}
    np.testing.assert_allclose(
        *(raw_summary(r.isel(half)) for r in (saved(thinned, tmp_path), thinned))
    )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_any_path_is_opened_as_arviz_opens_it(signed, tmp_path):
    signed.to_netcdf(tmp_path / "result.nc4", engine="h5netcdf")
    paths = [tmp_path / "result.nc4"]
    if NEW:
        signed.to_zarr(tmp_path / "result.zarr")
        paths.append(tmp_path / "result.zarr")
    for path in paths:
        pd.testing.assert_frame_equal(raw_summary(str(path)), raw_summary(signed))


def test_a_node_of_a_tree_finds_its_weights(signed):
    later = group(signed)[["mu"]].reset_coords(drop=True).drop_attrs()
    tree = xr.DataTree.from_dict(
        {"posterior": group(signed), "predictions": later, "log_prior": group(signed)}
    )
    for name in tree.children:
        found = raw_summary(tree[name], group=name).loc["mu", "mean"]
        assert found == pytest.approx(raw_summary(signed).loc["mu", "mean"])


if NEW:

    def test_the_default_format_does_without_arvizs_private_helper(monkeypatch):
        for name in ("_build_fmt_map", "_round_summary"):
            monkeypatch.delitem(az.summary.__wrapped__.__globals__, name, raising=False)
        np.testing.assert_allclose(az.summary(THINNED), raw_summary(THINNED), rtol=0.01)

else:

    def test_arviz_0_exports_keep_the_weights(signed, tmp_path):
        both = container(posterior=group(signed), sample_stats=group(signed)[["mu"]].drop_attrs())
        expected = raw_summary(both)
        for back in (
            az.from_dict(**both.to_dict()),
            az.from_json(both.to_json(tmp_path / "r.json")),
        ):
            pd.testing.assert_frame_equal(raw_summary(back), expected)
        frame = both.to_dataframe()
        mean = frame["posterior", "cube_weight"] @ frame["posterior", "mu"]
        assert mean == pytest.approx(expected.loc["mu", "mean"])
        assert "cube_weight" in both.posterior.coords
        assert list(IDATA.to_dict()["posterior"]) == ["mu", "theta"]

    @pytest.mark.parametrize(
        "options", [{"circ_var_names": []}, {"stat_funcs": {}}, {"extend": np.True_}]
    )
    def test_an_argument_that_asks_for_nothing_is_accepted(options):
        pd.testing.assert_frame_equal(az.summary(THINNED, **options), az.summary(THINNED))


@pytest.mark.filterwarnings("ignore:This trace may have missed")
def test_compare_shows_what_its_reference_cannot_tell_apart():
    noise = []
    for seed in range(4):
        x = normal_chains(seed, (16, 500, 5), 0.97)  # an ensemble that is worth 122 draws
        posterior = dataset({"x": x})
        thinned = az.thin_cube(posterior, control_variates=x, random_seed=0)
        with pytest.warns(CubeThinWarning, match="cannot tell the two apart"):
            table = compare(posterior, thinned)
        assert "mean_error" in table.attrs["undecided"]
        assert "Too close to tell apart: mean_error" in str(table.round(3))
        noise.append(table.attrs["reference_error"]["mean_error"])
    assert np.mean(noise) == pytest.approx(122**-0.5, rel=0.25)
    assert "mean_error" not in compare(IDATA, THINNED).attrs["undecided"]


def test_plot_weights_names_its_chains():
    import matplotlib.pyplot as plt

    z = normal_chains(0, (16, 100))
    axes = plot_weights(reweight(dataset({"z": z}), control_variates=z))
    assert axes[1].get_title() == "chains 1, 9 (of 16)"
    repeated = dataset({"z": z[:4]}).assign_coords(chain=[0, 1, 0, 1])
    axes = plot_weights(reweight(repeated, control_variates=z[:4]))
    assert [ax.get_title() for ax in axes] == [f"chain {c} #{k}" for c in (0, 1) for k in (1, 2)]
    assert all(len(ax.lines[0].get_xdata()) == 100 for ax in axes)
    plt.close("all")


def test_a_rare_value_that_no_kept_draw_has_keeps_its_error_bar():
    x = np.random.default_rng(0).normal(size=(4, 1000))
    thinned = az.thin_cube(dataset({"x": x, "rare": x > 3}), scores={"x": -x}, random_seed=0)
    row = raw_summary(thinned).loc["rare"]
    assert row["mean"] == 0
    assert 0.00135 / 1.96 < row["mcse_mean"] < 0.003


def test_a_difference_that_loses_the_weights_says_so():
    x = np.random.default_rng(0).normal(size=(2, 4, 500))
    a, b = (reweight(dataset({"x": v}), scores={"x": -v}) for v in x)
    for difference in (a - b, a["x"] - b["x"]):
        with pytest.warns(CubeThinWarning, match="lost their weights"):
            az.summary(difference, kind="stats")
    a, b = (az.thin_cube(dataset({"x": v}), scores={"x": -v}, random_seed=0) for v in x)
    assert abs(raw_summary(a["x"] - b["x"], kind="stats")["mean"].item()) < 0.01
    az.summary(a["x"].drop_vars("cube_weight"), kind="stats")  # equal weights are no loss
