"""One number for each draw that shows whether a run was made at its parameters.

Labels cannot show that: the next sampler run has the same ones. A hash would change when a file
rounds the parameters. So the fingerprint is a weighted sum of their signed logarithms, which
rounding moves only a little.
"""

import json
import zlib
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..core._arrays import Array, zero_if_not_finite
from ..core._checks import is_real
from ..core._warnings import listed
from ._format import FINGERPRINT

SAME = 1e-5  # for each variable; room for saving with six digits
OF_VARIABLES = "variables"  # the attribute that names, as JSON, those that went into it


def fingerprints(draws: xr.Dataset) -> xr.Variable:
    """Return the fingerprints of some draws, whose variables have "draw" as their first dim."""
    names = sorted(str(name) for name, a in draws.items() if is_real(a) and "draw" in a.dims)
    return xr.Variable("draw", _of(draws, names), {OF_VARIABLES: json.dumps(names)})


def check_fingerprints(runs: xr.Dataset, draws: xr.Dataset, labels: Array, argument: str) -> None:
    """Raise if the runs have fingerprints, and were not made at these draws, one for one."""
    if FINGERPRINT not in runs.coords:
        return
    names = json.loads(runs[FINGERPRINT].attrs.get(OF_VARIABLES, "[]"))
    if not names or not set(names) <= set(draws.data_vars):
        if not names or argument != "done":  # then the caller has only narrowed the draws
            return
        differs = np.full(len(labels), True)
    else:
        differs = np.abs(runs[FINGERPRINT].values - _of(draws, names)) > SAME * len(names)
    if differs.any():
        raise ValueError(
            f"The runs in {argument} belong to other draws: those labelled "
            f"{listed(labels[differs])} were made with other parameters. Pass the draws that they "
            "were made from, or run these anew."
        )


def _of(draws: xr.Dataset, names: Sequence[str]) -> Array:
    total = np.zeros(draws.sizes["draw"])
    for name in names:
        x = draws[name].values.reshape(len(total), -1).astype(float)
        with np.errstate(divide="ignore", invalid="ignore"):
            logarithms = zero_if_not_finite(np.sign(x) * np.log(np.abs(x)))
        factor = 0.5 + zlib.crc32(name.encode()) / 2**32  # so that two variables cannot swap
        total += factor * logarithms.mean(axis=1)
    return total
