"""What the caller supplies to make control variates: their own, scores, means or a density."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core._arrays import Array
from ..core._checks import check_choice
from ..core._sample_weights import checked_sample_weights, notes_on_logarithms
from ._by_variable import ByVariable, read_by_variable
from ._columns import Columns, total_width
from ._log_density import GivenDensity, read_log_density
from ._per_draw import per_draw
from ._per_draw_numbers import read_numbers
from ._roles import looks_like_weights
from ._trace import Trace
from .tables._arguments import over_chains


@dataclass(frozen=True)
class Supplied:
    """The arguments `control_variates`, `conditional_means`, `scores` and the like, read."""

    own: list[Columns]  # empty if `control_variates` names a set
    means: ByVariable
    scores: ByVariable
    to_derive: list[str] | None  # the variables whose means the model is to give; None for all
    density: GivenDensity | None
    sample_weights: Array | None  # (N,)
    weight_holders: set[str]

    @classmethod
    def read(
        cls,
        trace: Trace,
        notes: list[str],
        *,
        control_variates: Any = "auto",
        conditional_means: Any = None,
        scores: Any = None,
        log_density: Any = None,
        parameters: Any = None,
        sample_weights: Any = None,
    ) -> "Supplied":
        """Check the arguments against the posterior."""
        on_chains = partial(over_chains, trace.table)
        control_variates = on_chains("control_variates", control_variates)
        conditional_means = on_chains("conditional_means", conditional_means, by_variable=True)
        scores = on_chains("scores", scores, by_variable=True)
        log_density = on_chains("log_density", log_density)
        sample_weights = on_chains("sample_weights", sample_weights)

        given_means, to_derive = _given_and_derived(trace, conditional_means)
        own = []
        if not isinstance(control_variates, str):
            own.append(per_draw(trace, "control_variates", control_variates))
        means = read_by_variable(trace, "conditional_means", given_means)
        scores = read_by_variable(trace, "scores", scores)

        weight_holders: set[str] = set()
        if sample_weights is not None:
            values, weight_holders = read_numbers(trace, "sample_weights", sample_weights)
            sample_weights = checked_sample_weights(values)
            notes += notes_on_logarithms(values)
            weight_holders |= _other_forms_of_weights(trace, values, bool(weight_holders))
        holders = means.holders | scores.holders | weight_holders
        density = read_log_density(trace, log_density, parameters, holders, notes)
        return cls(own, means, scores, to_derive, density, sample_weights, weight_holders)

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
        """The posterior's variables that hold any of these, and so are not parameters."""
        of_density = self.density.holders if self.density else set()
        return self.means.holders | self.scores.holders | self.weight_holders | of_density


def _other_forms_of_weights(trace: Trace, weights: Array, are_a_variable: bool) -> set[str]:
    """Return the variables that are named like weights, and may be these (N,) in another form.

    Weights that are no variable may have been computed from any of those. Beside weights that are
    one, such a variable must also rise with them, as their logarithm does.
    """
    if trace.made_by_pymc:
        return set()
    names = {name for name in trace.drawn if looks_like_weights(trace.posterior[name])}
    if not are_a_variable:
        return names
    columns = {name: read_numbers(trace, name, name).values for name in names}
    return {name for name, x in columns.items() if _rises_with(x, weights)}


def _rises_with(x: Array, weights: Array) -> bool:
    has_weight = weights > 0
    by_weight_then_x = np.lexsort((x[has_weight], weights[has_weight]))
    return bool((np.diff(x[has_weight][by_weight_then_x]) >= 0).all())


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
