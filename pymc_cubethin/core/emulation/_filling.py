"""Turn the predictions of one output into its values at the draws that were not run."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._bootstrap import Bootstrap, Donors, with_pooled_quantiles, with_quantiles_of
from ._constraints import Constraints
from ._distortion import Distortion
from ._trust import fills_a_gap

DOUBTED_SHARE = 0.25  # of what lies beyond the runs' range


class FittedOutput(NamedTuple):
    """One output, at n runs and m other draws."""

    y: Array  # (n,): the runs
    run_weights: Array  # (n,)
    left_out: Array  # (n,): each run as predicted without it
    predictions: Array  # (m,): transformed
    bootstrap: Bootstrap
    constraints: Constraints
    atoms: Array  # the values that keep the chance which the runs give them
    share: float  # of the fit elsewhere; the runs' own distribution has the rest


class Filled(NamedTuple):
    """That output at the other draws."""

    values: Array  # (m,)
    share: float  # that the fit had in the end
    error: float  # what the filling adds to that of the mean
    variances: Array  # (n,): and to that of the quantile at each run's rank


def fill(output: FittedOutput, weights: Array, donors: Donors, worth: float) -> Filled:
    """Return the output at draws with these `weights` (m,). Its runs are `worth` so many."""
    y, bootstrap, constraints = output.y, output.bootstrap, output.constraints

    # 1. Give back the spread.
    t = output.predictions + bootstrap.residuals[donors.runs]
    counted = weights != 0
    replicates = bootstrap.replicates(output.predictions[counted], donors.offsets[:, counted])
    t[counted] = with_pooled_quantiles(t[counted], replicates)
    emulated = constraints(t[:, None])[:, 0]

    # 2. Undo what that does to the runs themselves.
    replicated_runs = bootstrap.replicates(bootstrap.left_out, donors.offsets_of_runs)
    replicated_runs = constraints(replicated_runs.reshape(-1, 1)).reshape(-1, len(y))
    distortion = Distortion.of(y, replicated_runs)
    corrected = emulated + bootstrap.looseness * distortion.correction(emulated)
    corrected = constraints.obeyed(corrected[:, None])[:, 0]

    # 3. Give way to the runs' own distribution. The correction would hide a gap, and not empty it.
    if fills_a_gap(_blended(output, emulated, t, weights), weights, y, output.left_out, worth):
        output = output._replace(share=0)
    values = _blended(output, corrected, t, weights)

    moved = weights @ (values - emulated)
    beyond = np.abs(weights) @ np.abs(values - values.clip(y.min(), y.max()))
    error = float(np.hypot(moved, DOUBTED_SHARE * beyond))
    return Filled(values, output.share, error, distortion.variances)


def _blended(output: FittedOutput, values: Array, order_by: Array, weights: Array) -> Array:
    """Move the values (m,) towards the runs' quantiles: wholly at atoms, and past a bound."""
    y, constraints = output.y, output.constraints
    overshot = constraints.overshot(values[:, None], y[:, None])[:, 0]
    if output.share == 1 and not len(output.atoms) and not overshot.any():
        return values
    of_runs = with_quantiles_of(order_by, weights, y, output.run_weights)
    blend = constraints.rounded(of_runs + output.share * (values - of_runs))
    # A pile at a bound can be no heavier than the runs that are nearest to it.
    overshot &= (of_runs > y.min()) & (of_runs < y.max())
    return np.where(np.isin(of_runs, output.atoms) | overshot, of_runs, blend)
