"""The distribution of each element of a discrete variable, given all else in the model.

For an element x_i, it is the joint density at each value v, normalised:

    P(x_i = v | rest)  is proportional to  exp( log p(x with x_i = v) - log p(x) ).

That would take a pass over the density for each element and each value. But elements that share no
term of the log density can be changed in the same pass, as each term's change then belongs to one
of them. Such a set is a colour class of the variable's dependency graph. `_colouring.py` finds the
classes by trial, so they are checked again here, at every draw.

Elements are changed by a "shift": shift s takes an element s places on from its present value,
going round its range. So shifts 1 to K - 1 visit all its other values, whatever the present one.

In the shapes, n counts draws, d their unconstrained coordinates, e the variable's elements, K the
values of the element that has most, t the terms, and c the members of a colour class.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ...core._arrays import Array
from .._density import Density
from .._graphs import stabilised
from ..evaluation._function import Function, locked_and_quiet, split_row
from ..evaluation._interpreter import Graph
from ._summands import summands

BATCH_NUMBERS = 2**20  # in the tables of shifted draws and of their terms, to bound the memory
ROUNDING = 1e-9  # relative to the size of a term; a smaller change is no change
NO_MEMBER = -1  # marks a term that depends on no member of a colour class


class ValueRange(NamedTuple):
    """The least and the greatest value (e,) of each element."""

    low: Array
    high: Array

    @property
    def counts(self) -> Array:
        """The number of values (e,) of each element."""
        return self.high - self.low + 1


class ColourClass(NamedTuple):
    """Elements of which no two enter the same term."""

    members: Array  # (c,): their positions among the variable's elements
    member_of_term: Array  # (t,): the position in `members` that each term depends on, or NO_MEMBER


@dataclass(frozen=True)
class Conditional:
    """A function from unconstrained draws to the conditional probabilities of one variable."""

    terms: Function  # it gives the terms of the log density that the variable enters
    n_terms: int
    columns: Array  # (e,): the variable's columns among the d
    value_range: ValueRange  # the values to try
    n_draws: int  # in the whole posterior, which decides whether compiling pays
    colour_classes: tuple[ColourClass, ...] = ()  # `_colouring.py` sets them before any call

    @classmethod
    def of(
        cls,
        density: Density,
        variable: int,
        columns: Array,
        value_range: ValueRange,
        draw: Array,
        n_draws: int,
    ) -> "Conditional":
        """Find the terms that a variable, given by number, enters. Count them at one draw (d,)."""
        inputs = density.logp.inputs
        shapes = density.unconstrained_shapes
        with locked_and_quiet():
            entered = summands(list(density.terms.values()), inputs[variable])
            graph = Graph(inputs, stabilised(entered))
            n_terms = sum(term.size for term in graph.interpret(*split_row(draw, shapes)))
        return cls(Function(graph, shapes), n_terms, columns, value_range, n_draws)

    @property
    def values(self) -> Array:
        """The values (e, K). An element that has fewer gets probability zero for the last ones."""
        return self.value_range.low[:, None] + np.arange(self.value_range.counts.max())

    @property
    def passes(self) -> int:
        """How often the terms are evaluated for each draw."""
        passes = 1  # at the draw itself
        for members, _ in self.colour_classes:
            passes += self._most_values(members) - 1
            if len(members) > 1:
                passes += 1  # for the check that they share no term
        return passes

    def __call__(self, draws: Array) -> Array:
        """Return the probabilities (n, e, K) of `values` at the draws (n, d).

        They are NaN at a draw where the members of a colour class prove to share a term, and zero
        for padding, so that it adds nothing to any sum.
        """
        numbers_per_draw = max(self.n_terms, draws.shape[1]) * self.value_range.counts.max()
        n_batches = 1 + len(draws) * numbers_per_draw // BATCH_NUMBERS
        batches = np.array_split(draws, min(n_batches, len(draws)))
        rng = np.random.default_rng(0)
        return np.concatenate([self._probabilities(batch, rng) for batch in batches])

    def terms_at(self, points: Array) -> Array:
        """Return the terms (n, t) at points (n, d). They are NaN where the model raises."""
        return self.terms(points, self.n_terms, self.n_draws * self.passes, errors_as_nan=True)

    def term_changes(self, draws: Array, terms: Array, members: Array, shifts: Array) -> Array:
        """Return how the terms (n, t) of the draws change, (m, n, t), under m shifts.

        `shifts` must broadcast to (m, n, c).
        """
        low = self.value_range.low[members]
        counts = self.value_range.counts[members]
        places = self._places(draws)[:, members]
        shifted = np.tile(draws, (len(shifts), 1, 1))
        shifted[..., self.columns[members]] = low + (places + shifts) % counts

        shifted_terms = self.terms_at(shifted.reshape(-1, draws.shape[1]))
        with np.errstate(invalid="ignore"):
            changes = shifted_terms.reshape(-1, *terms.shape) - terms
        # This turns NaN into -inf: a sampler rejects such a value, so it has probability zero.
        return np.fmax(changes, -np.inf, out=changes)

    def _probabilities(self, draws: Array, rng: np.random.Generator) -> Array:
        """Return the probabilities (n, e, K) for one batch of draws."""
        n = len(draws)
        terms = self.terms_at(draws)
        shares_term = np.zeros(n, bool)

        # The log density under each shift of each element, less that at the draw itself.
        log_ratios = np.full((n, *self.values.shape), -np.inf)
        log_ratios[..., 0] = 0
        for colour_class in self.colour_classes:
            members = colour_class.members
            n_values = self._most_values(members)
            shifts = np.arange(1, n_values)[:, None, None]  # the same for all draws and members
            changes = self.term_changes(draws, terms, members, shifts)
            by_member = _sum_by_member(changes, colour_class)
            log_ratios[:, members, 1:n_values] = np.moveaxis(by_member, 0, -1)
            if len(members) > 1:
                shares_term |= self._shares_term(draws, terms, colour_class, changes, rng)

        # Where the density itself is not finite, each element keeps its value for certain.
        is_finite = np.isfinite(terms).all(axis=1)
        log_ratios[~is_finite, :, 1:] = -np.inf

        probabilities = softmax(self._ordered_by_value(log_ratios, draws), axis=2)
        is_padding = np.isnan(draws[:, self.columns[0]])
        probabilities[is_padding] = 0
        probabilities[shares_term & is_finite] = np.nan
        return probabilities

    def _shares_term(
        self,
        draws: Array,
        terms: Array,
        colour_class: ColourClass,
        changes: Array,
        rng: np.random.Generator,
    ) -> Array:
        """Mark the draws (n,) at which a term does not depend on just the member that it should.

        `changes` (m, n, t) are those when all members take shift 1, ..., m together. In one more
        pass each takes a random shift, and each term must change as it did under its member's.
        """
        members, member_of_term = colour_class
        has_member = member_of_term != NO_MEMBER
        random_shifts = rng.integers(len(changes) + 1, size=(1, len(draws), len(members)))
        actual = self.term_changes(draws, terms, members, random_shifts)

        changes_from_shift_0 = np.concatenate([np.zeros((1, *terms.shape)), changes])
        shift_of_term = np.where(has_member, random_shifts[..., member_of_term], 0)
        expected = np.take_along_axis(changes_from_shift_0, shift_of_term, axis=0)

        changed_otherwise = differs(actual, expected, terms)
        changed_without_member = differs(changes[..., ~has_member], 0, terms[:, ~has_member])
        return changed_otherwise.any(axis=(0, 2)) | changed_without_member.any(axis=(0, 2))

    def _ordered_by_value(self, by_shift: Array, draws: Array) -> Array:
        """Take log ratios (n, e, K) from the order of the shifts to that of `values`."""
        places = np.arange(by_shift.shape[2])
        counts = self.value_range.counts[:, None]
        shift_to_place = (places - self._places(draws)[..., None]) % counts
        by_value = np.take_along_axis(by_shift, shift_to_place, axis=2)
        return np.where(places < counts, by_value, -np.inf)

    def _places(self, draws: Array) -> Array:
        """Return (n, e): how far each element is above its least value. For padding it is 0."""
        return np.nan_to_num(draws[:, self.columns] - self.value_range.low).astype(int)

    def _most_values(self, members: Array) -> int:
        return int(self.value_range.counts[members].max())


def differs(changes: Array, expected: Array | float, terms: Array) -> Array:
    """Mark the changes of these terms that are not as expected, by more than rounding."""
    with np.errstate(invalid="ignore"):
        size = 1 + np.abs(terms) + np.abs(np.nan_to_num(expected, neginf=0))
        return np.abs(changes - expected) > ROUNDING * size


def _sum_by_member(changes: Array, colour_class: ColourClass) -> Array:
    """Add up the changes (m, n, t) of the terms that depend on each member, to give (m, n, c)."""
    members, member_of_term = colour_class
    if len(members) == 1:
        return changes.sum(axis=2, keepdims=True)
    m, n, t = changes.shape
    # The matrix is sparse also because a dense product would multiply -inf by zero.
    terms = np.flatnonzero(member_of_term != NO_MEMBER)
    entries = np.ones(len(terms)), (member_of_term[terms], terms)
    incidence = sparse.csr_array(entries, shape=(len(members), t))
    sums = incidence @ changes.reshape(m * n, t).T
    return sums.T.reshape(m, n, len(members))
