"""Runs are matched to their draws by label, in any order and any container."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_cubethin as ct
from pymc_cubethin import CubeThinWarning
from pymc_cubethin.containers._series import series_among

X = np.random.default_rng(0).normal(size=(1000, 2))
INDEXES = {
    "default": pd.RangeIndex(1000),
    "numbers": pd.Index(7 * np.arange(1000) + 5, name="run"),
    "text": pd.Index([f"m{k}" for k in range(1000)]),
    "chains": pd.MultiIndex.from_product([range(2), range(500)], names=["chain", "draw"]),
}
CONTAINERS = {
    "DataFrame": lambda runs: runs,
    "columns": lambda runs: runs.reset_index(),
    "records": lambda runs: runs.reset_index().to_dict("records"),
    "Series": lambda runs: runs["sum"],
    "dict of Series": dict,
    "Dataset": lambda runs: runs.to_xarray(),
    "unnamed": lambda runs: runs.rename_axis([None] * runs.index.nlevels),
}


def simulate(draws):
    return pd.DataFrame({"sum": draws["a"] + draws["b"], "growth": np.exp(draws["a"] / 2)})


def thinned(index="default", M=40):
    draws = pd.DataFrame(X, INDEXES[index], ["a", "b"])
    return draws, ct.thin_cube(draws, M=M, random_seed=0)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("index", INDEXES)
def test_shuffled_runs_find_their_draws(index, container):
    draws, kept = thinned(index)
    runs = CONTAINERS[container](simulate(kept).sample(frac=1, random_state=1))
    for result in (kept, None):
        band = ct.emulate(draws, result, runs, random_seed=0)
        assert set(band.data_vars) == ({"sum"} if container == "Series" else {"sum", "growth"})
        assert np.allclose(band["sum"].values.ravel(), X.sum(axis=1), atol=1e-3)
    mean, _ = ct.expectation(kept, runs)
    of_sum = mean if container == "Series" else mean["sum"]
    assert float(of_sum) == pytest.approx(simulate(kept)["sum"].mean())


def test_an_index_that_only_counts_is_read_as_positions_where_it_can_be_nothing_else():
    draws, kept = thinned()
    runs = simulate(kept).reset_index(drop=True)
    band = ct.emulate(draws, kept, runs)
    assert np.allclose(band["sum"].values.ravel(), X.sum(axis=1), atol=1e-3)
    assert band["index"].values[band["cube_was_run"].values].tolist() == kept.index.tolist()

    with pytest.raises(ValueError, match="say which draws its 39 rows"):
        ct.emulate(draws, kept, runs[:-1])
    with pytest.raises(ValueError, match="could be positions"):
        ct.expectation(kept.reset_index(drop=True).sort_values("a"), runs)
    with pytest.warns(CubeThinWarning, match="first 40 draws"):
        ct.emulate(draws, None, runs)
    with pytest.raises(TypeError, match="must say which draw"):
        ct.emulate(draws, None, runs.to_numpy())


def test_half_a_label_is_not_overruled_by_position():
    _, kept = thinned("chains", M=200)
    runs = simulate(kept).reset_index().drop(columns="chain").sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="do not tell which draw"):
        ct.expectation(kept, runs.reset_index(drop=True))


def test_bad_labels_are_named():
    draws, kept = thinned("text")
    runs = simulate(kept)
    first = kept.index[0]
    with pytest.raises(ValueError, match=f"duplicate labels: '{first}'"):
        ct.emulate(draws, kept, pd.concat([runs, runs[:1]]))
    for result in (kept, None):
        with pytest.raises(ValueError, match="the labels 'stranger'"):
            ct.emulate(draws, result, runs.rename({first: "stranger"}))
    with pytest.warns(CubeThinWarning, match=f"lacks 1 run of the 40.*'{first}'"):
        ct.emulate(draws, kept, runs[1:])
    runs.iloc[0] = -999
    with pytest.warns(CubeThinWarning, match=f"'{first}' look like a fill value"):
        ct.emulate(draws, kept, runs)


def test_a_draw_that_was_kept_twice_needs_one_run():
    draws = pd.DataFrame(X, columns=["a", "b"])
    weights = np.where(np.arange(1000) == 3, 40.0, 1)
    kept = ct.thin_cube(draws, M=200, sample_weights=weights, random_seed=0)
    assert kept.index.has_duplicates
    every = simulate(kept)
    for runs in (every, every[::-1], every.drop_duplicates()):
        assert np.allclose(ct.expectation(kept, runs).mean, every.mean())


class TestBesideAPosterior:
    posterior = xr.Dataset(
        {name: (("chain", "draw"), X[:, j].reshape(2, 500)) for j, name in enumerate("ab")}
    )

    @pytest.mark.parametrize("index", [range(40), range(1, 41), [f"run{k}" for k in range(40)]])
    def test_a_table_by_position_is_still_an_array(self, index):
        kept = ct.thin_cube(self.posterior, M=40, random_seed=0)
        runs = simulate(kept.to_dataframe()).set_axis(list(index))
        as_array = ct.emulate(self.posterior, kept, runs.to_numpy(), random_seed=0)
        band = ct.emulate(self.posterior, kept, runs, random_seed=0)
        xr.testing.assert_allclose(band["values"].variable, as_array["values"].variable)
        assert np.array_equal(band["growth"], band["values"][..., 1])
        assert ct.expectation(kept, runs).mean[1] == pytest.approx(runs["growth"].mean())
        assert len(ct.plot_band(band)) == 2

    def test_labels_may_be_the_results_or_the_sources(self):
        kept = ct.thin_cube(self.posterior, M=40, random_seed=0)
        table = kept.to_dataframe()
        own = simulate(table)
        sources = simulate(table.set_index(["source_chain", "source_draw"]))
        renamed = sources.rename_axis(["chain", "draw"])
        listed = renamed.reset_index().to_xarray().set_coords(["chain", "draw"])
        for runs in (own[::-1], own.reset_index(drop=True)[::-1], sources[::-1], renamed, listed):
            band = ct.emulate(self.posterior, kept, runs)
            assert np.allclose(band["sum"].values.ravel(), X.sum(axis=1), atol=1e-3)
        for runs in (sources[::-1], renamed, kept["a"].rename("sum") + kept["b"].variable):
            band = ct.emulate(self.posterior, None, runs)
            assert np.allclose(band["sum"].values.ravel(), X.sum(axis=1), atol=1e-3)

    def test_runs_of_another_sample_are_refused(self):
        kept, other = (ct.thin_cube(self.posterior, M=40, random_seed=seed) for seed in (0, 1))
        for key in (["source_chain", "source_draw"], ["source_draw"]):
            with pytest.raises(ValueError, match="comes from other draws"):
                ct.expectation(kept, simulate(other.to_dataframe().set_index(key)).sort_index())

    def test_labels_of_ones_own_that_are_out_of_order_get_a_warning(self):
        kept = ct.thin_cube(self.posterior, M=40, random_seed=0)
        runs = pd.Series(kept["a"].values[0], [f"run{k}" for k in range(40)]).sort_index()
        with pytest.warns(CubeThinWarning, match="matched by position"):
            ct.expectation(kept, runs)


def test_columns_keep_their_total_and_their_order():
    draws, kept = thinned(M=60)
    noise = np.random.default_rng(0).normal(0, 0.2, (60, 3))
    shares = np.exp(kept[["a", "b", "a"]].to_numpy() * [1, 1, -1] + noise)
    shares = pd.DataFrame(shares / shares.sum(1)[:, None], kept.index, ["S", "I", "R"])
    band = ct.emulate(draws, kept, shares, random_seed=0)
    assert np.allclose(band["S"] + band["I"] + band["R"], 1)

    rising = np.exp(kept[["a"]].to_numpy() + noise) + np.abs(noise)
    rising = pd.DataFrame(np.sort(rising), kept.index, ["day 9", "day 10", "day 11"])
    band = ct.emulate(draws, kept, rising.assign(b=kept["b"]), random_seed=0)
    assert (band["day 9"] <= band["day 10"]).all()
    assert (band["day 10"] <= band["day 11"]).all()


def test_parameters_among_the_runs_expose_a_wrong_order():
    draws, kept = thinned()
    runs = kept.join(simulate(kept)).sort_values("sum", ignore_index=True)
    with pytest.raises(ValueError, match="not in the order of the kept draws"):
        ct.emulate(draws, kept, runs)
    by_label = simulate(kept)["sum"][::-1].to_dict()
    assert ct.expectation(kept, by_label).mean == pytest.approx(simulate(kept)["sum"].mean())


def test_two_runs_of_a_repeated_draw_are_no_cap():
    draws = pd.DataFrame(X.repeat(2, axis=0), columns=["a", "b"])
    y = simulate(draws)["sum"]
    below = y[y < 2].sort_values()
    rows = [*below.index[:-2:30], *below.index[-2:]]
    band = ct.emulate(draws, None, y[rows])
    assert np.allclose(band["sum"].values.ravel(), y, atol=1e-3)


@pytest.mark.parametrize(
    ("names", "places"),
    [
        (["T-10", "T-5", "T0", "T5"], [-10, -5, 0, 5]),
        (["day-1", "day-2", "day-10"], [1, 2, 10]),
        (["dose_1e-06", "dose_0.001"], [1e-6, 1e-3]),
        (["1e-3", "1e0"], [1e-3, 1]),
        (["y[9]", "y[10]"], [9, 10]),
        (["lag -1", "lag 0"], [-1, 0]),
    ],
)
def test_numbers_in_the_names_of_columns(names, places):
    ((_, in_order, found),) = series_among(names)
    assert (in_order, found) == (names, places)
