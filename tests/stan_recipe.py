"""The manual's recipe for Stan. It compiles C++ and needs PyStan, so it runs only when named."""

import re
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr

import pymc_cubethin


def test_the_recipe_for_stan():
    page = (Path(__file__).parents[1] / "docs" / "other-samplers.md").read_text(encoding="utf-8")
    namespace = {"az": az, "np": np, "xr": xr}
    exec(re.search(r"^```py\n(.*?)^```", page, re.S | re.M)[1], namespace)
    assert "scores of 'position'" in pymc_cubethin.describe(namespace["thinned"])
    assert namespace["thinned"].posterior["rate"].attrs["cube_estimate"] == pytest.approx(8 / 3)
