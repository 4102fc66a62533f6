"""A DataFrame with a row for each draw, wherever a posterior or a result is taken."""

import io
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import pymc_cubethin as ct
from pymc_cubethin import CubeThinWarning
from pymc_cubethin.containers._supplied import Supplied
from pymc_cubethin.containers._trace import Trace
from pymc_cubethin.containers.tables._table import Table
from pymc_cubethin.core.diagnostics._interleaving import interleaved_chains


def chains(n_chains=4, length=500, rho=0.5, seed=0):
    """Return AR(1) chains (chain, draw, 2) of standard normals."""
    noise = np.random.default_rng(seed).normal(size=(n_chains, length + 200, 2))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1)[:, 200:]


def as_table(x):
    index = pd.MultiIndex.from_product(map(range, x.shape[:2]), names=["chain", "draw"])
    return pd.DataFrame(x.reshape(-1, 2), index, ["a", "b"])


def through_csv(table, write=None, **read):
    return pd.read_csv(io.StringIO(table.to_csv(**write or {})), **read)


FORMS = {
    "index levels": lambda table: table,
    "columns": lambda table: table.reset_index(),
    "shuffled": lambda table: table.reset_index().sample(frac=1, random_state=0),
    "walkers": lambda table: table.rename_axis(["walker", "step"]).reset_index(),
    "floats": lambda table: table.reset_index().astype(float),
    "nullable": lambda table: table.reset_index().convert_dtypes(),
    "concatenated": lambda table: table.droplevel("chain").rename_axis(None),
    "saved index": lambda table: table.reset_index().reset_index(names="Unnamed: 0"),
    "riders": lambda table: table.assign(
        note="ok", day=pd.date_range("2020", periods=len(table)), job=3 * np.arange(len(table))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_keeps_the_draws_that_its_posterior_does(form):
    x = chains()
    posterior = xr.Dataset({n: (("chain", "draw"), x[..., j]) for j, n in enumerate("ab")})
    expected = ct.thin_cube(posterior, M=40, random_seed=1)
    table = FORMS[form](as_table(x))
    before = table.copy(deep=True)

    kept = az.thin_cube(table, M=40, random_seed=1)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(
        kept.drop(columns="cube_weight"), table[table["a"].isin(expected["a"].values[0])]
    )
    for summary in (az.summary, ct.summary):
        pd.testing.assert_frame_equal(summary(kept), az.summary(expected))
    assert ct.describe(kept) == ct.describe(expected)
    assert ct.compare(table, kept)["mean_error"].idxmin() == "cube thinning"


def test_the_other_arguments_follow_the_rows():
    table = as_table(chains()).reset_index().sample(frac=1, random_state=0)
    scores = -table[["a", "b"]]
    for given_scores in (scores.sort_index(), dict(scores), lambda table: -table[["a", "b"]]):
        weighted = ct.reweight(table, scores=given_scores)
        assert weighted.index.equals(table.index)
        assert weighted["cube_weight"] @ weighted["a"] ** 2 == pytest.approx(1)

    density = -(table["a"] ** 2 + table["b"] ** 2) / 2
    for values in (density.sort_index(), density.to_numpy(), "lp"):
        kept = ct.thin_cube(table.assign(lp=density), log_density=values, random_seed=1)
        assert abs(kept["cube_weight"] @ kept["a"]) < 0.003 < abs(table["a"].mean())

    tilt = np.exp(0.5 * table["a"])
    kept = ct.thin_cube(
        table, sample_weights=tilt, quantities=["b", table["a"] ** 3], random_seed=1
    )
    assert kept["a"].mean() == pytest.approx(np.average(table["a"], weights=tilt), abs=0.01)
    with pytest.raises(ValueError, match="each of the table's 2000 rows"):
        ct.thin_cube(table, log_density=density.to_numpy().reshape(500, 4))


def test_chains_of_unequal_length_lose_no_row():
    table = as_table(chains()).iloc[:-137].reset_index()
    table.loc[:19, "a"] += 30 * 0.8 ** np.arange(20)
    weighted = ct.reweight(table, scores=-table[["a", "b"]])
    assert len(weighted) == len(table)
    assert (weighted["cube_weight"][:10] == 0).all()
    kept = ct.thin_cube(table, random_seed=0)
    band = ct.emulate(table, kept, (2 * kept["a"]).rename("y"), random_seed=0)
    assert float(band["y"].std()) == pytest.approx(2 * table["a"][30:].std(), rel=0.03)
    assert ct.summary(table, round_to="none")["mean"]["b"] == pytest.approx(table["b"].mean())


@pytest.mark.parametrize("n_walkers", [4, 32, 100])
def test_flattened_walkers_are_not_taken_for_independent_draws(n_walkers):
    x = chains(n_walkers, 12_800 // n_walkers, rho=0.8)
    flat = pd.DataFrame(x.transpose(1, 0, 2).reshape(-1, 2), columns=["a", "b"])
    summaries = [az.summary(ct.thin_cube(t, random_seed=0)) for t in (flat, as_table(x))]
    pd.testing.assert_frame_equal(*summaries)


@settings(deadline=None, derandomize=True, max_examples=60)
@given(st.floats(-0.9, 0.999), st.integers(20, 5000), st.integers(0, 1000))
def test_one_chain_is_not_taken_for_walkers(rho, length, seed):
    assert interleaved_chains(list(chains(1, length, rho, seed)[0].T), np.arange(length)) == 1


@pytest.mark.parametrize(
    ("write", "read"),
    [({}, {"index_col": 0}), ({}, {}), ({"index": False}, {}), ({"float_format": "%.6g"}, {})],
)
def test_kept_rows_survive_a_csv_and_say_what_is_lost(write, read):
    table = as_table(chains(1, 2000)).reset_index(drop=True)
    table.loc[:19, "a"] += 30 * 0.8 ** np.arange(20)
    kept = ct.thin_cube(table, M=50, weights="calibrated", random_seed=0)
    back = through_csv(kept, write, **read)

    with pytest.warns(CubeThinWarning, match="CSV"):
        summary = az.summary(back, round_to="none")
    assert list(summary.index) == ["a", "b"]
    assert summary[["mcse_mean", "ess_mean", "r_hat"]].isna().all(axis=None)
    assert np.allclose(summary["sd"], az.summary(kept, round_to="none")["sd"], rtol=1e-4)
    assert "are missing" in ct.describe(back)
    with pytest.warns(CubeThinWarning, match="source chains is missing"):
        mean, _ = ct.expectation(back, back["a"])
    assert mean == pytest.approx(kept["cube_weight"] @ kept["a"], abs=1e-5)

    bands = [ct.emulate(table, k, np.exp(k["a"]), random_seed=0) for k in (back, kept)]
    xr.testing.assert_allclose(bands[0]["a"], bands[1]["a"], rtol=0.01)
    assert set(kept["a"]) < set(ct.thin_cube(table, M=70, keep=back, random_seed=0)["a"])


def test_error_bars_follow_a_table_through_pickle_and_selection(tmp_path):
    kept = ct.thin_cube(as_table(chains()), random_seed=0)
    kept.to_pickle(tmp_path / "kept.pickle")
    changed = pd.read_pickle(tmp_path / "kept.pickle").sort_values("a")[["b", "cube_weight"]]
    pd.testing.assert_frame_equal(az.summary(changed), az.summary(kept, var_names="b"))
    with pytest.warns(CubeThinWarning, match="changed since thinning"):
        assert az.summary(kept.assign(a=kept["a"] + 1))["mcse_mean"].isna()["a"]


def test_weights_that_a_csv_lost_are_missed_aloud():
    table = as_table(chains(rho=0)).reset_index(drop=True)
    weights = np.exp(-((table["a"] - 1) ** 2))
    back = through_csv(ct.thin_cube(table, sample_weights=weights, random_seed=0), index_col=0)
    with pytest.warns(CubeThinWarning, match="unlike the draws.*reweight"):
        ct.emulate(table, back, back["a"])
    with pytest.warns(CubeThinWarning, match="'weight' looks like the draws' weights"):
        ct.emulate(table.assign(weight=weights), back, back["a"])
    band = ct.emulate(ct.reweight(table, sample_weights=weights), back, back["a"])
    assert ct.expectation(band, "a").mean == pytest.approx(np.average(table["a"], weights=weights))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.iloc[:0], "empty table"),
        (lambda t: t.set_axis(["a", "a"], axis=1), "several columns named 'a'"),
        (lambda t: pd.concat([t, t]), "several rows with"),
        (lambda t: t.assign(a="x", b="y"), "no column of parameters"),
        (lambda t: t.assign(a=["crash", *t["a"][1:].astype(str)]), "as text, because of 'crash'"),
        (lambda t: ct.thin_cube(t, M=200), "already weighted or thinned"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(spoil, message):
    with pytest.raises(ValueError, match=message):
        ct.thin_cube(spoil(as_table(chains())))


def test_kept_rows_of_another_table_are_refused():
    kept = ct.thin_cube(as_table(chains(seed=1)))
    with pytest.raises(ValueError, match="not made from this idata"):
        ct.emulate(as_table(chains()), kept, kept["a"])


def test_a_column_named_w_is_taken_for_weights_only_if_it_sums_to_one():
    table = as_table(chains())
    w = np.exp(table["a"])
    assert "w" in az.summary(ct.thin_cube(table.assign(w=w), random_seed=0)).index
    with pytest.warns(CubeThinWarning, match="'w' looks like the draws' weights"):
        ct.thin_cube(table.assign(w=w / w.sum()))


def test_even_mild_weights_are_missed_when_a_join_loses_the_record(caplog):
    table = as_table(chains(4, 1000, rho=0)).reset_index(drop=True)
    kept = ct.thin_cube(table, sample_weights=np.exp(table["a"] / 4), random_seed=0)
    joined = kept.join(np.exp(kept["a"]).rename("y"))
    joined.attrs = {}
    with pytest.warns(CubeThinWarning, match="a mean is off by 0.2"):
        ct.emulate(table, joined, "y")
    assert "counts all draws equally" in caplog.text
    with pytest.raises(ValueError, match="in another order"):
        ct.emulate(table.sample(frac=1, random_state=0, ignore_index=True), kept, "a")


def test_the_band_of_flattened_walkers_follows_the_table():
    flat = pd.DataFrame(chains(16, 300, rho=0.7).transpose(1, 0, 2).reshape(-1, 2)[:-5])
    kept = ct.thin_cube(flat, random_seed=0)
    band = ct.emulate(flat, kept, kept[0].rename("y"), random_seed=0)
    assert np.allclose(band["y"].values.ravel(), flat[0], atol=1e-3)
    assert az.summary(band)["ess_mean"]["y"] < len(flat) / 3


def test_a_parameter_that_is_text_is_named_if_it_matters():
    table = as_table(chains())
    table["law"] = np.random.default_rng(0).choice(["linear", "steep"], len(table))
    kept = ct.thin_cube(table, random_seed=0)
    ct.emulate(table, kept, np.sin(kept["a"]))
    with pytest.warns(CubeThinWarning, match="depend on 'law'"):
        ct.emulate(table, kept, kept["a"] + (kept["law"] == "steep"))
    with pytest.raises(ValueError, match="is no variable"):
        ct.thin_cube(table, var_names=["a", "law"])


@pytest.mark.parametrize("index_type", ["int64", "uint16"])
def test_concatenated_runs_of_unequal_length_stay_apart(index_type):
    numbers = [np.arange(5, 30), np.arange(50), np.arange(10, 40)]
    runs = [pd.DataFrame({"a": k + n / 100}, n.astype(index_type)) for k, n in enumerate(numbers)]
    table = Table.read(pd.concat(runs))
    for chain, run in zip(table.posterior["a"].values, runs, strict=True):
        np.testing.assert_array_equal(chain[: len(run)], run["a"])
    ((_, labels),) = table.label_coords().values()
    np.testing.assert_array_equal(labels[0, 24:26], [29, -1])


def test_sample_weights_that_a_later_call_lacks_are_missed(caplog):
    table = as_table(chains(rho=0))
    weights = np.exp(0.3 * table["a"].to_numpy())
    kept = ct.thin_cube(table, M=40, sample_weights=weights, random_seed=0)
    with pytest.warns(CubeThinWarning, match="keep was thinned with sample_weights"):
        ct.thin_cube(table, M=60, keep=kept)
    runs = ct.run_each(kept, lambda p: {"y": p["a"]}, progressbar=False)
    for form in (runs, kept[["a"]], kept["a"]):
        with pytest.warns(CubeThinWarning, match="this call counts all draws equally"):
            ct.emulate(table, None, form)
    ct.thin_cube(table, M=60, keep=through_csv(kept))
    assert "thin_cube counts all draws equally" in caplog.text
    band = ct.emulate(ct.reweight(table, sample_weights=weights), None, runs)

    mean = ct.summary(band.to_dataframe(), kind="stats", round_to="none").loc["y", "mean"]
    assert mean == pytest.approx(np.average(table["a"], weights=weights), abs=0.01)


def test_runs_on_grids_of_their_own_are_not_called_failures():
    table = as_table(chains())
    kept = ct.thin_cube(table, M=20, random_seed=0)
    runs = ct.run_each(kept, lambda p: pd.Series([1.0, p["b"]], [-9, p["a"]]), progressbar=False)
    with pytest.raises(ValueError, match="a grid of its own"):
        ct.emulate(table, kept, runs)


@pytest.mark.parametrize("form", ["concatenated tables", "dataset", "long dataset"])
def test_flattened_walkers_get_their_true_error_in_any_form(form):
    length, rho = (3000 if form == "long dataset" else 400), 0.9
    runs = [chains(24, length, rho, seed).transpose(1, 0, 2).reshape(-1, 2) for seed in (0, 1)]
    draws = xr.Dataset({"a": (("chain", "draw"), np.array(runs)[..., 0])})
    if form == "concatenated tables":
        draws = pd.concat([pd.DataFrame(run, columns=["a", "b"]) for run in runs])
    kept = ct.thin_cube(draws, M=50, random_seed=0)
    band = ct.emulate(draws, kept, kept["a"].rename("y"), random_seed=0)
    exact = np.sqrt((1 + rho) / (1 - rho) / (2 * 24 * length))
    assert 0.8 < ct.expectation(band, "y").se / exact < 1.6


def test_the_logarithm_of_the_weights_is_no_parameter_but_a_body_weight_is():
    table = as_table(chains(rho=0)).assign(weight=lambda t: np.exp(t["b"] / 5)).drop(columns="b")
    table = table.assign(logwt=0.3 * table["a"], wt=np.exp(0.3 * table["a"]))
    supplied = Supplied.read(Trace.read(table), [], sample_weights="wt")
    assert supplied.holders == {"wt", "logwt"}


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_nested_samplers_impossible_points_overflow_nothing():
    table = as_table(chains()).assign(logl=lambda t: np.where(t["b"] > 3, -1e300, -(t["a"] ** 2)))
    kept = ct.thin_cube(table, M=30, random_seed=0)
    assert ct.emulate(table, kept, kept["a"], random_seed=0)["a_r2"] > 0.999


@pytest.mark.parametrize("as_dataset", [False, True])
def test_a_scenario_that_the_runs_never_saw_is_named(as_dataset):
    draws = as_table(chains())
    draws = draws.to_xarray() if as_dataset else draws
    kept = ct.thin_cube(draws, M=30, random_seed=0)
    ct.emulate(draws, kept.assign(b=kept["b"].round(2)), kept["a"].rename("y"))
    with pytest.warns(CubeThinWarning, match="kept draws of 'b' differ"):
        ct.emulate(draws.assign(b=0.9 * draws["b"]), kept, (kept["a"] + kept["b"]).rename("y"))


def test_kept_rows_in_any_order_have_not_changed():
    table = as_table(chains())
    kept = ct.thin_cube(table, M=30, random_seed=0).sample(frac=1, random_state=0)
    assert ct.emulate(table, kept, kept["a"].rename("y"))["y_r2"] > 0.999


def test_keep_that_was_chosen_under_other_weights_is_named():
    table = as_table(chains(rho=0))
    weights = np.exp(0.7 * table["a"].to_numpy())
    for given_weights in (weights, None):
        first = ct.thin_cube(table, sample_weights=given_weights, random_seed=0)
        with warnings.catch_warnings(record=True, action="always") as caught:
            ct.thin_cube(table, M=150, keep=first, sample_weights=weights, random_seed=0)
        assert ["not chosen under" in str(w.message) for w in caught] == [True] * (
            given_weights is None
        )


@pytest.mark.parametrize("form", [lambda s: s, lambda s: s.to_xarray()])
def test_runs_whose_own_labels_vary_in_order_are_aligned(form):
    kept = ct.thin_cube(as_table(chains()), M=30, random_seed=0)
    tables = [pd.Series(row).rename_axis("team") for row in kept[["a", "b"]].to_dict("records")]
    runs = [form(table.sort_values()) for table in tables]
    in_dicts = ct.expectation(kept, [{"points": run} for run in runs]).mean["points"]
    np.testing.assert_allclose(in_dicts.sel(team=["a", "b"]), kept[["a", "b"]].mean())
    first_order = tables[0].sort_values().index
    np.testing.assert_allclose(ct.expectation(kept, runs).mean, kept[first_order].mean())
