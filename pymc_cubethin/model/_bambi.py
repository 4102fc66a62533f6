"""Undo what Bambi does to a posterior after sampling it. Bambi itself is not imported."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm

from ..core._arrays import Array
from ._structure import free_parents


def is_bambi(model: Any) -> bool:
    return any(cls.__module__.split(".")[0] == "bambi" for cls in type(model).__mro__)


@dataclass(frozen=True)
class Restoration:
    """How to get the sampled variables from the stored ones. By default they are the same."""

    offsets: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # its effect and sigma
    intercepts: Mapping[str, tuple[list[str], Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, bambi_model: Any, model: pm.Model, stored: Collection[str]) -> "Restoration":
        offsets, intercepts = {}, {}

        # Group effects are stored as offset * sigma, without the offset.
        for rv in model.free_RVs:
            effect = rv.name.removesuffix("_offset")
            if rv.name not in stored and effect in stored:
                sigmas = [parent.name for parent in free_parents(model, [model[effect]]) - {rv}]
                if len(sigmas) == 1 and sigmas[0] in stored:
                    offsets[rv.name] = effect, sigmas[0]

        # The intercept is sampled with centred predictors, and stored for the original ones.
        for part in bambi_model.backend.distributional_components.values():
            component = part.component
            if bambi_model.center_predictors and component.intercept_term:
                terms = component.intercept_term, *component.common_terms.values()
                intercept, *slopes = (term.alias or term.name for term in terms)
                if slopes and {intercept, *slopes} <= set(stored):
                    intercepts[intercept] = slopes, np.mean(part.design_matrix_without_intercept, 0)
        return cls(offsets, intercepts)

    def needs(self, name: str) -> list[str]:
        """Return the stored variables that a sampled one is made from. The first has its shape."""
        if name in self.offsets:
            return list(self.offsets[name])
        return [name, *self.intercepts[name][0]] if name in self.intercepts else [name]

    def __call__(self, name: str, stored: Mapping[str, Array]) -> Array:
        """Return the draws (n, ...) of a sampled variable."""
        value, *others = (stored[needed] for needed in self.needs(name))
        if name in self.offsets:
            with np.errstate(all="ignore"):
                return value / np.expand_dims(
                    others[0], (*range(1, value.ndim - others[0].ndim + 1),)
                )
        if name in self.intercepts:
            slopes = np.hstack([slope.reshape(len(value), -1, value[0].size) for slope in others])
            return value + (self.intercepts[name][1] @ slopes).reshape(value.shape)
        return value
