"""The arguments `log_density` and `parameters`, and the log density that a sampler stored."""

from typing import Any, NamedTuple

import numpy as np

from ..core._arrays import Array
from ..core._checks import checked_log_density
from ._columns import Columns, sorted_columns
from ._containers import SAMPLE_DIMS
from ._per_draw_numbers import all_values, read_numbers
from ._roles import is_private
from ._trace import Trace, pick_names

# These libraries store the density of their own unconstrained coordinates, with its Jacobian.
UNCONSTRAINED_LIBRARIES = {
    "blackjax", "cmdstan", "cmdstanpy", "numpyro", "nutpie", "pymc", "pystan", "stan"
}  # fmt: skip
OTHER_COORDINATES = (
    "log_density gave no control variates: it is the sampler's own, which belongs to its "
    "unconstrained coordinates and includes their Jacobian. Pass the model or scores instead, or "
    "a density that you computed for these variables."
)


class GivenDensity(NamedTuple):
    """A log density, and the variables that it is the density of."""

    values: Array  # (N,)
    parameters: list[Columns]
    holders: set[str]  # the posterior's variables that store it, and so are no parameters
    asked_for: bool  # False if it is just what the sampler stored


def read_log_density(
    trace: Trace, log_density: Any, parameters: Any, other_holders: set[str], notes: list[str]
) -> GivenDensity | None:
    """Return the caller's log density, or else emcee's, if there is either."""
    asked_for = log_density is not None
    if not asked_for:
        log_density = _stored_by_emcee(trace)
    if log_density is None:
        if parameters is not None:
            raise ValueError(
                "parameters names the variables of a log density, and there is none. Pass "
                "log_density=... too. To choose what the draws should match, use var_names."
            )
        return None

    values, holders = read_numbers(trace, "log_density", log_density)
    if parameters is None:
        names = [name for name in trace.parameters if name not in holders | other_holders]
    else:
        names = pick_names(parameters, trace.drawn, "parameters")
        holders -= set(names)
    # Names like `tau_log__` are the unconstrained coordinates, which such a density does fit.
    if not any(map(is_private, names)) and _is_unconstrained(trace, values):
        notes.append(OTHER_COORDINATES)
        return None
    parts = sorted_columns(trace, names or trace.parameters)
    return GivenDensity(checked_log_density(values), parts, holders, asked_for)


def _stored_by_emcee(trace: Trace) -> Any:
    """Return what `az.from_emcee` stores, which is the density of the walkers' own coordinates."""
    if "emcee" not in trace.libraries or "lp" not in trace.sample_stats:
        return None
    stats = trace.sample_stats[["lp"]]
    has_all_draws = set(stats.dims) == set(SAMPLE_DIMS) and trace.locate(stats) is not None
    return (
        stats["lp"] if has_all_draws and set(trace.given_sample_dims) == set(SAMPLE_DIMS) else None
    )


def _is_unconstrained(trace: Trace, values: Array) -> bool:
    """Tell whether these values (N,) are those that Stan or the like stored, of either sign."""
    names = {"lp__", "lp", "logp"} if trace.libraries & UNCONSTRAINED_LIBRARIES else {"lp__"}
    for group in (trace.groups["posterior"], trace.sample_stats):
        for name in names & set(group.data_vars):
            located = trace.locate(group[[name]])
            if located is not None and located[name].ndim == len(SAMPLE_DIMS):
                stored = all_values(trace, Columns.whole(name, located[name]))
                if np.array_equal(np.abs(stored), np.abs(values)):
                    return True
    return False
