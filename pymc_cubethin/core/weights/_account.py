"""Which variables' control variates were used, and why the others were not."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from .._arrays import Array
from .._chains import DERIVED, LONE, OWN, TIERS, Metadata
from ..control_variates._basis import Basis


class Account(NamedTuple):
    used: dict[str, list[str]]  # kind: variables
    left_out: dict[str, str]  # variable: why


def account(
    legend: Metadata, basis: Basis, columns: Array, screened: Mapping[str, str], draws: int
) -> Account:
    """Explain the choice of these columns of the basis. Some variables were `screened` out."""
    ready = basis.ready[columns[columns < len(basis.ready)]]
    used: dict[str, list[str]] = {}
    for j in ready:
        used.setdefault(DERIVED if legend.kinds[j] in TIERS else legend.kinds[j], []).append(
            legend.ready[j]
        )
    scored = [legend.scored[j] for j in basis.coordinates]
    if len(columns) > len(ready):
        used[LONE] = scored + used.get(LONE, [])

    helped = {name for names in used.values() for name in names}
    left_out = dict(screened)
    for name in dict.fromkeys([*legend.scored, *legend.ready[legend.own :]]):
        if name not in helped:
            left_out.setdefault(name, f"tried, but fitting them on {draws} draws gained nothing")
    fitted = Counter(scored)
    for name, size in Counter(legend.scored).items():
        if name not in left_out and fitted[name] < size:
            left_out[name] = (
                f"all but {fitted[name]} of {size} elements, too many for {draws} draws"
            )
    names = {kind: [] if kind == OWN else list(dict.fromkeys(v)) for kind, v in used.items()}
    return Account(names, left_out)
