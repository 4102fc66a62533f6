"""Tell a posterior's parameters from the bookkeeping that samplers write beside them.

Files from Stan, emcee, Cobaya or a nested sampler have columns for the log density, the step size,
the iteration or the weights. They are carried along, but they are no part of the posterior: we
neither match them nor diagnose them. We know them by their names.
"""

import re
from collections.abc import Hashable

import xarray as xr

from ..core._checks import is_real
from ._containers import SAMPLE_DIMS

# Each pattern must match the whole name, in lower case and without punctuation.
_LOG = "(log|ln|minuslog|neglog)"
LOG_DENSITY = re.compile(
    rf"lp|lprior|chi2|{_LOG}(p|prob|probability|density|post|posterior|prior|l|lik|like|likelihood)"
)
COUNTER = re.compile(r"(chain|walker|draw|sample|step|iter|iteration)(id|index|number)?|index|id")
WEIGHTS = re.compile(
    rf"{_LOG}(w|wt|wts)|{_LOG}?(sample|importance|posterior|normali[sz]ed)?weights?|wts?|multiplicity"
)
MAYBE_WEIGHTS = ("w", "p", "prob", "probability", "mass")
SUM_ROUNDING = 1e-3  # room for weights that were saved with few digits


def is_private(name: str) -> bool:
    """Tell whether a name is like Stan's `lp__` or PyMC's `tau_log__`."""
    return name.endswith("__")


def is_bookkeeping(array: xr.DataArray) -> bool:
    """Tell whether a variable is a scalar that is named like a log density or a counter."""
    name = plain_name(array.name)
    is_counter = COUNTER.fullmatch(name) and array.dtype.kind in "iu"
    return _is_scalar(array) and bool(is_counter or LOG_DENSITY.fullmatch(name))


def looks_like_weights(array: xr.DataArray) -> bool:
    """Tell whether a variable is named like the draws' weights or their logarithm, and could be.

    A parameter may be called `w` too, so such a short name counts only if the weights sum to 1.
    """
    name = plain_name(array.name)
    is_named = WEIGHTS.fullmatch(name)
    if not (_is_scalar(array) and is_real(array) and (is_named or name in MAYBE_WEIGHTS)):
        return False
    least = float(array.min())
    if not is_named:
        return least >= 0 and abs(float(array.sum()) - 1) < SUM_ROUNDING
    return least < float(array.max()) and (least >= 0 or bool(re.match(_LOG, name)))


def plain_name(name: Hashable) -> str:
    """Return a name in lower case, without punctuation."""
    return re.sub(r"[^a-z0-9]", "", str(name).lower())


def _is_scalar(array: xr.DataArray) -> bool:
    return set(array.dims) == set(SAMPLE_DIMS)
