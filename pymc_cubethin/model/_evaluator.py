"""Apply a model's density to tables of stored draws.

A stored table has a row for each of n draws, with the variables of the posterior that the model
needs flattened and side by side. The methods here turn it into the variables that were sampled
(`_bambi.py`), and those into the d unconstrained coordinates on which `_density.py` works.
`pipeline/` calls them for each chunk of the posterior, in this process or on Dask's workers.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core._arrays import Array, side_by_side
from ._bambi import Restoration
from ._density import Density
from ._sampled import Sampled
from .evaluation._function import split
from .validity._distrust import distrusted_variables


@dataclass(frozen=True)
class Evaluator:
    """Functions of a stored table. It can be sent to other processes."""

    density: Density
    restoration: Restoration
    stored_shapes: dict[str, tuple[int, ...]]  # of one draw of each variable in the table, in order
    free_names: list[str]  # of the model's free variables, which are numbered in this order
    n_draws: int  # in the whole posterior, which decides whether compiling pays

    @classmethod
    def of(
        cls,
        view: Sampled,
        restoration: Restoration,
        stored_shapes: dict[str, tuple[int, ...]],
        n_draws: int,
    ) -> "Evaluator":
        """Build the view's density, or find it in the cache, for tables with these variables."""
        free_names = [rv.name for rv in view.free]
        shapes = tuple(stored_shapes[restoration.sources(name)[0]] for name in free_names)
        return cls(Density.of(view, shapes), restoration, stored_shapes, free_names, n_draws)

    @cached_property
    def owner(self) -> Array:
        """For each unconstrained coordinate (d,), the number of the variable that it belongs to."""
        sizes = [math.prod(shape) for shape in self.density.unconstrained_shapes]
        return np.repeat(np.arange(len(sizes)), sizes)

    def belongs_to(self, variables: Collection[int]) -> Array:
        """Mark the unconstrained coordinates (d,) of the variables with these numbers."""
        return np.isin(self.owner, list(variables))

    def unconstrain(self, table: Array) -> Array:
        """Return the draws (n, d) as the sampler saw them. Padding, which is all NaN, stays NaN."""
        blocks = split(table, list(self.stored_shapes.values()))
        stored = dict(zip(self.stored_shapes, blocks, strict=True))
        sampled = [self.restoration.sampled_draws(name, stored) for name in self.free_names]
        unconstrained = self.density.unconstrain(side_by_side(len(table), *sampled))
        is_padding = np.isnan(table).all(axis=1)
        unconstrained[is_padding] = np.nan  # a cast to integers has lost it
        return unconstrained

    def score(self, table: Array) -> Array:
        """Return (n, d + s + 1): the unconstrained draws, their s scores, and the log density.

        The s coordinates that have scores come first among the d.
        """
        unconstrained = self.unconstrain(table)
        evaluated = self.density.evaluate(unconstrained, self.n_draws)
        logp = evaluated[:, :1]
        scores = evaluated[:, 1:]
        has_score = self.belongs_to(self.density.gradient.scored)
        return np.hstack([unconstrained[:, has_score], unconstrained[:, ~has_score], scores, logp])

    def distrusted(self, table: Array, scores_were_stored: bool = False) -> dict[str, str]:
        """Return the variables whose scores make invalid control variates, each with the reason."""
        draws = self.unconstrain(table)
        reasons = distrusted_variables(
            self.density, self.owner, draws, self.n_draws, scores_were_stored
        )
        return {self.free_names[k]: reason for k, reason in reasons.items()}
