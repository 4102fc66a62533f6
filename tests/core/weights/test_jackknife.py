"""The jackknife, against its closed forms."""

import numpy as np
import pytest

from pymc_cubethin.core.weights._jackknife import Jackknife, squared_error
from pymc_cubethin.core.weights._regression import gram_matrix


def held_out_means(x):
    return (x.sum() - x) / (len(x) - 1)


def test_a_mean_has_its_usual_variance():
    x = np.random.default_rng(0).normal(size=20)
    assert squared_error(x.mean(), held_out_means(x)) == pytest.approx(x.var(ddof=1) / 20)


def test_a_squared_mean_has_its_bias():
    x = np.resize([-1.0, 1.0], 20)  # every held-out estimate is the same, so only the bias is left
    bias = x.var(ddof=1) / 20
    assert squared_error(x.mean() ** 2, held_out_means(x) ** 2) == pytest.approx(bias**2)


def test_a_huge_block_leaves_no_trace_when_it_is_held_out():
    h = np.random.default_rng(0).normal(size=(5, 100, 2))
    h[0, :, 1] *= 1e10
    jackknife = Jackknife(np.array([gram_matrix(block) for block in h]), np.zeros(2))
    without_first = next(jackknife.held_out())
    np.testing.assert_allclose(without_first.gram, gram_matrix(np.vstack(h[1:])))
