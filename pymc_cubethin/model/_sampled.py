"""A view of a model as it was when it was sampled.

After sampling, people add variables for forecasts and call `pm.set_data`. The scores must be those
of the density that was sampled, yet the caller's model must not be changed. So a `Sampled` lists
the terms of the density that count, and the data to use in place of the model's present data.
`_views.py` works out these views from the trace, and `_graphs.py` builds graphs from one.

A "term" is a free variable, an observed variable or a potential: each adds one term to the log
density.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pymc as pm

from ..core._arrays import Array
from ..core._layout import Layout
from ..core._warnings import listed
from ._structure import free_parents, value_ancestors
from ._variables import layout


@dataclass(frozen=True)
class Sampled:
    """Some of a model's terms, with the data that they had."""

    model: pm.Model
    free: list[Any]
    observed: list[Any]
    potentials: list[Any]
    # The stored values of what has changed. A key is a shared variable, or the expression that
    # computes an observed variable's values.
    restored_data: Mapping[Any, Array] = field(default_factory=dict)
    changed_dims: Collection[str] = ()  # those whose labels or length have changed

    @classmethod
    def whole(cls, model: pm.Model) -> "Sampled":
        """Return the view of the model as it is now."""
        # On PyMC 5, sampling the posterior predictive lists the observed variables a second time.
        observed = list(dict.fromkeys(model.observed_RVs))
        return cls(model, list(model.free_RVs), observed, list(model.potentials))

    @property
    def terms(self) -> list[Any]:
        """The free variables, the observed variables and the potentials, in that order."""
        return [*self.free, *self.observed, *self.potentials]

    @cached_property
    def used_variables(self) -> set[Any]:
        """All the variables of the model's graph, as it is written, that enter the density."""
        observations = [self.model.rvs_to_values[rv] for rv in self.observed]
        return value_ancestors([*self.terms, *observations])

    @property
    def ignored_names(self) -> list[str]:
        """The names of the model's terms that this view leaves out."""
        kept = set(self.terms)
        return [term.name for term in Sampled.whole(self.model).terms if term not in kept]

    @property
    def ignored_free_names(self) -> list[str]:
        """The free variables among those. A sampler may have drawn them and not stored them."""
        return [rv.name for rv in self.model.free_RVs if rv not in self.free]

    @property
    def restored_names(self) -> list[str]:
        """The names of the data and observed variables whose stored values this view uses."""
        names = [data.name for data in self.model.data_vars if data in self.restored_data]
        for rv in self.observed:
            observations = self.model.rvs_to_values[rv]
            is_computed = observations.owner is not None
            if is_computed and observations in self.restored_data:
                names.append(rv.name)
        return names

    def parents(self, term: Any) -> set[Any]:
        """Return the free variables that a term takes directly, as parameters or arguments."""
        arguments = [term] if term in self.potentials else term.owner.inputs
        return free_parents(self.model, arguments)

    def layout(self, name: str) -> Layout:
        """Return the dimensions and labels that the stored draws of a variable must have."""
        return layout(self.model, self.model[name], self.changed_dims)

    def set_data_advice(
        self, stored_constants: Collection[str], stored_observed: Collection[str]
    ) -> str:
        """Return a sentence on the data that may have changed unseen, or "" if there is none.

        The arguments are the names in the trace's groups "constant_data" and "observed_data".
        """
        used_data = [data for data in self.model.data_vars if data in self.used_variables]
        if not used_data:
            return ""

        # Data that only goes into stored observations needs no copy under its own name.
        observations = [
            self.model.rvs_to_values[rv] for rv in self.observed if rv.name in stored_observed
        ]
        only_in_observations = value_ancestors(observations) - value_ancestors(self.terms)
        without_copy = [
            data.name
            for data in used_data
            if data.name not in stored_constants and data not in only_in_observations
        ]
        if without_copy:
            names = listed(without_copy)
            return f"If pm.set_data changed {names}, set it back: idata holds no copy. "
        names = listed(data.name for data in used_data)
        return (
            f"If pm.set_data changed {names}, a prediction may have overwritten idata's copy too. "
        )
