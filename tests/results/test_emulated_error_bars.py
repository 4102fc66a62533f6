"""What the runs cannot check still counts in an emulated mean's error."""

import numpy as np
import pytest
from helpers import dataset, raw_summary
from targets import normal_chains

from pymc_cubethin import CubeThinWarning, emulate, thin_cube

X = normal_chains(0, (4, 500, 1))[..., 0]


def test_a_quarter_of_what_lies_beyond_the_runs_is_doubted():
    posterior = dataset({"x": X})
    thinned = thin_cube(posterior, M=60, random_seed=0)
    runs = thinned["x"].isel(draw=np.abs(thinned["x"].values[0]) < 0.7).rename("y")
    with pytest.warns(CubeThinWarning, match="lacks .* runs"):
        result = emulate(posterior, thinned, runs, random_seed=0)
    y = result["y"].values
    beyond = np.abs(y - y.clip(runs.values.min(), runs.values.max())).mean()
    expected = np.hypot(beyond / 4, 1.15 * y.std() / np.sqrt(y.size))
    assert raw_summary(result)["mcse_mean"].item() == pytest.approx(expected, rel=0.1)


def test_an_output_is_known_no_better_than_doubted_chains():
    posterior = dataset({"x": X + 0.5})  # half an sd off the posterior, which is N(0, 1)
    with pytest.warns(CubeThinWarning, match="do not have mean zero"):
        thinned = thin_cube(posterior, M=30, scores={"x": -X - 0.5}, random_seed=0)
    result = emulate(posterior, thinned, (2 * thinned["x"]).rename("y"), random_seed=0)
    assert raw_summary(result)["mcse_mean"].item() == pytest.approx(2 * 0.5, rel=0.15)
