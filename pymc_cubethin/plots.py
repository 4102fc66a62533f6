"""Pictures of a result. Matplotlib is imported on first use."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import arviz as az
import numpy as np

from .containers._columns import Columns
from .containers._containers import element_labels
from .containers._format import CHECK, ORIGIN, WEIGHT, normalised, single_result
from .containers._trace import SAMPLE_DIMS, pick_names
from .core._arrays import Array, evenly_spaced
from .core._passes import evenly_spaced_among
from .core._warnings import warn
from .core.statistics import _weighted as weighted
from .results._provenance import Provenance

POINTS = 2000  # along one line; a screen shows no more
CHAIN_PANELS = 8
PANELS_ACROSS = 5
TAIL = 0.002  # left off each end of an axis, so that one outlier does not squash the rest
NEGATIVE, BURN_IN = "#d62728", "0.85"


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
    """
    posterior = single_result(reweighted, "reweighted")
    dims = posterior[WEIGHT].dims
    weights, chains, draws = (posterior[key].values.ravel() for key in (WEIGHT, *ORIGIN))
    # In units of an equal weight, which a slice of a result does not change.
    whole = np.atleast_1d(posterior.attrs.get("cube_weights", weights))
    weights = weights * np.count_nonzero(whole) / whole.sum()
    names = [] if var_names is None else pick_names(var_names, list(map(str, posterior.data_vars)))
    elements = _elements([posterior[name] for name in names], dims)

    labels, members = _chains(chains, draws)
    axes = _axes(
        ax, min(len(labels), CHAIN_PANELS) + len(elements), len(elements) + 1, 2, (5.5, 2.4)
    )
    traces = axes[: min(len(labels), len(axes) - len(elements))]
    burn_in = np.atleast_1d(posterior.attrs.get("cube_burn_in", 0))
    for k, own in enumerate(members):
        panel = traces[k % len(traces)]
        _weight_trace(panel, draws[own], weights[own], f"C{k // len(traces)}", burn_in.any())
    for k, panel in enumerate(traces):
        shown = labels[k :: len(traces)]
        some = shown if len(shown) <= 4 else [*shown[:2], "…", shown[-1]]
        title = f"chain {shown[0]}" if len(shown) == 1 else f"chains {', '.join(some)}"
        panel.set(title=title + f" (of {len(labels)})" * (len(shown) > 1), xlabel="draw")
    rows = evenly_spaced_among(weights != 0, POINTS)
    for panel, (label, array) in zip(axes[len(traces) :], elements, strict=False):
        values = array.compute().transpose(*dims).values.ravel()[rows]
        panel.scatter(values, weights[rows], s=4, c=np.where(weights[rows] < 0, NEGATIVE, "C0"))
        panel.set(xlabel=label)
    for panel in axes[: len(traces) + len(elements)]:
        panel.axhline(1, color="0.2", linewidth=0.8, linestyle="--")
        panel.set(ylabel="weight × N")
    _legend(axes, ax is None)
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
    """
    provenance = Provenance.read(idata, thinned)
    posterior, chosen = provenance.trace.posterior, provenance.trace.select(var_names)
    order = [name for name in posterior.data_vars if name in chosen]
    elements = _elements([posterior[name] for name in order], SAMPLE_DIMS)
    axes = _axes(ax, len(elements), len(elements), PANELS_ACROSS, (2.6, 2.1))
    parts = [Columns.whole(label, array) for label, array in elements]
    _, reference = provenance.reference(parts)
    kept = provenance.values(parts, provenance.kept[0])

    for panel, part, everything, few in zip(axes, parts, reference.T, kept.T, strict=False):
        everything, finite = everything[np.isfinite(everything)], np.isfinite(few)
        panel.set(title=part.name, ylim=(-0.03, 1.03))
        if not len(everything) or not finite.any():
            continue
        equal = np.full(len(everything), 1 / len(everything))
        _ecdf(panel, everything, equal, color="0.72", linewidth=3.5, label="all draws")
        shares = normalised(provenance.kept[1][finite])
        _ecdf(panel, few[finite], shares, color="C0", linewidth=1.2, label=f"{len(few)} kept")
        low, high = np.quantile(everything, [TAIL, 1 - TAIL])
        if low < high:
            panel.set_xlim(low - (high - low) / 20, high + (high - low) / 20)
    _legend(axes, ax is None)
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
    """
    result = single_result(emulated, "emulated")
    names = [str(name) for name, array in result.items() if CHECK in array.attrs]
    if not names:
        raise ValueError("emulated holds no checks. Pass the result of emulate, as it was made.")
    chosen = names if var_names is None else pick_names(var_names, names)
    checks = [check for name in chosen for check in json.loads(result[name].attrs[CHECK])]
    checks = _limited(iter(checks), len(checks))
    axes = _axes(ax, len(checks), len(checks), 4, (2.7, 2.5))
    for panel, check in zip(axes, checks, strict=False):
        colour, label = (NEGATIVE, "fell back") if check["fell_back"] else ("C0", "emulated")
        panel.scatter(check["true"], check["left_out"], s=9, color=colour, label=label)
        ends = [min(check["true"]), max(check["true"])]
        panel.plot(ends, ends, color="0.3", linewidth=0.8)
        panel.set(xlabel="true", ylabel="predicted without it")
        panel.set_title(f"{check['label']}\nR² = {check['r2']:.4f}", fontsize="medium")
    _legend(axes, ax is None)
    return axes


