"""A discrete variable's distribution given the rest: the density at each value, normalised.

Elements that share no term of the density can change together, and so cost one pass a value.
Which term follows which element is found by trial, and checked again at every draw.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ..core._arrays import Array
from ._density import Density
from ._graphs import stable, summands
from .evaluation._function import Function, alone, split
from .evaluation._interpreter import Graph

STRIDES = (1, 2, 3, 5)  # for independent labels, a Markov chain, and higher orders or grids
TRIALS, BATCH_NUMBERS = 12, 2**20
SAME = 1e-9  # of a term's size; a smaller change is rounding


@dataclass(frozen=True)
class Conditional:
    """Maps unconstrained draws to the probabilities of `values`, for one variable."""

    function: Function  # gives the terms of the density that the variable enters, elementwise
    width: int  # their number
    columns: Array  # (e,): the variable's, among the draws'
    low: Array  # (e,): each element's least value
    counts: Array  # (e,): and its number of values
    draws: int  # in the whole run
    # Elements that change together, and for each term, the one that it follows or -1.
    teams: tuple[tuple[Array, Array], ...] = ()

    @classmethod
    def of(
        cls, density: Density, k: int, columns: Array, pilot: Array, draws: int
    ) -> "Conditional":
        """Prepare for variable k. It needs `over` and a `plan` before it can be called."""
        inputs = density.logp.inputs
        with alone():
            graph = Graph(inputs, stable(summands(list(density.terms.values()), inputs[k])))
            row = (part[0] for part in split(pilot[:1], density.value_shapes))
            width = sum(np.size(term) for term in graph.interpret(*map(np.asarray, row)))
        function, nothing = Function(graph, density.value_shapes), np.zeros(len(columns), int)
        return cls(function, width, columns, nothing, nothing, draws)

    def over(self, low: Array, high: Array) -> "Conditional":
        return replace(self, low=low, counts=high - low + 1)

    @property
    def values(self) -> Array:
        """(e, K). An element with fewer values has probability zero for the last ones."""
        return self.low[:, None] + np.arange(self.counts.max())

    @property
    def passes(self) -> int:
        """Over the terms, for each draw."""
        return 1 + sum(int(self.counts[team].max()) - (len(team) == 1) for team, _ in self.teams)

    def plans(self, pilot: Array) -> Iterator["Conditional"]:
        """Yield ever costlier ways to team the elements. In the last, each is alone."""
        every = np.arange(len(self.columns))
        for stride in (stride for stride in STRIDES if 2 * stride <= len(every)):
            teams = []
            for team in (every[start::stride] for start in range(stride)):
                if (followed := self._followed(team, pilot)) is None:
                    break
                teams.append((team, followed))
            else:
                yield replace(self, teams=tuple(teams))
        first = np.zeros(self.width, int)
        yield replace(self, teams=tuple((every[j : j + 1], first) for j in every))

    def __call__(self, rows: Array) -> Array:
        """Return (n, e, K). It is NaN at a draw where teammates prove to share a term."""
        size = max(self.width, rows.shape[1]) * self.counts.max()
        batches = np.array_split(rows, min(len(rows), 1 + len(rows) * size // BATCH_NUMBERS))
        rng = np.random.default_rng(0)
        return np.concatenate([self._probabilities(batch, rng) for batch in batches])

    def _probabilities(self, rows: Array, rng: np.random.Generator) -> Array:
        n, base = len(rows), self._terms(rows)
        sound, coupled = np.isfinite(base).all(1), np.zeros(n, bool)
        logs = np.full((n, *self.values.shape), -np.inf)  # by the shift from the present value
        logs[..., 0] = 0
        for team, followed in self.teams:
            if (count := int(self.counts[team].max())) < 2:
                continue
            shifts = np.arange(1, count)[:, None, None] * np.ones((1, n, len(team)), int)
            changes = self._changes(rows, base, team, shifts)
            logs[:, team, 1:count] = _totals(changes, followed, len(team)).transpose(1, 2, 0)
            if len(team) > 1:
                # Under shifts that differ, each term must still change as its own element says.
                mixed = rng.integers(count, size=(1, n, len(team)))
                known = np.concatenate([np.zeros_like(changes[:1]), changes])
                expected = np.take_along_axis(known, mixed[..., followed] * (followed >= 0), 0)
                coupled |= _differ(self._changes(rows, base, team, mixed), expected, base).any(
                    (0, 2)
                )
                coupled |= _differ(changes[..., followed < 0], 0, base[:, followed < 0]).any((0, 2))
        logs[~sound, :, 1:] = -np.inf

        steps, counts = np.arange(logs.shape[2]), self.counts[:, None]
        present = np.nan_to_num(rows[:, self.columns] - self.low).astype(int)[..., None]
        logs = np.where(
            steps < counts, np.take_along_axis(logs, (steps - present) % counts, 2), -np.inf
        )
        # Padding must add nothing, and no value equals its NaN.
        factor = np.where(coupled & sound, np.nan, ~np.isnan(rows[:, self.columns[0]]))
        return softmax(logs, axis=2) * factor[:, None, None]

    def _terms(self, rows: Array) -> Array:
        return self.function(rows, self.width, self.draws * self.passes, excuse=True)

    def _changes(self, rows: Array, base: Array, team: Array, shifts: Array) -> Array:
        """Return how the terms change, (m, n, width), as the team's values go round by shifts."""
        moved, low = np.tile(rows, (len(shifts), 1, 1)), self.low[team]
        present = np.nan_to_num(rows[:, self.columns[team]] - low).astype(int)
        moved[..., self.columns[team]] = low + (present + shifts) % self.counts[team]
        with np.errstate(invalid="ignore"):
            changes = self._terms(moved.reshape(-1, rows.shape[1])).reshape(-1, *base.shape) - base
        return np.fmax(changes, -np.inf, out=changes)  # a sampler rejects NaN too

    def _followed(self, team: Array, pilot: Array) -> Array | None:
        """Return the member that each term follows, or None if one follows several.

        For each binary digit, move the members whose number has it, and then the others.
        """
        rows = np.resize(pilot, (TRIALS, pilot.shape[1]))
        base, digits = self._terms(rows), 2 ** np.arange(math.ceil(math.log2(len(team))))
        has = (np.arange(len(team)) & digits[:, None] > 0)[:, None]
        shifts = 1 + np.arange(TRIALS)[:, None] % np.maximum(self.counts[team] - 1, 1)
        ones, zeros = (
            _differ(self._changes(rows, base, team, shifts * moved), 0, base).any(1)
            for moved in (has, ~has)
        )
        followed = np.where((ones | zeros).any(0), digits @ ones, -1)
        return None if (ones & zeros).any() or followed.max() >= len(team) else followed


def _totals(changes: Array, followed: Array, members: int) -> Array:
    """Sum (m, n, width) over each member's terms."""
    if members == 1:
        return changes.sum(2, keepdims=True)
    terms = np.flatnonzero(followed >= 0)
    owns = sparse.csr_array(
        (np.ones(len(terms)), (followed[terms], terms)), (members, len(followed))
    )
    return (owns @ changes.reshape(-1, len(followed)).T).T.reshape(*changes.shape[:2], members)


def _differ(a: Array, b: Array | float, size: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.abs(a - b) > SAME * (1 + np.abs(size) + np.abs(np.nan_to_num(b, neginf=0)))
