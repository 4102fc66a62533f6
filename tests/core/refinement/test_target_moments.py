"""The draws to which the test functions are fitted."""

import numpy as np
import pytest
from helpers import dataset
from targets import normal_chains

from pymc_cubethin import CubeThinWarning, thin_cube


def test_one_very_short_chain_does_not_spoil_the_quantiles():
    x = normal_chains(0, (2, 2000, 3))
    x[1, 4:] = np.nan
    with pytest.warns(CubeThinWarning, match="NaN throughout"):
        kept = thin_cube(dataset({"x": x}), M=200, random_seed=0)["x"].values[0]
    for level in (0.055, 0.5, 0.945):
        below = kept <= np.nanquantile(x, level, axis=(0, 1))
        np.testing.assert_allclose(below.mean(axis=0), level, atol=0.001)  # to the very draw
