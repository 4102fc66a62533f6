"""A model and tables of its stored draws -> unconstrained draws, scores, and which to distrust."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pymc.progress_bar import create_simple_progress

from ..core._arrays import Array, side_by_side
from ._bambi import Restoration
from ._density import Density
from ._distrust import distrusted
from ._sampled import Sampled
from .evaluation._function import split


@dataclass(frozen=True)
class Evaluator:
    """Functions of a table with the stored variables side by side. It can go to other processes."""

    density: Density
    restoration: Restoration
    stored: dict[str, tuple[int, ...]]  # the shape of each variable in the table
    free: list[str]
    draws: int  # in the whole run, which decides whether compiling pays

    @classmethod
    def of(
        cls, view: Sampled, restoration: Restoration, stored: dict[str, tuple[int, ...]], draws: int
    ) -> "Evaluator":
        free = [rv.name for rv in view.free]
        shapes = tuple(stored[restoration.needs(name)[0]] for name in free)
        return cls(Density.of(view, shapes), restoration, stored, free, draws)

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
        found = distrusted(self.density, self.owner, compiled, self.unconstrain(table), self.draws)
        return {self.free[k]: why for k, why in found.items()}

    def score(self, table: Array) -> Array:
        """Return rows of [unconstrained draw, with the scored coordinates first; scores; logp]."""
        unconstrained = self.unconstrain(table)
        evaluated = self.density.evaluate(unconstrained, self.draws)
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
