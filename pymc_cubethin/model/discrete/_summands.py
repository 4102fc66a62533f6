"""Split a log density into the smallest terms that add up to it.

`_colouring.py` can change several elements of a variable at once if they share no term. A potential
that its author has summed is a single term, which all elements share. So we undo such sums, by

    sum(a) -> the elements of a,     a + b -> a and b,     c * sum(a) -> the elements of c * a.

Terms that do not depend on the variable cancel from its conditional distribution, and are dropped.
"""

from collections.abc import Sequence
from typing import Any

import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum

from .._structure import shape_ancestors, value_ancestors


def summands(terms: Sequence[Any], x: Any) -> list[Any]:
    """Return tensors whose elements add up to those of the terms, but for what is free of x."""
    parts = []
    for term in terms:
        if x in value_ancestors([term]):
            parts += _split(term, x)
    return parts


def _split(term: Any, x: Any) -> list[Any]:
    """Return the summands of one term that depends on x."""
    node = term.owner
    if node is None:
        return [term]
    if x in shape_ancestors([term]):  # as for y[:x], whose elements cannot be compared across x
        return [term.sum()]

    scalar_op = node.op.scalar_op if isinstance(node.op, Elemwise) else None
    dependent = [parent for parent in node.inputs if x in value_ancestors([parent])]

    if isinstance(node.op, Sum):
        return summands(dependent, x)
    # A check passes on its first input, if the conditions that follow it hold.
    if isinstance(node.op, CheckAndRaise) and dependent == node.inputs[:1]:
        return summands(dependent, x)
    # An input that is broadcast counts several times, so the addition is then left whole.
    if isinstance(scalar_op, ps.Add) and all(
        parent.broadcastable == term.broadcastable for parent in dependent
    ):
        return summands(dependent, x)
    if isinstance(scalar_op, ps.Neg | ps.Mul) and term.ndim == 0 and len(dependent) == 1:
        if isinstance(scalar_op, ps.Neg):
            factors = [-1]
        else:
            factors = [parent for parent in node.inputs if parent is not dependent[0]]
        return [pt.mul(part, *factors) for part in summands(dependent, x)]
    return [term]