def _chains(chains: Array, draws: Array) -> tuple[list[str], list[Array]]:
    """Return each chain's name and rows. Where labels repeat, a chain starts with its draws."""
    names, members = [], []
    for label in dict.fromkeys(chains.tolist()):
        rows = np.flatnonzero(chains == label)
        if len(set(draws[rows].tolist())) == len(rows):
            parts = [rows[np.argsort(draws[rows])]]
        else:
            parts = np.split(rows, np.flatnonzero(draws[rows][1:] < draws[rows][:-1]) + 1)
        names += [f"{label} #{k + 1}" if len(parts) > 1 else str(label) for k in range(len(parts))]
        members += parts
    return names, members


def _weight_trace(panel: Any, draws: Array, weights: Array, colour: str, burnt: bool) -> None:
    start = int(np.argmax(weights != 0)) if weights.any() else len(weights)
    if start and burnt:
        panel.axvspan(draws[0], draws[min(start, len(draws) - 1)], color=BURN_IN, label="burn-in")
    draws, weights = draws[start:], weights[start:]
    low = weights
    if len(weights) > 2 * POINTS:
        bins = np.arange(POINTS // 4) * len(weights) // (POINTS // 4)
        draws, low = draws[bins], np.minimum.reduceat(weights, bins)
        high = np.maximum.reduceat(weights, bins)
        panel.fill_between(draws, low, high, color=colour, alpha=0.35, linewidth=0)
        weights = np.add.reduceat(weights, bins) / np.diff(bins, append=len(weights))
    panel.plot(draws, weights, color=colour, linewidth=0.6)
    if (low < 0).any():
        panel.scatter(draws[low < 0], low[low < 0], s=9, color=NEGATIVE, zorder=3, label="negative")


def _ecdf(panel: Any, values: Array, weights: Array, **style: Any) -> None:
    (x,), (below,), (above,) = weighted.cdf(values[None], weights[None])
    y = (below + above) / 2
    steps = np.append(evenly_spaced(len(x) - 1, POINTS), len(x) - 1)
    panel.step(np.append(x[0], x[steps]), np.append(0, y[steps]), where="post", snap=False, **style)


def _elements(arrays: list[Any], sample_dims: Sequence[Any]) -> list[tuple[str, Any]]:
    """Return the label and the draws of each element, as far as ArviZ's limit on panels."""
    total = sum(array.size // math.prod(array.sizes[d] for d in sample_dims) for array in arrays)
    every = ((label, a.isel(at)) for a in arrays for label, at in element_labels(a, sample_dims))
    return _limited(every, total)


def _limited(every: Iterator[Any], total: int) -> list[Any]:
    most = az.rcParams["plot.max_subplots"] or total
    if total > most:
        warn([
            f"Only the first {most} of {total} elements are drawn. Choose others with var_names, "
            "or raise az.rcParams['plot.max_subplots']."
        ])  # fmt: skip
    return [element for _, element in zip(range(most), every, strict=False)]


def _axes(ax: Any, wanted: int, fewest: int, across: int, size: tuple[float, float]) -> Array:
    """Return the caller's axes, flat, or those of a new figure."""
    if ax is not None:
        axes = np.ravel(ax)
        if len(axes) < fewest:
            raise ValueError(
                f"This plot needs {fewest} axes, and ax has {len(axes)}. Pass more, or fewer "
                "var_names."
            )
        return axes
    import matplotlib.pyplot as plt

    rows = math.ceil(wanted / across)
    across = math.ceil(wanted / rows)
    shape = (max(across * size[0], 5), rows * size[1] + 0.6)
    _, grid = plt.subplots(rows, across, figsize=shape, squeeze=False, layout="constrained")
    for spare in grid.flat[wanted:]:
        spare.remove()
    return grid.ravel()[:wanted]


def _legend(axes: Array, own_figure: bool) -> None:
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries and own_figure:
        axes[0].figure.legend(entries.values(), entries, loc="outside upper center", ncols=2)
    elif entries:
        axes[0].legend(entries.values(), entries)
