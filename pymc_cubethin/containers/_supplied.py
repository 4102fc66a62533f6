"""What the caller supplies to make control variates: their own, scores, or conditional means."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..core._checks import check_choice
from ._by_variable import ByVariable, read_by_variable
from ._columns import Columns, total_width
from ._per_draw import per_draw
from ._trace import Trace


@dataclass(frozen=True)
class Supplied:
    """The arguments `control_variates`, `conditional_means` and `scores`, matched to a trace."""

    own: list[Columns]  # empty if `control_variates` names a set
    means: ByVariable
    scores: ByVariable
    to_derive: list[str] | None  # the variables whose means the model is to give; None for all

    @classmethod
    def read(
        cls, trace: Trace, control_variates: Any, conditional_means: Any, scores: Any
    ) -> "Supplied":
        """Check the three arguments against the posterior."""
        given_means, to_derive = _given_and_derived(trace, conditional_means)
        own = []
        if not isinstance(control_variates, str):
            own.append(per_draw(trace, "control_variates", control_variates))
        return cls(
            own,
            read_by_variable(trace, "conditional_means", given_means),
            read_by_variable(trace, "scores", scores),
            to_derive,
        )

    @property
    def n_precomputed(self) -> int:
        """The number of control variates that need no scores and no model."""
        return total_width(self.own + self.means.variables)

    @property
    def asks_to_derive(self) -> bool:
        """Whether the caller asked for any conditional means from the model."""
        return self.to_derive != []

    @property
    def holders(self) -> set[str]:
        """The posterior's variables that hold scores or means, and so are not parameters."""
        return self.means.holders | self.scores.holders


def _given_and_derived(trace: Trace, means: Any) -> tuple[Any, list[str] | None]:
    """Split `conditional_means` into those that are given, and the names that say "auto"."""
    if isinstance(means, str):
        check_choice("conditional_means", means, ["auto"], ", a mapping or a function")
        return None, None
    if not isinstance(means, Mapping) or "auto" in trace.drawn:  # then "auto" names a variable
        return means, []
    derived = [name for name, mean in means.items() if isinstance(mean, str) and mean == "auto"]
    given = {name: mean for name, mean in means.items() if name not in derived}
    if derived and not given:
        return None, derived
    return given, derived
