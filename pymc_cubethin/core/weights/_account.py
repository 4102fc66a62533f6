"""Which variables' control variates were used, and why the others were not. `describe` shows it."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from .._arrays import Array
from .._chains import DERIVED, DERIVED_KINDS, OWN, Metadata
from ..control_variates._basis import Basis


class Account(NamedTuple):
    """The fate of each variable's control variates."""

    used: dict[str, list[str]]  # kind of control variate: its variables
    left_out: dict[str, str]  # variable: why


def account_for(
    metadata: Metadata, basis: Basis, columns: Array, failed: Mapping[str, str], n_draws: int
) -> Account:
    """Explain the choice of these columns of the basis. Some variables had `failed` before it."""
    used = defaultdict(list)
    precomputed = basis.precomputed[columns[columns < len(basis.precomputed)]]
    for j in precomputed:
        kind = metadata.precomputed_kinds[j]
        used[DERIVED if kind in DERIVED_KINDS else kind].append(metadata.precomputed_names[j])
    scored = [metadata.score_names[j] for j in basis.coordinates]
    if len(columns) > len(precomputed):
        used[metadata.score_kind] = scored + used[metadata.score_kind]

    left_out = dict(failed)
    helped = {name for names in used.values() for name in names}
    for name in [*metadata.score_names, *metadata.precomputed_names[metadata.n_own :]]:
        if name not in helped:
            left_out.setdefault(name, f"tried, but fitting them on {n_draws} draws gained nothing")
    n_fitted = Counter(scored)
    for name, size in Counter(metadata.score_names).items():
        if n_fitted[name] < size:
            reason = f"all but {n_fitted[name]} of {size} elements, too many for {n_draws} draws"
            left_out.setdefault(name, reason)

    # The caller's own control variates belong to no variable.
    names = {kind: [] if kind == OWN else list(dict.fromkeys(used[kind])) for kind in used}
    return Account(names, left_out)
