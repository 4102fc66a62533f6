"""The model as it was when sampled. People add forecasts and set new data afterwards."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm

from ..core._arrays import Array
from ..core._layout import WAY_OUT, Layout
from ..core._warnings import listed
from ._structure import current_value, free_parents, upstream
from ._variables import data_of, is_shared, layout, value_of

# From a group and a layout: the stored data, and the dimensions along which the model's labels or
# length are not the stored ones, with the stored length. None if the run does not hold that data.
Lookup = Callable[[str, Layout], tuple[Array, dict[str, int]] | None]


@dataclass(frozen=True)
class Sampled:
    """A view of the caller's model, which is never changed."""

    model: pm.Model
    free: list[Any]
    observed: list[Any]
    potentials: list[Any]
    data: Mapping[Any, Array] = field(default_factory=dict)  # for shared or observed values
    dims: Collection[str] = ()  # those whose labels have changed

    @classmethod
    def whole(cls, model: pm.Model) -> "Sampled":
        # On PyMC 5, sampling the posterior predictive lists the observed ones a second time.
        observed = list(dict.fromkeys(model.observed_RVs))
        return cls(model, list(model.free_RVs), observed, list(model.potentials))

    @property
    def terms(self) -> list[Any]:
        return [*self.free, *self.observed, *self.potentials]

    @property
    def graph(self) -> set[Any]:
        """The variables of the model, as written, that enter the density."""
        return upstream([*self.terms, *(self.model.rvs_to_values[rv] for rv in self.observed)])

    @property
    def ignored(self) -> list[str]:
        terms = set(self.terms)
        return [term.name for term in Sampled.whole(self.model).terms if term not in terms]

    @property
    def undrawn(self) -> list[str]:
        """The ignored variables that a sampler may have drawn without storing them."""
        return [rv.name for rv in self.model.free_RVs if rv not in self.free]

    @property
    def restored(self) -> list[str]:
        named = [(rv.name, self.model.rvs_to_values[rv]) for rv in self.observed]
        data = [data.name for data in self.model.data_vars if data in self.data]
        return data + [name for name, value in named if value.owner and value in self.data]

    def parents(self, term: Any) -> set[Any]:
        """Return the free variables that a term takes directly."""
        return free_parents(self.model, [term] if term in self.potentials else term.owner.inputs)

    def doubt(self, constants: Collection[str], observed: Collection[str]) -> str:
        """Return what to say of data that may have changed unseen, given what the run holds."""
        used = self.graph
        values = [self.model.rvs_to_values[rv] for rv in self.observed if rv.name in observed]
        covered = upstream(values) - upstream(self.terms)
        data = [data for data in self.model.data_vars if data in used]
        if lacking := [d.name for d in data if d.name not in constants and d not in covered]:
            return f"If pm.set_data changed {listed(lacking)}, set it back: idata holds no copy. "
        lost = f"If pm.set_data changed {listed(d.name for d in data)}, a prediction may have "
        return lost + "overwritten idata's copy too. " if data else ""

    def layout(self, name: str) -> Layout:
        return layout(self.model, self.model[name], self.dims)


def readings(
    model: pm.Model, drawn: Collection[str], observed: Collection[str], lookup: Lookup, advice: str
) -> list[Sampled]:
    """Return what may have been sampled, the likeliest first.

    The run holds draws of the variables `drawn`, and the data of those `observed`.
    """
    whole = Sampled.whole(model)
    if not whole.free:
        raise ValueError(f"The model has no free variables. {WAY_OUT}")
    stored = {rv.name for group, rv, _ in data_of(model, whole.graph) if group == "observed_data"}
    added = stored - set(observed) if observed else set()
    older = replace(whole, observed=[rv for rv in whole.observed if rv.name not in added])
    views = [_without_undrawn(older, drawn, advice)]
    if added and all(rv.name in drawn for rv in whole.free):  # or their data was dropped since
        views.append(whole)
    restored = [_restored(view, lookup) for view in views]
    return restored + [view for view, then in zip(views, restored, strict=True) if then.data]


def _without_undrawn(view: Sampled, drawn: Collection[str], advice: str) -> Sampled:
    """Leave out the variables without draws, if the posterior of the rest does not feel them."""
    missing = {rv for rv in view.free if rv.name not in drawn}
    if not missing:
        return view
    parents = {term: view.parents(term) for term in view.terms}
    # A variable matters if a drawn one depends on it, or if data ties it to one that matters.
    ties = [parents[term] for term in (*view.observed, *view.potentials)]
    informed = upstream([*view.observed, *view.potentials])
    ties += [parents[rv] | {rv} for rv in view.free if rv not in missing or rv in informed]
    felt = set().union(*(tie & missing for tie in ties if tie - missing))
    if felt or len(missing) == len(view.free):
        names = [rv.name for rv in view.free if rv in (felt or missing)]
        raise ValueError(
            f"{listed(names)} is in the model but not in idata.posterior, so the gradient "
            f"cannot be evaluated. {advice}"
        )
    gone = missing | {term for term in view.terms if parents[term] & missing}
    parts = view.free, view.observed, view.potentials
    free, observed, potentials = ([t for t in terms if t not in gone] for terms in parts)
    return Sampled(view.model, free, observed, potentials)


def _restored(view: Sampled, lookup: Lookup) -> Sampled:
    """Return the view with the data that the run stored."""
    model = view.model
    data: dict[Any, Array] = {}
    dims: dict[str, int] = {}
    for group, variable, holder in data_of(model, view.graph):
        if (found := lookup(group, layout(model, variable))) is None:
            continue
        (stored, changed), now = found, value_of(holder, variable)
        dims |= changed
        stored = stored.reshape(now.shape) if stored.size == now.size == 1 else stored
        if stored.dtype.kind not in "biuf" or _same(now, stored):
            continue
        if not (holder.owner or is_shared(holder)) or stored.ndim != now.ndim:
            raise ValueError(
                f"The model's data {variable.name!r} differs from idata.{group}, and is not a "
                f"pm.Data of the same dimensions, so it cannot be restored. {WAY_OUT}"
            )
        data.setdefault(holder, stored.astype(now.dtype))
    for dim, length in dims.items():
        if is_shared(holder := model.dim_lengths.get(dim)) and current_value(holder) != length:
            data[holder] = np.array(length, dtype=holder.dtype)
    return replace(view, data=data, dims=set(dims))


def _same(now: Array, stored: Array) -> bool:
    tolerance = 1e-6 if np.float32 in (stored.dtype, now.dtype) else 1e-12
    return stored.shape == now.shape and np.allclose(stored, now, tolerance, 0, equal_nan=True)
