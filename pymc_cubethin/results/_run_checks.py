"""Warnings that the runs given to `emulate` were made for other draws, or under other weights."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..containers._columns import Columns
from ..containers._format import OF_WEIGHTED_DRAWS, SAMPLE_WEIGHTS
from ..containers._readers import Reader
from ..containers._taking import take_draws
from ..containers._trace import Trace
from ..containers.tables._results import had_sample_weights, is_table_result
from ..core._arrays import Array, evenly_spaced_among, usable_columns
from ..core._checks import is_real
from ..core._warnings import listed
from ..core.emulation._emulate import PILOT_ROWS, Runs
from ..core.emulation._inputs import NormalScores
from ._provenance import SAME_VALUE, WeightedTrace

BALANCED_VARIANCE = 0.1  # of a balanced mean, beside a random one's, if there are few inputs
CHANGED = 0.1  # in sd; a smaller difference may be rounding, and hardly moves a band
UNBALANCED = 3.5  # standard errors, for the worst input

COUNTED_EQUALLY = (
    "emulate counts all draws equally, since thinned has lost its attributes, as in a CSV file. If "
    "they have sample weights, pass reweight(idata, sample_weights=...) in place of idata."
)


def notes_on_changed_inputs(
    trace: Trace, kept: xr.Dataset, rows: Array, names: list[str]
) -> list[str]:
    """Warn of the variables whose kept draws differ from their `rows` (M,) of the trace."""
    names = [
        name for name in names if name in kept and kept[name].dims == trace.posterior[name].dims
    ]
    if not names or kept.sizes["draw"] != len(rows):
        return []
    order = np.argsort(rows, kind="stable")
    source = take_draws(trace.posterior[names], rows[order])
    kept = kept[names].isel(draw=order)
    changed = [name for name in names if _differ(kept[name], source[name])]
    if not changed:
        return []
    return [
        f"The kept draws of {listed(changed)} differ between idata and thinned. The result is the "
        "forecast of the runs as they were made, so a change to idata alone has no effect. For "
        "another scenario, make new runs."
    ]


def _differ(kept: xr.DataArray, source: xr.DataArray) -> bool:
    """Tell whether arrays (chain, draw, ...) with the same elements differ beyond rounding."""
    same_elements = all(kept.get_index(dim).equals(source.get_index(dim)) for dim in kept.dims[2:])
    if not same_elements or kept.shape != source.shape or not is_real(kept):
        return False
    a, b = (array.values[0].astype(float) for array in (kept, source))
    with np.errstate(all="ignore"):
        return bool((np.abs(a - b) > CHANGED * b.std(axis=0) + SAME_VALUE * np.abs(b)).any())


def notes_on_lost_weights(values: Any, draws: WeightedTrace, idata: Any) -> list[str]:
    """Warn if the runs are of the kept draws of a weighted sample, which now has no weights."""
    if isinstance(values, pd.DataFrame | pd.Series):
        were_weighted = had_sample_weights(values)
    else:
        were_weighted = bool(
            {OF_WEIGHTED_DRAWS, SAMPLE_WEIGHTS} & set(getattr(values, "attrs", ()))
        )
    if not were_weighted or draws.sample_weights or is_table_result(idata):
        return []
    return [
        "These runs are of draws that were thinned with sample_weights, but this call counts all "
        "draws equally. Pass reweight(idata, sample_weights=...) in place of idata."
    ]


def notes_on_balance(
    reader: Reader, inputs: list[Columns], draws: WeightedTrace, runs: Runs
) -> list[str]:
    """Warn if kept draws lack the means of the equally weighted draws, which thinning gave them.

    They may differ by the error of the chains, which control variates remove, and by what a
    balanced sample leaves. That grows to a random sample's as the inputs outnumber the runs.
    """
    pilot = reader.read_rows(inputs, evenly_spaced_among(draws.weights != 0, PILOT_ROWS))
    usable = usable_columns(pilot)
    if not usable.any():
        return []
    scores = NormalScores.of(pilot[:, usable])
    of_runs = scores(reader.read_rows(inputs, runs.rows)[:, usable])
    misses = runs.weights @ of_runs - scores(pilot[:, usable]).mean(axis=0)

    n, d = of_runs.shape
    source_ess = max(min(draws.record.attrs["cube_source_ess"], len(pilot)), 1)
    variance = 1 / source_ess + min(BALANCED_VARIANCE + d / n, 1) / n
    if np.abs(misses).max() < UNBALANCED * np.sqrt(variance):
        return []
    return [
        f"The kept draws are unlike the draws of idata: a mean is off by "
        f"{np.abs(misses).max():.2f} sd. If they were thinned with sample weights, pass "
        "reweight(idata, sample_weights=...) in place of idata."
    ]
