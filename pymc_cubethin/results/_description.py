"""A result in a few plain lines."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..containers._format import R2, WEIGHT, single_result
from ..core._chains import GIVEN, LONE, OWN
from ..core._warnings import listed
from ..core.weights._weighted_chains import MOST_WATCHED
from ._statistics import precisions

KINDS = {OWN: "your own"}


def description(thinned: Any) -> str:
    """Do the work of `pymc_cubethin.describe`."""
    posterior = single_result(thinned, "thinned")
    attrs = posterior.attrs
    if "cube_format" not in attrs:
        raise ValueError(
            "thinned has lost the attributes that say how it was made. Pass the result of "
            "thin_cube or reweight as it was returned or saved."
        )
    account = json.loads(attrs.get("cube_account", "{}"))
    if attrs["cube_method"] == "emulate":
        return _emulation(posterior, account)
    reasons = account.get("left_out", {})
    lines = [_size(posterior), f"Control variates: {_used(attrs, account)}."]
    for reason in dict.fromkeys(reasons.values()):
        lines.append(f"Left out: {listed(k for k in reasons if reasons[k] == reason)} ({reason}).")
    cut = np.atleast_1d(attrs["cube_burn_in"]).astype(int)
    each = ", ".join(map(str, cut)) if len(cut) <= 8 else f"{cut.min()} to {cut.max()}"
    lines.append(f"Burn-in: {each} draws cut, chain by chain." if cut.any() else "Burn-in: none.")
    return "\n".join([*lines, *_worth(posterior, cut.sum()), *account.get("remarks", ())])


def _emulation(result: xr.Dataset, account: dict[str, Any]) -> str:
    lines = [f"Emulated {result[WEIGHT].size} draws from {account['runs']} runs."]
    for name in result.data_vars:
        if (r2 := result.coords.get(f"{name}{R2}")) is not None:
            lines.append(f"Leave-one-out R² of {name!r}: {float(r2.min()):.4g} at worst.")
    poor = account["fell_back"]
    return "\n".join(lines + [f"Fell back on the kept runs for {listed(poor)}."] * bool(poor))


def _size(posterior: xr.Dataset) -> str:
    weights, attrs = posterior[WEIGHT].values, posterior.attrs
    made, source = np.size(attrs["cube_weights"]), attrs["cube_source_draws"]
    text = (
        f"Weighted all {source}"
        if attrs["cube_method"] == "reweight"
        else f"Kept {made} of {source}"
    )
    negative = np.count_nonzero(weights < 0)
    kind = "unequal" if np.ptp(weights) else "equal"
    sliced = f" This is a selection of {weights.size}." * (weights.size != made)
    return f"{text} draws, with {kind} weights{f' ({negative} negative)' * bool(negative)}.{sliced}"


def _used(attrs: dict[Any, Any], account: dict[str, Any]) -> str:
    words, count = attrs["cube_control_variates"], attrs["cube_n_control_variates"]
    if not count:
        return "none, so the result matches the plain chain"
    if "used" in account:
        used = account["used"].items()
        parts = [
            KINDS.get(kind, kind) + f" of {listed(names)}" * bool(names) for kind, names in used
        ]
    else:  # the result does not name the variables
        kinds = (w if w in (OWN, GIVEN) else LONE for w in words.split(" + "))
        parts = [KINDS.get(kind, kind) for kind in dict.fromkeys(kinds)]
    return f"{'; '.join(parts)} ({count} column{'s' * int(count > 1)}: {words})"


def _worth(posterior: xr.Dataset, cut: int) -> Iterator[str]:
    attrs, sizes = posterior.attrs, precisions(posterior)
    source, ess = attrs["cube_source_draws"] - cut, attrs["cube_source_ess"]
    if not len(sizes) or not ess > 2:
        yield "Worth: unknown, as these may not be draws of the posterior, or have no error bars."
        return
    with np.errstate(divide="ignore"):
        ours = f"Worth: about {_rounded(1 / np.mean(1 / sizes))} independent draws for the means"
    if attrs["cube_method"] == "reweight":
        plain_chain = "over " * bool(source > MOST_WATCHED) + _rounded(ess)
        yield f"{ours}; the plain chain is worth {plain_chain} for its slowest."
        return
    # As if the chain's autocorrelation fell geometrically.
    M, rho = posterior[WEIGHT].size, max((source - ess) / (source + ess), 0)
    step = max(round(source / M), 1)
    plain = M * (1 - rho**step) / (1 + rho**step)
    worth = f"about {M}" if plain > 0.9 * M else f"{_rounded(plain)} to {M}"
    yield f"{ours}; keeping every k-th draw (k = {step}) is worth {worth}."


def _rounded(size: float) -> str:
    return f"{float(f'{min(size, 1e12):.2g}'):,.0f}"
