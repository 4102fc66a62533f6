"""Each move of the flight has mean zero, and keeps the totals."""

import numpy as np

from pymc_cubethin.core.cube._moves import constraint_matrix, leap, undecided, walk


def test_a_leap_has_mean_zero_and_keeps_the_totals():
    rng = np.random.default_rng(0)
    p = rng.uniform(0.1, 0.9, 60)
    matrix = constraint_matrix(rng.exponential(size=(60, 2)))
    moves = np.array([leap(p, matrix, rng) - p for _ in range(500)])
    np.testing.assert_allclose(moves @ matrix, 0, atol=1e-9)
    assert (np.abs(moves.mean(axis=0)) < 4 * moves.std(axis=0) / np.sqrt(500)).all()


def test_an_implied_constraint_does_not_crowd_out_a_real_one():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 12))
    matrix = constraint_matrix(np.column_stack([a, 2 * a, 1 - a, b]))  # of rank 3, with the size
    p = rng.uniform(0.1, 0.9, 12)
    moved = walk(p.copy(), matrix, rng, until=3)
    assert len(undecided(moved)) == 3
    np.testing.assert_allclose(moved @ matrix, p @ matrix, atol=1e-10)
