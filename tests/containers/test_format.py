import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import NEW, container, dataset, gaussian_run, group, names_of, raw_summary

from pymc_cubethin import CubeThinWarning, reweight

IDATA, SCORES = gaussian_run()
POSTERIOR = group(IDATA)


def thin(idata, M=40, scores=SCORES, **options):
    return az.thin_cube(idata, M=M, control_variates=scores, random_seed=0, **options)


def test_layout_of_a_result():
    labelled = POSTERIOR.assign_coords(chain=[2, 3, 5, 7], draw=4 * np.arange(500))
    labelled = labelled.assign(tag=labelled["draw"].astype(str), fixed=("school", [1, 2, 3]))
    data = xr.Dataset({"y": ("school", [1.0, 2, 3])})
    stats = (labelled[["mu"]] > 0).rename(mu="flag").isel(chain=[3, 2, 1, 0])
    idata = container(
        posterior=labelled.assign_attrs(note="mine"),
        sample_stats=stats,
        observed_data=data,
        prior=POSTERIOR,
        warmup_posterior=POSTERIOR,
    )
    before = idata.copy(deep=True) if NEW else idata.copy()
    thinned = thin(idata)
    kept = group(thinned)
    assert type(thinned) is type(idata)
    assert names_of(thinned) == {"posterior", "sample_stats", "observed_data", "prior"}
    assert kept["chain"].values.tolist() == [0]
    assert kept["draw"].values.tolist() == list(range(40))
    assert (kept.attrs["cube_format"], kept.attrs["note"]) == (1, "mine")
    np.testing.assert_array_equal(kept.attrs["cube_weights"], kept["cube_weight"][0])
    at = {"chain": kept["source_chain"].variable, "draw": kept["source_draw"].variable}
    assert (np.diff(at["chain"] * 10_000 + at["draw"]) >= 0).all()
    for k in range(40):
        draw = labelled.sel({dim: int(labels[0, k]) for dim, labels in at.items()})
        np.testing.assert_array_equal(kept["theta"][0, k], draw["theta"])
        assert kept["tag"][0, k] == draw["tag"].item()
    np.testing.assert_array_equal(group(thinned, "sample_stats")["flag"], kept["mu"] > 0)
    xr.testing.assert_identical(group(thinned, "prior"), POSTERIOR)

    kept["mu"].values[:] = kept["fixed"].values[:] = group(thinned, "observed_data")["y"].values[
        :
    ] = 0
    for name in names_of(idata):
        xr.testing.assert_identical(group(idata, name), group(before, name))


def test_a_group_that_lacks_draws_is_left_out():
    idata = container(posterior=POSTERIOR, posterior_predictive=POSTERIOR.isel(draw=slice(9)))
    with pytest.warns(CubeThinWarning, match="'posterior_predictive' do not have all"):
        assert names_of(thin(idata)) == {"posterior"}


@pytest.mark.parametrize("store", ["netcdf", "zarr"] if NEW else ["netcdf"])
@pytest.mark.parametrize("M", [1, 40, None])
def test_saving_loses_nothing(tmp_path, store, M):
    idata, scores = gaussian_run(shape=(4, 500) if M else (1, 20_000))
    result = thin(idata, M) if M else reweight(idata, control_variates=scores)
    getattr(result, f"to_{store}")(tmp_path / "saved")
    engine = "zarr" if store == "zarr" else "h5netcdf"
    path = tmp_path / "saved"
    back = xr.open_datatree(path, engine=engine) if NEW else az.from_netcdf(path)
    pd.testing.assert_frame_equal(raw_summary(back), raw_summary(result))


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="format 2.*Upgrade"):
        az.summary(group(thin(IDATA)).assign_attrs(cube_format=2))


def test_weighted_input_is_refused():
    for result in (thin(IDATA), reweight(IDATA, control_variates=SCORES)):
        with pytest.raises(ValueError, match="already weighted"):
            thin(result, 5)


def test_nan_padding_is_left_out():
    padded = POSTERIOR.where((POSTERIOR["chain"] < 3) | (POSTERIOR["draw"] < 200))
    scores = np.where(padded["mu"].isnull().values[..., None], np.nan, SCORES)
    with pytest.warns(CubeThinWarning, match="300 draws are NaN"):
        thinned = thin(padded, scores=scores)
    with pytest.warns(CubeThinWarning, match="300 draws are NaN"):
        whole = reweight(padded, control_variates=scores)
    for result in (thinned, whole):
        table = raw_summary(result)
        assert table.notna().all(axis=None)
        np.testing.assert_allclose(table["mean"], [0, 1, 1, 1], atol=0.02)


def test_nan_in_a_deterministic_and_a_constant_variable():
    extra = POSTERIOR.assign(
        root=POSTERIOR["mu"].where(POSTERIOR["mu"] > 0), one=xr.ones_like(POSTERIOR["mu"])
    )
    table = raw_summary(thin(extra))
    assert np.isnan(table.loc["root", "mean"])
    assert table.loc["one", ["mean", "sd"]].tolist() == [1, 0]
    assert abs(table.loc["mu", "mean"]) < 0.02


def test_var_names_are_represented_best():
    noise = np.random.default_rng(0).normal(size=(4, 500, 100))
    wide = POSTERIOR.merge(dataset({"noise": noise}))

    def error(names, seed):
        kept = az.thin_cube(wide, M=40, control_variates=SCORES, var_names=names, random_seed=seed)
        return float(abs(kept["theta"].mean("draw") - 1).mean())

    errors = [np.mean([error(names, s) for s in range(4)]) for names in ("theta", ["~theta"])]
    assert errors[0] < errors[1] / 3
    with pytest.raises(ValueError, match="'thta'.*Choose from"):
        thin(wide, var_names="thta")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((4, 9)),), "pymc_cubethin.core"),
        ((container(prior=POSTERIOR),), "no posterior"),
        ((POSTERIOR.rename(draw="step"),), "'chain' and 'draw'"),
        ((POSTERIOR.isel(draw=[]),), "no posterior draws"),
        ((IDATA, 50), "write M="),
        ((IDATA, None, 2001), "between 1 and the 2000"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        az.thin_cube(*arguments)
