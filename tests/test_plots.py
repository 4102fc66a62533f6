import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import gaussian_run, group, idata_of

import pymc_cubethin
from pymc_cubethin import CubeThinWarning, plot_thinned, plot_weights, reweight

IDATA, SCORES = gaussian_run()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_weights_with_burn_in_and_negative_ones():
    with pytest.warns(CubeThinWarning):
        result = reweight(IDATA, control_variates=SCORES + 0.3, burn_in=50)
    axes = plot_weights(result, var_names="mu")
    assert [ax.get_title() for ax in axes] == [f"chain {k}" for k in range(4)] + [""]
    weights = group(result)["cube_weight"].values.reshape(4, 500)[1, 50:] * 1800
    np.testing.assert_allclose(axes[1].lines[0].get_ydata(), weights)
    assert len(axes[1].collections[0].get_offsets()) == (weights < 0).sum() > 0
    assert [t.get_text() for t in axes[0].figure.legends[0].texts] == ["burn-in", "negative"]
    _, ax = plt.subplots()
    assert plot_weights(result, ax=ax)[0] is ax
    assert len(ax.lines) == 5


def test_long_chains_are_binned():
    idata, scores = gaussian_run(shape=(1, 50_000))
    (ax,) = plot_weights(reweight(idata, control_variates=scores))
    assert len(ax.lines[0].get_xdata()) <= 2000


def test_ecdfs():
    thinned = az.thin_cube(IDATA, M=50, control_variates=SCORES, random_seed=0)
    axes = plot_thinned(IDATA, thinned)
    assert [ax.get_title() for ax in axes] == ["mu", "theta[b]", "theta[c]", "theta[a]"]
    x, y = axes[3].lines[1].get_data()
    np.testing.assert_array_equal(x[1:], np.sort(group(thinned)["theta"].sel(school="a")[0]))
    np.testing.assert_allclose(y, np.arange(51) / 50)
    with pytest.raises(ValueError, match="needs 3 axes"):
        plot_thinned(IDATA, thinned, var_names="theta", ax=axes[0])


def test_many_variables_respect_arvizs_limit():
    z = np.random.default_rng(0).normal(size=(2, 100, 100))
    idata = idata_of({"z": z})
    thinned = az.thin_cube(idata, M=20, control_variates=z[..., 0], random_seed=0)
    with az.rc_context({"plot.max_subplots": 6}), pytest.warns(CubeThinWarning, match="6 of 100"):
        assert len(plot_thinned(idata, thinned)) == 6


def test_a_band_shows_the_quantiles_of_each_series_of_columns():
    draws = pd.DataFrame({"x": np.random.default_rng(0).normal(size=1000)})
    kept = pymc_cubethin.thin_cube(draws, M=30, random_seed=0)
    names = ["low 2100", "low 2030", "high 2030", "high 2100", "peak"]
    runs = pd.DataFrame(
        np.exp(kept[["x"]].to_numpy() * [0.2, 0.1, 0.3, 0.4, 0.5]), kept.index, names
    )
    band = pymc_cubethin.emulate(draws, kept, runs, random_seed=0)

    axes = pymc_cubethin.plot_band(band, prob=0.8, runs=True)
    assert [panel.get_title() for panel in axes] == ["low", "high", "peak"]
    *of_runs, _, lower, upper = axes[0].lines
    assert len(of_runs) == 30
    assert list(upper.get_xdata()) == [2030, 2100]
    exact = np.exp(np.outer(draws["x"].quantile([0.1, 0.9]), [0.1, 0.2]))
    assert np.allclose([lower.get_ydata(), upper.get_ydata()], exact, rtol=1e-3)

    (own,) = pymc_cubethin.plot_band(kept, runs, var_names="peak", ax=axes[2])
    assert own is axes[2]
    with pytest.raises(ValueError, match="not a dimension"):
        pymc_cubethin.plot_band(band, dim="time")
