"""The error bars that `emulate` stores with its variables.

The error of an emulated mean is that of the chains and that of the emulator, added in squares. For
quantiles, whose levels are not known yet, we store what `quantile` needs to do the same.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..containers._columns import Columns
from ..containers._error_bars import attach_error_bars
from ..containers._format import CHAIN_ESS, FIT_ERROR, FIT_SHARE, RUN_RANGE
from ..containers._weights import account_of
from ..core._arrays import Array
from ..core.emulation._emulate import Emulated
from ..core.emulation._quantile_error import fit_errors
from ..core.weights._error_bars import WIDENING, PlainEstimates, plain_estimates
from ._provenance import WeightedTrace


@dataclass(frozen=True)
class ErrorsOfOutputs:
    """The errors of all p outputs."""

    plain: PlainEstimates
    se: Array  # (p,): of the means
    for_quantiles: dict[str, Array]  # by attribute; each is (p, ...)
    lowest_ess: float  # for a function of the outputs

    @classmethod
    def of(cls, draws: WeightedTrace, runs: Array, emulated: Emulated) -> "ErrorsOfOutputs":
        """Estimate them from the emulated values, and from the runs (n, p)."""
        N = draws.trace.size
        n_chains = len(set(draws.labels.chain.ravel().tolist()))
        counted = (draws.weights != 0).reshape(n_chains if N % n_chains == 0 else 1, -1)
        plain = plain_estimates(emulated.values, draws.weights, counted, draws.sample_weights)

        # If the chains were doubted, no output is known better than they are.
        source_ess = float(draws.record.attrs.get("cube_source_ess", np.inf))
        doubted = account_of(draws.record).get("doubted") or source_ess == 0
        with np.errstate(all="ignore"):
            chain_error = np.fmax(plain.se, plain.sd / np.sqrt(source_ess) if doubted else 0)
            chain_ess = np.fmin((WIDENING * plain.sd / plain.se) ** 2, source_ess if doubted else N)
        for_quantiles = {
            FIT_SHARE: emulated.shares,
            FIT_ERROR: fit_errors(runs, emulated.left_out, emulated.worth, emulated.distortion),
            RUN_RANGE: np.column_stack([runs.min(axis=0), runs.max(axis=0)]),
            CHAIN_ESS: chain_ess,
        }
        # A function of the outputs is known as well as the worst, and no worse than from the runs.
        varies = plain.sd > 0
        with np.errstate(all="ignore"):
            emulation_error = np.fmin(emulated.error, plain.sd / np.sqrt(emulated.worth))
            ess = (plain.sd / np.hypot(chain_error, emulation_error)) ** 2
        lowest_ess = float(np.fmin.reduce(ess[varies], initial=np.inf))
        return cls(plain, np.hypot(chain_error, emulated.error), for_quantiles, lowest_ess)

    def attach(self, result: xr.Dataset, name: str, columns: slice) -> None:
        """Set the attributes of the variable that holds these outputs."""
        array = result[name]
        mean = self.plain.mean[columns]
        attach_error_bars(
            result,
            [Columns.whole(name, array, array.dims[2:])],
            estimate=mean,
            se=self.se[columns],
            r_hat=self.plain.r_hat[columns],
            kept_mean=mean,
        )
        for key, values in self.for_quantiles.items():
            result.variables[name].attrs[key] = values[columns].ravel()
