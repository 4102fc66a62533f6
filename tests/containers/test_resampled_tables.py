"""Tables whose rows were dropped or repeated, or whose chains differ in length."""

import numpy as np
import pandas as pd
import pytest
from targets import normal_chains

from pymc_cubethin import CubeThinWarning, describe, emulate, expectation, thin_cube
from pymc_cubethin.containers.tables._table import Table

WALKERS, STEPS, RHO = 24, 500, 0.92
X = normal_chains(0, (WALKERS, STEPS, 2), RHO)
FLAT = pd.DataFrame(X.transpose(1, 0, 2).reshape(-1, 2), columns=["a", "b"])
ERROR_OF_ALL = np.sqrt((1 + RHO) / (1 - RHO) / len(FLAT))
NAMED = FLAT.assign(walker=FLAT.index % WALKERS, step=FLAT.index // WALKERS)


def error_of_a_forecast(table):
    kept = thin_cube(table, M=40, random_seed=0)
    assert f"of {len(table)} draws" in describe(kept)
    band = emulate(table, kept, kept["a"].to_numpy(), random_seed=0)
    return expectation(band, "values").se


@pytest.mark.parametrize(
    "table",
    [
        FLAT.sample(3000, replace=True, random_state=0),
        FLAT.sample(3000, random_state=0),
        FLAT[FLAT["b"].abs() < 2],
        NAMED.drop(columns="step").sample(3000, replace=True, random_state=0),
        NAMED[(NAMED["walker"] > 0) | (NAMED["step"] < 2)],
    ],
    ids=["bootstrap", "subsample", "filter", "bootstrap of named walkers", "a stub of a walker"],
)
def test_some_of_the_draws_are_worth_no_more_than_all(table):
    assert 0.9 < error_of_a_forecast(table) / ERROR_OF_ALL < 1.6


def test_rows_keep_their_walkers_when_others_are_dropped():
    table = FLAT.sample(6000, random_state=0)
    positions = Table.read(table).positions
    walkers = table.index.to_numpy()[positions[:, :100]] % WALKERS
    assert len(walkers) == WALKERS
    assert not np.ptp(walkers, axis=1).any()


@pytest.mark.parametrize("rho", [0, 0.9, 0.999])
@pytest.mark.parametrize("size", [200, 1000, 4000])
def test_a_resample_of_one_chain_stays_one(rho, size):
    chain = pd.DataFrame(normal_chains(size, (1, 4000, 2), rho)[0])
    assert len(Table.read(chain.sample(size, replace=True, random_state=0)).positions) == 1


def test_chains_of_one_draw_each_have_the_error_of_independent_draws():
    table = pd.DataFrame(X[:, ::50].reshape(-1, 2), columns=["a", "b"]).rename_axis("chain")
    with pytest.warns(CubeThinWarning, match="its chains are too short"):
        assert error_of_a_forecast(table) == pytest.approx(1 / np.sqrt(len(table)), rel=0.3)


def test_shuffled_copies_do_not_count_as_new_draws():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        rng.permutation(rng.normal(size=(1000, 2)).repeat(4, 0)), columns=["a", "b"]
    )
    assert 0.9 < error_of_a_forecast(table) * np.sqrt(1000) < 1.4


@pytest.mark.parametrize("decimals", [0, 1, 2, 3])
def test_draws_that_rounding_made_equal_keep_their_order(decimals):
    table = pd.DataFrame(normal_chains(0, (1, 4000, 1), 0.5)[0].round(decimals))
    np.testing.assert_array_equal(Table.read(table).positions[0], np.arange(4000))


def test_rejected_proposals_keep_their_order():
    table = FLAT[::WALKERS].sample(2000, replace=True, random_state=0).sort_index()
    np.testing.assert_array_equal(
        Table.read(table.reset_index(drop=True)).positions[0], range(2000)
    )
