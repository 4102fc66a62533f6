"""`describe` says what was used, left out and gained."""

import re
from pathlib import Path

import arviz as az
import numpy as np
import pytest
from helpers import gaussian_run, idata_of, raw_summary
from targets import log_gamma, normal_chains

from pymc_cubethin import describe, reweight


def test_it_outlives_a_file(tmp_path):
    x, s = log_gamma(0)
    x[1, :40] -= np.linspace(30, 0, 40)[:, None]
    thinned = az.thin_cube(idata_of({"x": x}), scores={"x": 3 - np.exp(x)}, random_seed=0)
    text = describe(thinned)
    assert text.startswith("Kept 100 of 4000 draws, with equal weights.")
    assert "Control variates: scores of 'x'" in text
    assert re.search(r"Burn-in: 0, \d\d, 0, 0 draws cut", text)
    assert "every k-th draw (k = 40) is worth about 100" in text
    worth = float(re.search(r"about ([\d,]+) independent", text)[1].replace(",", ""))
    assert worth == pytest.approx(1 / np.mean(1 / raw_summary(thinned)["ess_mean"]), rel=0.06)
    thinned.to_netcdf(tmp_path / "thinned.nc", engine="h5netcdf")
    assert describe(az.from_netcdf(tmp_path / "thinned.nc")) == text
    assert "a selection of 10" in describe(thinned.isel(draw=slice(10)))


def test_too_many_parameters_for_the_draws():
    x = normal_chains(0, (2, 150, 120), -0.5)
    text = describe(reweight(idata_of({"x": x}), scores={"x": -x}))
    assert re.search("Left out: 'x' .*(gained nothing|too many for 300)", text)


def test_conditional_means_and_own():
    idata, scores = gaussian_run()
    result = reweight(
        idata, control_variates=scores[..., 1], conditional_means={"mu": 0 * scores[..., 0]}
    )
    assert "your own; conditional means of 'mu' (2 columns" in describe(result)


def test_the_first_releases_file():
    text = describe(az.from_netcdf(Path(__file__).parents[1] / "inference" / "format1.nc"))
    assert re.match(r"Kept 60 of 200 draws, with unequal weights \(\d+ negative\)", text)
    assert "your own (4 columns" in text
    assert "Effective sample size: about" in text


def test_it_needs_a_result():
    with pytest.raises(ValueError, match="has no weights"):
        describe(gaussian_run()[0])
