import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist
from stein_thinning.kernel import vfk0_imq

from pymc_cubethin.core import (
    energy_distance,
    kernel_stein_discrepancy,
    star_discrepancy,
)
from pymc_cubethin.core.statistics import _criteria

RNG = np.random.default_rng(0)
X, Y, W, V = (
    RNG.normal(size=(30, 2)),
    RNG.normal(size=(50, 2)),
    RNG.normal(1, 1, 30),
    RNG.random(50),
)
W, V = W / W.sum(), V / V.sum()


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(_criteria, "TILE", 7)


def test_stein_discrepancy_against_finite_differences():
    def k(a, b):
        return (1 + cdist(a, b, "sqeuclidean") / 1.5**2) ** -0.5

    s, e, total = np.sin(X) - X, 1e-4, 0
    for j, h in enumerate(e * np.eye(2)):
        dx, dy = (k(X + h, X) - k(X - h, X)) / (2 * e), (k(X, X + h) - k(X, X - h)) / (2 * e)
        both = (k(X + h, X + h) - k(X + h, X - h) - k(X - h, X + h) + k(X - h, X - h)) / (4 * e * e)
        total += both + dx * s[:, j] + dy * s[:, j, None] + k(X, X) * np.outer(s[:, j], s[:, j])
    found = kernel_stein_discrepancy(X, s, W, length_scale=1.5)
    assert found == pytest.approx(np.sqrt(W @ total @ W), rel=1e-6)


def test_stein_discrepancy_against_stein_thinning():
    i, j = np.indices((30, 30)).reshape(2, -1)
    scale = np.median(cdist(X, X)[np.triu_indices(30, 1)])
    theirs = vfk0_imq(X[i], X[j], -X[i], -X[j], np.eye(2) / scale**2)
    assert kernel_stein_discrepancy(X, -X) == pytest.approx(np.sqrt(theirs.mean()))


def test_energy_distance_against_brute_force():
    expected = 2 * W @ cdist(X, Y) @ V - W @ cdist(X, X) @ W - V @ cdist(Y, Y) @ V
    assert energy_distance(X, Y, 3 * W, V) == pytest.approx(expected)
    assert energy_distance(X, X) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("d", [1, 2])
def test_star_discrepancy_against_every_box(d):
    x, y = X[:, :d], Y[:, :d]
    covariance = np.atleast_2d(np.cov(y.T, aweights=V, ddof=0))
    sd = np.sqrt(covariance.diagonal())
    values, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    cube = special.ndtr((np.vstack([x, y]) - V @ y) / sd @ (axes / np.sqrt(values)) @ axes.T)
    corners = np.stack(np.meshgrid(*cube.T), -1).reshape(-1, 1, d)
    exact = np.abs((cube <= corners).all(-1) @ np.append(W, -V)).max()
    assert 0.95 * exact <= star_discrepancy(x, y, W, V, boxes=50_000) <= exact + 1e-12


def test_bad_input():
    with pytest.raises(ValueError, match="same number of columns"):
        energy_distance(X, Y[:, :1])
    with pytest.raises(ValueError, match="positive sum"):
        star_discrepancy(X, Y, -W)
    with pytest.raises(ValueError, match="shape of draws"):
        kernel_stein_discrepancy(X, Y)
