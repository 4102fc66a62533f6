"""Find the few inputs that an output depends on, when there are many.

A hundred runs cannot teach a Gaussian process a function of hundreds of inputs. But often few of
them matter. We find those by forward selection in a linear model. Its candidate terms are the
inputs, their squares, and each term already chosen times every input, as in MARS. A term enters if
its likelihood ratio passes a threshold that allows for the number of candidates.

References
----------
Friedman (1991), Multivariate adaptive regression splines, Annals of Statistics 19, 1-67.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array

MOST_RELEVANT = 16  # inputs of one group of outputs; a hundred runs can serve about so many
MOST_TERMS = 24  # a few more than that, for squares and products
RUNS_PER_TERM = 3  # with fewer, the fit would be mostly noise
MOST_MULTIPLIED = 6  # the first terms, which are the largest, get their products with every input
FALSE_ENTRY = 0.05  # the chance that a useless term enters at a step
COLLINEAR = 1e-6  # of a term's variance; one with less of its own is explained by the chosen terms
EXACT = 1e-14  # of an output's variance; a smaller residual is rounding
TINY = 1e-300  # keeps a logarithm finite


class Group(NamedTuple):
    """Some outputs, and the inputs that explain them."""

    inputs: Array
    outputs: Array


def relevant_groups(z: Array, y: Array) -> list[Group]:
    """Group the standardised outputs y (n, p) by the standardised inputs z (n, d) that they need.

    An output joins the group that it adds the fewest inputs to. One that needs too many is in none.
    """
    groups: list[tuple[set[int], list[int]]] = []
    first_terms = np.hstack([z, z * z])
    for output, column in enumerate(y.T):
        needed = _relevant_inputs(z, first_terms, column)
        if not 0 < len(needed) <= MOST_RELEVANT:
            continue
        with_room = [group for group in groups if len(group[0] | needed) <= MOST_RELEVANT]
        if with_room:
            inputs, outputs = min(with_room, key=lambda group: len(needed - group[0]))
            inputs.update(needed)
            outputs.append(output)
        else:
            groups.append((needed, [output]))
    return [Group(np.array(sorted(inputs)), np.array(outputs)) for inputs, outputs in groups]


def _relevant_inputs(z: Array, first_terms: Array, y: Array) -> set[int]:
    """Return the inputs that forward selection takes for one output y (n,).

    The candidates stand in blocks of d columns, so that candidate j brings in the input j mod d.
    """
    n, d = z.shape
    basis = np.full((n, 1), n**-0.5)  # orthonormal: the constant, and then the chosen terms
    residual = y - y.mean()
    candidates = [first_terms]
    # Each candidate's sum of squares, less what the basis explains
    unexplained = [(first_terms**2).sum(axis=0) - first_terms.sum(axis=0) ** 2 / n]

    chosen: set[int] = set()
    for step in range(min(MOST_TERMS, n // RUNS_PER_TERM)):
        total = residual @ residual
        if total < EXACT * n:
            break
        products = np.concatenate([residual @ block for block in candidates])
        gains = products**2 / np.concatenate(unexplained).clip(COLLINEAR * n)
        log_likelihood_ratio = -(n - step - 2) * np.log((1 - gains / total).clip(TINY))

        # A term that brings no new input is one of few, and needs less evidence.
        is_known = np.isin(np.arange(len(gains)) % d, list(chosen))
        n_alike = np.where(is_known, is_known.sum(), len(gains))
        evidence = log_likelihood_ratio - 2 * np.log(n_alike / FALSE_ENTRY)
        best = int(evidence.argmax())
        if evidence[best] < 0:
            break
        chosen.add(best % d)

        term = np.hstack([block[:, best % d :: d] for block in candidates])[:, best // d]
        direction = term - basis @ (basis.T @ term)
        direction /= np.linalg.norm(direction)
        basis = np.column_stack([basis, direction])
        residual = residual - direction * (direction @ residual)
        for block, sums in zip(candidates, unexplained, strict=True):
            sums -= (direction @ block) ** 2

        if step < MOST_MULTIPLIED:
            block = z * term[:, None] / term.std()
            candidates.append(block)
            unexplained.append((block**2).sum(axis=0) - ((basis.T @ block) ** 2).sum(axis=0))
    return chosen
