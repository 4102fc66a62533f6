"""Split a discrete variable's elements into colour classes, whose members share no term.

In the dependency graph, two elements are joined if they enter the same term of the log density.
`_conditional.py` needs one pass over the density for each value and each colour class, so few
classes are best: one is enough for the labels of a mixture, and two for a Markov chain.

The graph is not known, so we try a few regular colourings, in which element i has the colour
i mod (number of colours). Each class is tested by shifting its members and seeing which terms
change. For c members, that takes only 2 log2(c) passes: for each binary digit of a member's number,
shift the members that have a 1 there, and then those that have a 0. A term that depends on one
member changes in just one pass of each pair, and those passes spell out the member's number.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core._arrays import Array
from ._conditional import NO_MEMBER, ColourClass, Conditional, differs

# The numbers of colours to try: for independent labels, a Markov chain, and higher orders or grids.
COLOUR_COUNTS = (1, 2, 3, 5)
TRIAL_DRAWS = 12  # each with another shift, as a term may depend on a member only at some values


def colourings(conditional: Conditional, pilot: Array) -> Iterator[Conditional]:
    """Yield the conditional with ever more colour classes, tested at pilot draws (n, d).

    In the last, each element is a class by itself, which is always valid.
    """
    elements = np.arange(len(conditional.columns))
    for n_colours in COLOUR_COUNTS:
        if len(elements) < 2 * n_colours:  # some class would have a single member
            break
        classes = _regular_colouring(conditional, n_colours, pilot)
        if classes is not None:
            yield replace(conditional, colour_classes=classes)

    all_to_first_member = np.zeros(conditional.n_terms, int)
    singletons = tuple(ColourClass(np.array([i]), all_to_first_member) for i in elements)
    yield replace(conditional, colour_classes=singletons)


def _regular_colouring(
    conditional: Conditional, n_colours: int, pilot: Array
) -> tuple[ColourClass, ...] | None:
    """Return the classes of elements that are `n_colours` apart, or None if one fails its test."""
    classes = []
    for colour in range(n_colours):
        members = np.arange(colour, len(conditional.columns), n_colours)
        member_of_term = _member_of_each_term(conditional, members, pilot)
        if member_of_term is None:
            return None
        classes.append(ColourClass(members, member_of_term))
    return tuple(classes)


def _member_of_each_term(conditional: Conditional, members: Array, pilot: Array) -> Array | None:
    """Return the member (t,) that each of t terms depends on, or None if one depends on several."""
    draws = np.resize(pilot, (TRIAL_DRAWS, pilot.shape[1]))
    terms = conditional.terms_at(draws)
    n_other_values = np.maximum(conditional.value_range.counts[members] - 1, 1)
    shifts = 1 + np.arange(TRIAL_DRAWS)[:, None] % n_other_values  # (draws, members)

    def changed_terms(is_shifted: Array) -> Array:
        """Mark the terms (digits, t) that change at any draw, given marks (digits, members)."""
        shifts_by_digit = np.where(is_shifted[:, None, :], shifts, 0)
        changes = conditional.term_changes(draws, terms, members, shifts_by_digit)
        return differs(changes, 0, terms).any(axis=1)

    digit_values = 2 ** np.arange(math.ceil(math.log2(len(members))))
    has_one = (np.arange(len(members)) & digit_values[:, None]) > 0
    changed_by_ones = changed_terms(has_one)
    changed_by_zeros = changed_terms(~has_one)
    if (changed_by_ones & changed_by_zeros).any():
        return None

    spelt_number = np.where(changed_by_ones, digit_values[:, None], 0).sum(axis=0)
    if spelt_number.max() >= len(members):  # no single member has this number
        return None
    ever_changed = (changed_by_ones | changed_by_zeros).any(axis=0)
    return np.where(ever_changed, spelt_number, NO_MEMBER)
