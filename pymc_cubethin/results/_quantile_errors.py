"""The two parts of a quantile's error: from having few runs, and from having short chains.

Both start as Woodruff's error (`core/statistics/_woodruff.py`) for so many independent draws:

    result of      the runs' part               the chains' part
    thin_cube      Kish's size of its weights   the chains' ESS
    reweight       none                         that ESS, or Kish's size if less
    emulate        the number of runs           the same, by element

After `emulate`, the fit then lowers the runs' part (`core/emulation/_quantile_error.py`).
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..containers._error_bars import stored_field, stored_positions
from ..containers._format import CHAIN_ESS, FIT_ERROR, FIT_SHARE, RUN_RANGE, WEIGHT, draw_dims
from ..containers._units import in_present_units
from ..containers._weights import recorded_worth
from ..core._arrays import Array
from ..core.emulation._quantile_error import SCORES, emulation_error
from ..core.statistics import _weighted as weighted
from ..core.statistics._quantiles import Cdf, quantiles_of
from ..core.statistics._woodruff import woodruff
from ._elementwise import by_element


class ErrorParts(NamedTuple):
    """The quantiles of one variable. All arrays but `sd` are (level, ...)."""

    dims: list[Hashable]  # of its elements
    value: Array
    of_runs: Array
    of_chains: Array
    sd: Array


def error_parts(array: xr.DataArray, posterior: xr.Dataset, levels: Sequence[float]) -> ErrorParts:
    """Return the quantiles of a variable with weights, whose draws are those of this result."""
    array = in_present_units(array)
    method = posterior.attrs.get("cube_method")
    n_runs = recorded_worth(posterior) if method in ("reweight", "emulate") else None
    source_ess = posterior.attrs.get("cube_source_ess", np.inf)
    least_ess = float(np.min(array.attrs.get(CHAIN_ESS, source_ess)))

    statistics = partial(_statistics, levels, n_runs, least_ess)
    dims, found = by_element(statistics, array, draw_dims(array[WEIGHT]), skipna=False)
    value, of_runs, heaviest_tie, of_chains = (
        np.array([found[f"{key} {k}"] for k in range(len(levels))])
        for key in ("value", "runs", "tie", "chains")
    )
    if method != "emulate":
        return ErrorParts(dims, value, of_runs, of_chains, found["sd"])

    # What `emulate` stored of each element's fit. It is NaN for one that has changed since.
    positions, _ = stored_positions(array, dims, found["mean"], found["sd"])
    shares = stored_field(array, FIT_SHARE, positions.ravel())
    fit_errors = stored_field(array, FIT_ERROR, positions.ravel(), len(SCORES))
    run_range = stored_field(array, RUN_RANGE, positions.ravel(), 2)
    for k, level in enumerate(levels):
        at, unaided, tie = (part[k].ravel() for part in (value, of_runs, heaviest_tie))
        error = emulation_error(level, at, unaided, tie, shares, fit_errors, run_range)
        of_runs[k] = error.reshape(positions.shape)

    # The chains' part was found for the slowest element. The others' is smaller.
    with np.errstate(invalid="ignore"):
        ratio = least_ess / stored_field(array, CHAIN_ESS, positions)
    of_chains *= np.sqrt(np.nan_to_num(ratio, nan=1))
    return ErrorParts(dims, value, of_runs, of_chains, found["sd"])


def _statistics(
    levels: Sequence[float], n_runs: float | None, ess: float, x: Array, w: Array
) -> dict[str, Array]:
    """Return the quantiles of x (p, m), and Woodruff's errors. `n_runs` is None after thinning."""
    kish_size = 1 / (w * w).sum(axis=1)
    if n_runs is None:
        runs_size = kish_size
        chains_size = np.full(len(x), ess)
    else:
        runs_size = np.full(len(x), n_runs)
        chains_size = np.minimum(ess, kish_size)

    cdf = Cdf.of(x, w)
    missing = np.isnan(x).any(axis=1)
    found = {"mean": weighted.mean(x, w), "sd": np.sqrt(weighted.variance(x, w))}
    for k, level in enumerate(levels):
        found[f"value {k}"] = np.where(missing, np.nan, quantiles_of(cdf, w, [level])[0])
        found[f"runs {k}"], found[f"tie {k}"] = woodruff(x, w, cdf, level, runs_size)
        found[f"chains {k}"] = woodruff(x, w, cdf, level, chains_size).se
    return found
