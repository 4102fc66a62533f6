"""Warnings that the emulator's fit extrapolates, or lacks an input."""

import numpy as np
import pandas as pd
from scipy.stats import f_oneway, rankdata

from ..containers.tables._cells import SampleColumns
from ..containers.tables._table import Table
from ..core._arrays import Array, usable_columns
from ..core._warnings import listed
from ..core.emulation._emulate import Emulated, Runs

UNLIKE = 0.1  # runs that are worth less than this share of their number are no sample of the draws
FALSE_ALARMS = 1e-4  # the chance that an idle column of text is named
RUNS_PER_CATEGORY = 5  # on average; a column with fewer only names the rows
EXTRAPOLATED_SD = 1.5  # over the sd within the runs' range; ordinary outputs stay under 1.2


def notes_on_coverage(emulated: Emulated, input_names: Array) -> list[str]:
    """Return the warnings for runs that do not show all of the posterior."""
    notes = []
    untried = input_names[emulated.untried]
    if len(untried):
        notes.append(
            f"No run shows the effect of {listed(untried)}: some of its elements vary in "
            "idata, and not among the kept draws. The result takes them to have none. Keep "
            "more draws, or if that is so, leave it out of var_names."
        )
    n = len(emulated.left_out)
    if emulated.worth < UNLIKE * n:
        notes.append(
            f"The {n} runs are unlike the draws of idata: they stand for them only as well as "
            f"{emulated.worth:.1f} picked at random would. So the fit extrapolates. Add runs from "
            "thin_cube; or if the draws have weights, pass reweight(idata, sample_weights=...)."
        )
    return notes


def notes_on_extrapolation(values: Array, runs: Array, weights: Array, labels: Array) -> list[str]:
    """Warn of the outputs (N, p) whose sd comes mostly from beyond the range of the runs (n, p)."""
    shares = np.abs(weights) / np.abs(weights).sum()

    def variance(x: Array) -> float:
        return float(shares @ (x - shares @ x) ** 2)

    doubted = [
        label
        for label, x, y in zip(labels, values.T, runs.T, strict=True)
        if np.ptp(y) > 0 and variance(x) > EXTRAPOLATED_SD**2 * variance(x.clip(y.min(), y.max()))
    ]
    if not doubted:
        return []
    return [
        f"Most of the variance of {listed(doubted)} lies beyond the range of the runs, where "
        "nothing checks the fit. Read its quantiles, and not its mean, sd or extremes."
    ]


def notes_on_labels(table: Table | None, runs: Runs, emulated: Emulated) -> list[str]:
    """Warn if the residuals differ between the categories of a column that only rides along."""
    if table is None:
        return []
    residuals = runs.y - emulated.left_out
    residuals = residuals[:, usable_columns(residuals)]
    if not residuals.size:
        return []
    ranks = rankdata(residuals, axis=0)
    labels = table.labels.drop(columns=SampleColumns.of(table.labels).present)
    labels = labels.iloc[table.positions.ravel()[runs.rows]]

    suspects = []
    for name, column in labels.items():
        codes, categories = pd.factorize(column.astype(str))
        if 1 < len(categories) <= len(codes) / RUNS_PER_CATEGORY:
            p_values = f_oneway(*(ranks[codes == k] for k in np.unique(codes))).pvalue
            if np.min(p_values) * len(p_values) < FALSE_ALARMS:
                suspects.append(name)
    if not suspects:
        return []
    return [
        f"The outputs depend on {listed(suspects)}, which only rides along, so the emulator takes "
        "its effect for noise. If it is a parameter, give it numbers, as with pd.get_dummies."
    ]
