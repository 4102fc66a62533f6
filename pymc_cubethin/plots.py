"""Pictures of a result. Each function returns its axes, and can draw on the caller's."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .containers._columns import Columns
from .containers._containers import SAMPLE_DIMS
from .containers._format import (
    CHECK,
    DRAW_COORDS,
    WAS_RUN,
    WEIGHT,
    WEIGHTS_COPY,
)
from .containers._kept_values import KeptValues
from .containers._taking import flat_draws
from .containers._trace import pick_names
from .containers._weights import single_result
from .core._arrays import Array, evenly_spaced_among
from .core._checks import checked_flag
from .core._warnings import reporting
from .results._bands import bands, draw_band
from .results._ecdfs import draw_ecdfs
from .results._left_out import checks_to_show, draw_check
from .results._panels import POINTS, PanelGrid, add_legend, axes_for, scalars, within_panel_limit
from .results._provenance import Provenance
from .results._quantile import emulated_variables, quantile_datasets
from .results._weight_traces import NEGATIVE_COLOUR, draw_weight_traces, source_chains

CHAIN_PANELS = 8  # further chains share those

BAND_GRID = PanelGrid(most_across=3, width=4.2, height=3.0)
WEIGHTS_GRID = PanelGrid(most_across=2, width=5.5, height=2.4)
ECDF_GRID = PanelGrid(most_across=5, width=2.6, height=2.1)
CHECK_GRID = PanelGrid(most_across=4, width=2.7, height=2.5)


def plot_band(
    result: Any,
    values: Any = None,
    *,
    var_names: str | Sequence[str] | None = None,
    dim: Hashable | None = None,
    prob: float = 0.89,
    runs: bool = False,
    ax: Any = None,
) -> Array:
    """Plot the median and an equal-tailed band along a dimension, each line with its error bar.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataFrame
        The result of `emulate`, `thin_cube` or `reweight`.
    values : optional
        What to show, as for `quantile`; by default, the variables of `result`.
    var_names : str or list of str, optional
        The variables to show. As in ArviZ, ``rcParams["plot.max_subplots"]`` limits the panels.
    dim : str, optional
        The dimension along the horizontal axis; by default, each variable's longest. Every
        element of the others gets a panel. Scalars whose names differ only in a last number or
        date, such as the columns "low 2030" and "low 2040", share one.
    prob : float
        The mass in the band.
    runs : bool
        Also show the runs that the band was made from.
    ax : Axes or array of Axes, optional
        One for each panel.

    Returns
    -------
    ndarray of Axes

    Notes
    -----
    The shading around each line is 1.96 standard errors of `quantile`. It holds for each point,
    and not for the whole line at once.

    Examples
    --------
    >>> import xarray as xr
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(size=(2, 500))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> thinned = pymc_cubethin.thin_cube(posterior, M=50, random_seed=1)
    >>> growth = np.exp(thinned["x"] * xr.DataArray(np.linspace(0.1, 1, 10), dims="time"))
    >>> band = pymc_cubethin.emulate(posterior, thinned, growth.rename("size"), random_seed=1)
    >>> (panel,) = plot_band(band, runs=True)
    >>> panel.get_title(), panel.get_xlabel()
    ('size', 'time')
    """
    if not isinstance(prob, Real) or not 0 < prob < 1:
        raise ValueError(f"prob must be above 0 and below 1, got {prob!r}.")
    runs = checked_flag("runs", runs)
    with reporting() as notes:
        levels = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
        read, value, se = quantile_datasets(result, values, levels, notes, var_names)
        shown_runs = flat_draws(
            read.dataset, _run_positions(result, read) if runs else np.arange(0)
        )
        every_band = list(bands(value, se, shown_runs, dim))
        shown = within_panel_limit(every_band, len(every_band))
        axes = axes_for(ax, len(shown), BAND_GRID)
        for panel, band in zip(axes, shown, strict=False):
            draw_band(panel, band, prob)
        add_legend(axes, on_figure=ax is None)
        return axes


def _run_positions(result: Any, read: KeptValues) -> Array:
    """Return the flat positions of those values that were run, and not emulated."""
    posterior = single_result(result, "result")
    if WAS_RUN not in posterior.variables:
        if posterior.attrs.get("cube_method") == "emulate":
            raise ValueError(
                "result does not mark its runs. Call emulate again, or pass runs=False."
            )
        return np.flatnonzero(read.dataset[WEIGHT].values)
    was_run = posterior[WAS_RUN].transpose(*posterior[WEIGHT].dims).values.ravel()
    return np.flatnonzero(was_run[read.positions.values.ravel()])


def plot_weights(
    reweighted: Any, *, var_names: str | Sequence[str] | None = None, ax: Any = None
) -> Array:
    """Plot each chain's weights by draw, with negative weights and burn-in marked.

    A converged chain's weights scatter about 1. A stretch far from 1 is one that the
    control variates distrust. Long chains are shown by their range and mean in bins.

    Parameters
    ----------
    reweighted : DataTree, InferenceData or Dataset
        The result of `reweight`, or a slice of it.
    var_names : str or list of str, optional
        Add a panel for each element of these variables, with the weights against its value.
    ax : Axes or array of Axes, optional
        The last ones take the variables, and the chains share the rest.

    Returns
    -------
    ndarray of Axes

    Notes
    -----
    The weights are the regression weights of [1]_, multiplied by the number of draws after burn-in.

    References
    ----------
    .. [1] Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017.

    Examples
    --------
    >>> import xarray as xr
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(size=(2, 500))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> axes = plot_weights(pymc_cubethin.reweight(posterior, scores={"x": -x}))
    >>> [panel.get_title() for panel in axes]
    ['chain 0', 'chain 1']
    """
    posterior = single_result(reweighted, "reweighted")
    sample_dims = posterior[WEIGHT].dims
    weights, chain_labels, draw_labels = (posterior[name].values.ravel() for name in DRAW_COORDS)
    # In units of an equal weight, which a slice of a result does not change.
    as_made = np.atleast_1d(posterior.attrs.get(WEIGHTS_COPY, weights))
    weights = weights * np.count_nonzero(as_made) / as_made.sum()

    names = [] if var_names is None else pick_names(var_names, list(map(str, posterior.data_vars)))
    shown = scalars([posterior[name] for name in names], sample_dims)
    chains = source_chains(chain_labels, draw_labels)
    n_panels = min(len(chains), CHAIN_PANELS) + len(shown)
    axes = axes_for(ax, n_panels, WEIGHTS_GRID, fewest=1 + len(shown))
    n_chain_panels = min(len(chains), len(axes) - len(shown))

    has_burn_in = bool(np.any(posterior.attrs.get("cube_burn_in", 0)))
    draw_weight_traces(axes[:n_chain_panels], chains, draw_labels, weights, has_burn_in)

    rows = evenly_spaced_among(weights != 0, POINTS)
    colours = np.where(weights[rows] < 0, NEGATIVE_COLOUR, "C0")
    for panel, (label, draws) in zip(axes[n_chain_panels:], shown, strict=False):
        values = draws.compute().transpose(*sample_dims).values.ravel()
        panel.scatter(values[rows], weights[rows], s=4, c=colours)
        panel.set(xlabel=label)

    for panel in axes[: n_chain_panels + len(shown)]:
        panel.axhline(1, color="0.2", linewidth=0.8, linestyle="--")
        panel.set(ylabel="weight × N")
    add_legend(axes, on_figure=ax is None)
    return axes


def plot_thinned(
    idata: Any, thinned: Any, *, var_names: str | Sequence[str] | None = None, ax: Any = None
) -> Array:
    """Plot each element's weighted ECDF over that of all draws after burn-in.

    Parameters
    ----------
    idata : DataTree, InferenceData or Dataset
        The draws that were thinned.
    thinned : DataTree, InferenceData or Dataset
        The result of `thin_cube` or `reweight`.
    var_names : str or list of str, optional
        The variables to show. As in ArviZ, ``rcParams["plot.max_subplots"]`` limits the panels.
    ax : Axes or array of Axes, optional
        One for each element.

    Returns
    -------
    ndarray of Axes

    Notes
    -----
    With the signed weights of [1]_, the cumulative weight need not rise everywhere. The plot shows
    the average of the two monotone functions that enclose it.

    References
    ----------
    .. [1] Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017.

    Examples
    --------
    >>> import xarray as xr
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(size=(2, 500))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> axes = plot_thinned(posterior, pymc_cubethin.thin_cube(posterior, M=50))
    >>> [line.get_label() for line in axes[0].lines]
    ['all draws', '50 kept']
    """
    provenance = Provenance.read(idata, thinned)
    posterior = provenance.trace.posterior
    chosen = provenance.select(var_names)
    shown = scalars([array for name, array in posterior.items() if name in chosen], SAMPLE_DIMS)
    axes = axes_for(ax, len(shown), ECDF_GRID)

    parts = [Columns.whole(label, draws) for label, draws in shown]
    reference = provenance.reference(parts).values
    kept = provenance.reader.read_rows(parts, provenance.kept.rows)
    for j, (label, _) in enumerate(shown):
        axes[j].set(title=label, ylim=(-0.03, 1.03))
        draw_ecdfs(axes[j], reference[:, j], kept[:, j], provenance.kept.weights)
    add_legend(axes, on_figure=ax is None)
    return axes


def plot_emulated(
    emulated: Any, *, var_names: str | Sequence[str] | None = None, ax: Any = None
) -> Array:
    """Plot each run's prediction, from a fit that left it out, against its true value.

    Trust an output whose points lie on the diagonal. Up to 12 elements of each variable are
    shown, from its worst fit to its best.

    Parameters
    ----------
    emulated : Dataset
        The result of `emulate`.
    var_names : str or list of str, optional
        The variables to show.
    ax : Axes or array of Axes, optional
        One for each element.

    Returns
    -------
    ndarray of Axes

    Notes
    -----
    The leave-one-out predictions of a Gaussian process have a closed form [1]_, so none is
    refitted.

    References
    ----------
    .. [1] Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, section 5.4.2.

    Examples
    --------
    >>> import xarray as xr
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(size=(2, 500))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> thinned = pymc_cubethin.thin_cube(posterior, M=50, random_seed=1)
    >>> band = pymc_cubethin.emulate(posterior, thinned, np.exp(thinned["x"]), random_seed=1)
    >>> print(plot_emulated(band)[0].get_title())
    x
    R² = 1.0000
    """
    result = single_result(emulated, "emulated")
    names = [str(name) for name in emulated_variables(result) if CHECK in result[name].attrs]
    if not names:
        raise ValueError("emulated holds no checks. Pass the result of emulate, as it was made.")
    chosen = names if var_names is None else pick_names(var_names, names)
    checks = [check for name in chosen for check in checks_to_show(result[name])]
    checks = within_panel_limit(checks, len(checks))
    axes = axes_for(ax, len(checks), CHECK_GRID)

    for panel, check in zip(axes, checks, strict=False):
        draw_check(panel, check)
    add_legend(axes, on_figure=ax is None)
    return axes
