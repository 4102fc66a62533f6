import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pymc_cubethin.core import cube_sample
from pymc_cubethin.core.cube import _flight


def assert_mean_is(samples, expected):
    """No unit's mean is further out than chance allows, and together they fit too."""
    z = (samples.mean(0) - expected) / np.sqrt(expected * (1 - expected) / len(samples))
    assert np.abs(z).max() < 5
    assert (z**2).sum() < stats.chi2.isf(1e-5, len(z))


def awkward(rng, n, kind):
    x = rng.normal(size=(n, 3))
    return {
        "normal": x,
        "collinear": np.column_stack([x, x.sum(1), np.ones(n), np.zeros(n)]),
        "scaled": x * [1e-12, 1, 1e12] + [0, 1e6, 0],
        "heavy": rng.standard_cauchy((n, 4)),
        "sparse": (rng.random((n, 6)) < 0.01).astype(float),
        "strata": np.eye(5)[rng.integers(5, size=n)],
        "empty": x[:, :0],
    }[kind]


@pytest.mark.parametrize("landing", ["auto", "lp", "drop"])
def test_inclusion_frequencies_match_the_probabilities(landing):
    rng = np.random.default_rng(0)
    p, x = rng.uniform(0.1, 0.9, 24), rng.normal(size=(24, 3))
    p *= round(p.sum()) / p.sum()
    chosen = np.zeros((700, 24))
    for row in chosen:
        row[cube_sample(p, x, landing=landing, random_seed=rng)] = 1
    assert (chosen.sum(1) == round(p.sum())).all()
    assert_mean_is(chosen, p)


def test_inclusion_frequencies_hold_through_the_group_stage():
    rng = np.random.default_rng(1)
    p, x = rng.uniform(0.02, 0.08, 2000), rng.normal(size=(2000, 2))
    p[:40] = np.linspace(0.3, 0.95, 40)  # these sit the rounds out
    assert _flight.fly_groups(p, x, rng, 0) is not None
    chosen = np.zeros((600, 2000))
    for row in chosen:
        row[cube_sample(p, x, landing="drop", random_seed=rng)] = 1
    assert_mean_is(chosen, p)


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 2, 7, 60, 900, 12_000]),
    st.sampled_from(["normal", "collinear", "scaled", "heavy", "sparse", "strata", "empty"]),
    st.sampled_from([0.002, 0.1, 0.5, 0.97]),
    st.booleans(),
)
def test_flight_keeps_balance_and_the_size_is_exact(seed, n, kind, rate, equal):
    rng = np.random.default_rng(seed)
    x, size = awkward(rng, n, kind), max(1, int(rate * n))
    p = np.ones(n) if equal or 2 * size > n else rng.uniform(0.5, 1, n)
    p *= size / p.sum()
    p, before = p.clip(max=1), x.copy()
    flown = _flight.fly(p, x, rng)
    assert len(_flight.undecided(flown)) <= x.shape[1] + 1
    assert (np.abs((flown - p) @ x) <= 1e-10 * np.abs(x).sum(0)).all()
    indices = cube_sample(p, x, random_seed=rng)
    assert len(set(indices)) == len(indices) == size
    np.testing.assert_array_equal(x, before)


@pytest.mark.parametrize("landing", ["auto", "lp", "drop"])
def test_whole_strata_are_met_exactly(landing):
    strata = np.eye(4)[np.arange(400) % 4]
    indices = cube_sample(np.full(400, 0.05), strata, landing=landing, random_seed=0)
    np.testing.assert_array_equal(strata[indices].sum(0), 5)


def test_earlier_columns_matter_more():
    rng = np.random.default_rng(2)
    x, p = rng.normal(size=(600, 40)), np.full(600, 0.1)
    miss = np.array([x[cube_sample(p, x, random_seed=rng)].sum(0) - p @ x for _ in range(20)])
    assert miss[:, :4].std() < miss[:, -4:].std() / 2 < np.sqrt(60) / 2


def test_certain_units_and_a_fractional_size():
    p = np.array([0, 1, 0.5, 0.25, 0.5, 1, 0])
    samples = [set(cube_sample(p, np.arange(7.0), random_seed=s)) for s in range(40)]
    assert all({1, 5} <= s <= {1, 2, 3, 4, 5} for s in samples)
    assert {len(s) for s in samples} == {3, 4}


@pytest.mark.parametrize("n", [10, 50_000])
def test_nan_in_the_balance_is_refused(n):
    x = np.ones((n, 2))
    x[n // 2, 1] = np.nan
    with pytest.raises(ValueError, match="balance must be finite"):
        cube_sample(np.full(n, 0.01), x)


@pytest.mark.parametrize(
    ("p", "x", "options", "message"),
    [
        ([0.5, 1.5], [1, 2], {}, r"\[0, 1\]"),
        ([0.5, np.nan], [1, 2], {}, "finite"),
        ([0.5, 0.5], [1, 2, 3], {}, "shape"),
        ([0.5, 0.5], [1, 2], {"landing": "soft"}, "'auto', 'lp', 'drop'"),
        ([0.5] * 99, np.random.default_rng(0).random((99, 30)), {"landing": "lp"}, "unknowns"),
    ],
)
def test_bad_input(p, x, options, message):
    with pytest.raises(ValueError, match=message):
        cube_sample(p, x, **options)
