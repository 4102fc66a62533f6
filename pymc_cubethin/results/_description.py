"""`describe`: how a result was made, in a few plain lines, read from its attributes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..containers._format import FIT_ERROR, R2_SUFFIX, SAMPLE_WEIGHTS, WEIGHT, draw_dims
from ..containers._roles import is_private
from ..containers._weights import account_of, single_result
from ..containers.tables._results import FROM_CSV, lost_its_record
from ..core._arrays import Array
from ..core._chains import GIVEN_MEANS, OWN, SCORES
from ..core._warnings import MOST_LISTED, counted, listed
from ..core.diagnostics._health import MOST_MONITORED
from ._quantile import emulated_variables
from ._quantile_errors import error_parts
from ._summary_columns import Request, summary_columns

FEWEST_EFFECTIVE = 2  # chains worth no more say nothing; an approximation is recorded as 0
NEARLY_INDEPENDENT = 0.9  # of M; plain thinning that is worth more is said to be worth M
BAND = (0.055, 0.945)  # ArviZ's default interval
LARGEST_SHOWN = 1e12  # an exact estimate has an infinite effective sample size

WHO_USES_WEIGHTS = (
    "az.summary and pymc_cubethin use the weights, but other ArviZ, PyMC and xarray functions "
    "ignore them."
)


def describe(thinned: Any) -> str:
    """Say in a few lines how a result was made, and what its draws are worth.

    Parameters
    ----------
    thinned : DataTree, InferenceData, Dataset or DataFrame
        The result of `thin_cube`, `reweight` or `emulate`, also after saving and loading.

    Returns
    -------
    str
        The control variates that were used, those left out and why, the burn-in, and the
        effective sample size.

    Notes
    -----
    The effective sample size is the number of independent draws that would estimate the means as
    well. It is the harmonic mean of ``ess_mean`` in ``az.summary``, over all elements.

    Examples
    --------
    >>> import xarray as xr
    >>> import pymc_cubethin
    >>> x = np.random.default_rng(1).normal(size=(4, 1000))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> thinned = pymc_cubethin.thin_cube(posterior, scores={"x": -x}, random_seed=1)
    >>> print(pymc_cubethin.describe(thinned))  # doctest: +ELLIPSIS
    Kept 100 of 4000 draws, with equal weights.
    Control variates: scores of 'x' ...
    """
    posterior = single_result(thinned, "thinned")
    attrs = posterior.attrs
    if lost_its_record(thinned):
        return "\n".join(_bare_table_lines(posterior[WEIGHT].values))
    if "cube_format" not in attrs:
        raise ValueError(
            "thinned has lost the attributes that say how it was made. Pass the result of "
            "thin_cube or reweight as it was returned or saved."
        )
    account = account_of(posterior)
    if attrs["cube_method"] == "emulate":
        return "\n".join(_emulation_lines(posterior, account))

    burn_in = np.atleast_1d(attrs["cube_burn_in"]).astype(int)
    n_source = attrs["cube_source_draws"] - account.get("padding", 0)
    lines = [
        _size_line(posterior, n_source),
        _control_variates_line(attrs, account),
        *_left_out_lines(account.get("left_out", {})),
        _burn_in_line(burn_in),
        _effective_size_line(posterior, n_source - burn_in.sum()),
        *account.get("remarks", ()),
    ]
    if np.ptp(posterior[WEIGHT].values):
        lines.append(WHO_USES_WEIGHTS)
    return "\n".join(lines)


def _emulation_lines(result: xr.Dataset, account: Mapping[str, Any]) -> list[str]:
    lines = [f"Emulated {result[WEIGHT].size} draws from {account['runs']} runs."]
    names = [name for name in emulated_variables(result) if f"{name}{R2_SUFFIX}" in result.coords]
    r2 = {name: float(result[f"{name}{R2_SUFFIX}"].min()) for name in names}
    if len(r2) <= MOST_LISTED:
        lines += [
            f"Leave-one-out R² of {name!r}: {_range_of(result[f'{name}{R2_SUFFIX}'])}."
            for name in names
        ]
    else:
        worst = min(r2, key=r2.__getitem__)
        lines.append(
            f"Leave-one-out R² of {len(r2)} variables: {np.median(list(r2.values())):.4g} "
            f"typically, and {r2[worst]:.4g} at worst, for {worst!r}."
        )
    lines += _band_error_lines(result, [name for name in names if FIT_ERROR in result[name].attrs])
    n_replaced = np.count_nonzero(result[WEIGHT].values == 0)
    if n_replaced and account.get("burn_in_replaced"):
        lines.append(f"The {n_replaced} draws of weight 0, such as burn-in, hold copies of others.")
    fell_back = [
        label
        for label in account["fell_back"]
        if label in result or label.rpartition("[")[0] in result
    ]
    if fell_back:
        lines.append(f"Fell back on the kept runs for {listed(fell_back)}. More runs help there.")
    return lines


def _range_of(values: xr.DataArray) -> str:
    lowest, highest = f"{float(values.min()):.4g}", f"{float(values.max()):.4g}"
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _band_error_lines(result: xr.Dataset, names: list[Hashable]) -> list[str]:
    """Say whether more runs would narrow the error bars of a band, or only more draws."""
    parts = [error_parts(result[name], result, BAND) for name in names]
    varies = [part.sd > 0 for part in parts]
    if not any(mask.any() for mask in varies):
        return []
    in_sd = [
        np.array([part.of_runs, part.of_chains])[..., mask] / part.sd[mask]
        for part, mask in zip(parts, varies, strict=True)
    ]
    of_runs, of_chains = np.median(np.concatenate(in_sd, axis=-1), axis=(1, 2))
    if not of_runs and not of_chains:  # as for an event, whose band is from 0 to 1
        return []
    remedy = "More runs" if of_runs > of_chains else "Longer chains"
    return [
        f"Typical error of an 89% band's edge: {of_runs:.2g} sd due to the runs, and "
        f"{of_chains:.2g} sd due to the chains. {remedy} would help most."
    ]


def _bare_table_lines(weights: Array) -> list[str]:
    return [
        f"A table of {weights.size} draws, with {_kind_of(weights)}.",
        f"How they were chosen, their error bars and their effective sample size are missing: "
        f"{FROM_CSV}. Save with to_parquet or to_pickle to keep all of it.",
    ]


def _kind_of(weights: Array) -> str:
    kind = "unequal weights" if np.ptp(weights) else "equal weights"
    n_negative = np.count_nonzero(weights < 0)
    return f"{kind} ({n_negative} negative)" if n_negative else kind


def _size_line(posterior: xr.Dataset, n_source: int) -> str:
    weights = posterior[WEIGHT].values
    n_made = np.size(posterior.attrs["cube_weights"])
    if posterior.attrs["cube_method"] == "reweight":
        line = f"Weighted all {n_source} draws"
    else:
        line = f"Kept {n_made} of {n_source} draws"

    line += f", with {_kind_of(weights)}."
    if weights.size != n_made:
        line += f" This is a selection of {weights.size}."
    return line


def _control_variates_line(attrs: Mapping[Any, Any], account: Mapping[str, Any]) -> str:
    count = attrs["cube_n_control_variates"]
    if not count:
        return "Control variates: none, so the result matches the plain chain."
    families = attrs["cube_control_variates"]
    used = account.get("used")
    if used is None:  # the first release did not record the variables
        kinds = (name if name in (OWN, GIVEN_MEANS) else SCORES for name in families.split(" + "))
        used = {kind: [] for kind in kinds}

    parts = []
    for kind, names in used.items():
        words = "your own" if kind == OWN else kind
        parts.append(f"{words} of {listed(names)}" if names else words)
    return f"Control variates: {'; '.join(parts)} ({counted(count, 'column')}: {families})."


def _left_out_lines(reasons: Mapping[str, str]) -> list[str]:
    """Return a line for each distinct reason, given the reason of each variable."""
    lines = []
    for reason in dict.fromkeys(reasons.values()):
        names = [name for name in reasons if reasons[name] == reason]
        lines.append(f"Left out: {listed(names)} ({reason}).")
    return lines


def _burn_in_line(lengths: Array) -> str:
    if not lengths.any():
        return "Burn-in: none."
    if len(lengths) <= MOST_LISTED:
        return f"Burn-in: {', '.join(map(str, lengths))} draws cut, chain by chain."
    return f"Burn-in: {lengths.min()} to {lengths.max()} draws cut, chain by chain."


def _effective_size_line(posterior: xr.Dataset, n_source: int) -> str:
    """Set the result's effective sample size beside that of the plain alternative."""
    sizes = _effective_sizes(posterior)
    source_ess = posterior.attrs["cube_source_ess"]
    if not len(sizes) or not source_ess > FEWEST_EFFECTIVE:
        return (
            "Effective sample size: unknown, as these may not be draws of the posterior, or have "
            "no error bars."
        )
    with np.errstate(divide="ignore"):
        harmonic_mean = 1 / np.mean(1 / sizes)
    ours = f"Effective sample size: about {_rounded(harmonic_mean)} independent draws for the means"

    if posterior.attrs["cube_method"] == "reweight":
        at_least = "over " if n_source > MOST_MONITORED else ""
        return f"{ours}; the plain chain is worth {at_least}{_rounded(source_ess)} for its slowest."

    if SAMPLE_WEIGHTS in posterior.attrs:
        return f"{ours}; resampling at random is worth {posterior[WEIGHT].size} at most."

    # As if the chains were AR(1), whose ESS is n (1 - ρ) / (1 + ρ).
    M = posterior[WEIGHT].size
    k = max(round(n_source / M), 1)
    rho = max((n_source - source_ess) / (n_source + source_ess), 0)
    plain_ess = M * (1 - rho**k) / (1 + rho**k)
    plain = f"about {M}" if plain_ess > NEARLY_INDEPENDENT * M else f"{_rounded(plain_ess)} to {M}"
    return f"{ours}; keeping every k-th draw (k = {k}) is worth {plain}."


def _effective_sizes(posterior: xr.Dataset) -> Array:
    """Return `ess_mean` of every element that varies and has an error bar."""
    carried = account_of(posterior).get("carried", ())
    names = [
        name
        for name, array in posterior.items()
        if "cube_se" in array.attrs and not is_private(str(name)) and name not in carried
    ]
    request = Request(["ess_mean"], draw_dims(posterior[WEIGHT]))
    (by_variable,) = summary_columns(posterior[names], request, notes=[])
    sizes = np.concatenate([[], *(array.values.ravel() for array in by_variable.values())])
    return sizes[sizes > 0]


def _rounded(size: float) -> str:
    """Return two significant digits, written in full."""
    two_digits = float(f"{min(size, LARGEST_SHOWN):.2g}")
    return f"{two_digits:,.0f}"
