"""Undo what Bambi does to a posterior after sampling it.

The scores are those of the variables that were sampled, but Bambi stores two kinds in another form:

- A group effect is sampled as a standardised offset, and stored only as effect = offset * sigma.
- The intercept is sampled with centred predictors, and stored for the original ones. So the
  sampled intercept is the stored one + (means of the predictors) . (slopes).

`_evaluator.py` applies the inverse to each table of draws. Bambi itself is not imported.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from ..core._arrays import Array
from ._structure import free_parents


class GroupEffect(NamedTuple):
    """The names of the stored variables whose ratio is a sampled offset."""

    effect: str
    sigma: str


class Centring(NamedTuple):
    """What was taken from an intercept when it was stored."""

    slopes: list[str]  # the names of the stored coefficients, p in all
    predictor_means: Array  # (p,)


@dataclass(frozen=True)
class Restoration:
    """How to get the sampled variables from the stored ones. By default they are the same."""

    # Both are keyed by the name of the sampled variable.
    offsets: Mapping[str, GroupEffect] = field(default_factory=dict)
    intercepts: Mapping[str, Centring] = field(default_factory=dict)

    @classmethod
    def of(cls, bambi_model: Any, model: pm.Model, stored: Collection[str]) -> "Restoration":
        """Read it from a Bambi model and its PyMC model, given the names in the posterior."""
        return cls(_offsets(model, stored), _intercepts(bambi_model, stored))

    def sources(self, name: str) -> list[str]:
        """Return the stored variables that a sampled one is made from. The first has its shape."""
        if name in self.offsets:
            return list(self.offsets[name])
        if name in self.intercepts:
            return [name, *self.intercepts[name].slopes]
        return [name]

    def sampled_draws(self, name: str, stored: Mapping[str, Array]) -> Array:
        """Return n draws (n, ...) of a sampled variable, from those of the stored variables."""
        if name in self.offsets:
            effect = stored[self.offsets[name].effect]
            sigma = stored[self.offsets[name].sigma]
            # The axes over groups, which sigma lacks, come right after that of the draws.
            group_axes = tuple(range(1, 1 + effect.ndim - sigma.ndim))
            with np.errstate(all="ignore"):
                return effect / np.expand_dims(sigma, group_axes)

        if name in self.intercepts:
            intercept = stored[name]
            centring = self.intercepts[name]
            n_responses = intercept[0].size  # a categorical response has several intercepts
            blocks = [stored[s].reshape(len(intercept), -1, n_responses) for s in centring.slopes]
            slopes = np.concatenate(blocks, axis=1)  # (n, p, n_responses)
            shift = centring.predictor_means @ slopes
            return intercept + shift.reshape(intercept.shape)

        return stored[name]


def _offsets(model: pm.Model, stored: Collection[str]) -> dict[str, GroupEffect]:
    """Find the offsets that are missing from the posterior, and that can be recovered from it."""
    offsets = {}
    for rv in model.free_RVs:
        effect = rv.name.removesuffix("_offset")
        if rv.name in stored or effect not in stored:
            continue
        # An alias can give sigma any name, so it is found in the graph.
        sigmas = [parent.name for parent in free_parents(model, [model[effect]]) - {rv}]
        if len(sigmas) == 1 and sigmas[0] in stored:
            offsets[rv.name] = GroupEffect(effect, sigmas[0])
    return offsets


def _intercepts(bambi_model: Any, stored: Collection[str]) -> dict[str, Centring]:
    """Find the intercepts that were sampled with centred predictors. Each formula can have one."""
    if not bambi_model.center_predictors:
        return {}
    intercepts = {}
    for built in bambi_model.backend.distributional_components.values():
        component = built.component
        if not component.intercept_term:
            continue
        intercept = _stored_name(component.intercept_term)
        slopes = [_stored_name(term) for term in component.common_terms.values()]
        if slopes and {intercept, *slopes} <= set(stored):
            predictor_means = np.mean(built.design_matrix_without_intercept, axis=0)
            intercepts[intercept] = Centring(slopes, predictor_means)
    return intercepts


def _stored_name(term: Any) -> str:
    return term.alias or term.name
