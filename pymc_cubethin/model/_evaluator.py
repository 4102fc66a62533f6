"""A model and tables of its stored draws -> unconstrained draws, scores, and which to distrust."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from pymc.progress_bar import create_simple_progress

from ..core._arrays import Array, side_by_side
from ..core._layout import WAY_OUT, Layout
from ..core._warnings import listed
from ._bambi import Restoration, backend_model, is_bambi
from ._density import Density, Shapes, split
from ._distrust import distrusted
from ._variables import layout

MODEL = getattr(pm.model.core, "BaseModel", pm.Model)  # from PyMC 6.5, frozen ones too


def unwrap(model: Any, stored: Collection[str]) -> tuple[pm.Model, Restoration]:
    """Return the PyMC model in the caller's object, and how its variables were stored."""
    if is_bambi(model):
        return backend_model(model), Restoration.of(model, stored)
    if not isinstance(model, MODEL):
        raise TypeError(f"model must be a PyMC or Bambi model, got {type(model).__name__}.")
    return model, Restoration()


def needed(
    model: pm.Model, restoration: Restoration, stored: Collection[str], by_bambi: bool
) -> list[Layout]:
    """Return the stored variables that give the model's free ones."""
    if not model.free_RVs:
        raise ValueError(f"The model has no free variables. {WAY_OUT}")
    names = dict.fromkeys(name for rv in model.free_RVs for name in restoration.needs(rv.name))
    if missing := [name for name in names if name not in stored]:
        raise ValueError(
            f"{listed(missing)} is in the model but not in idata.posterior, so the gradient "
            "cannot be evaluated. "
            + (
                "Pass the Bambi model itself, not its backend, or fit with omit_offsets=False."
                if by_bambi
                else "Sample again without var_names=..., or pass control_variates=... yourself."
            )
        )
    return [layout(model, model[name]) for name in names]


@dataclass(frozen=True)
class Evaluator:
    """Functions of a table with the stored variables side by side. It can go to other processes."""

    density: Density
    restoration: Restoration
    stored: dict[str, tuple[int, ...]]  # the shape of each variable in the table
    free: list[str]

    @classmethod
    def of(
        cls, model: pm.Model, restoration: Restoration, stored: dict[str, tuple[int, ...]]
    ) -> "Evaluator":
        free = [rv.name for rv in model.free_RVs]
        shapes: Shapes = tuple(stored[restoration.needs(name)[0]] for name in free)
        return cls(Density.of(model, shapes), restoration, stored, free)

    @cached_property
    def owner(self) -> Array:
        """For each unconstrained coordinate, the number of its variable."""
        sizes = [math.prod(shape) for shape in self.density.value_shapes]
        return np.repeat(np.arange(len(sizes)), sizes)

    def unconstrain(self, table: Array) -> Array:
        """Return the draws (n, d) as the sampler saw them. Padding stays NaN."""
        stored = dict(zip(self.stored, split(table, list(self.stored.values())), strict=True))
        free = [self.restoration(name, stored) for name in self.free]
        unconstrained = self.density.unconstrain(side_by_side(len(table), *free))
        unconstrained[np.isnan(table).all(1)] = np.nan
        return unconstrained

    def distrusted(self, compiled: bool, table: Array) -> dict[str, str]:
        found = distrusted(self.density, self.owner, compiled, self.unconstrain(table))
        return {self.free[k]: why for k, why in found.items()}

    def score(self, table: Array) -> Array:
        """Return rows of [unconstrained draw, with the scored coordinates first; scores; logp]."""
        unconstrained = self.unconstrain(table)
        evaluated = self.density.evaluate(unconstrained)
        order = np.argsort(~np.isin(self.owner, self.density.gradient[1]), kind="stable")
        return np.hstack([unconstrained[:, order], evaluated[:, 1:], evaluated[:, :1]])


def tracked(handles: Sequence[Any], label: str, show: bool) -> Iterator[Any]:
    """Yield the chunks of a pass under PyMC's progress bar."""
    progress = create_simple_progress(progressbar=show)
    with progress:
        task = progress.add_task(label, completed=0, total=len(handles))
        for handle in handles:
            yield handle
            progress.advance(task)
        progress.update(task, refresh=True, completed=len(handles))
