"""Find the terms of a model whose log density cannot be used, and the variables that this affects.

A term is unusable if PyMC has no density for it, as for BART, or if its density is random, as with
minibatches. A free variable that enters such a term has an unknown distribution given the rest, so
it gets neither scores nor conditional means. The other variables keep theirs, and `_density.py`
leaves the term out of the log density.
"""

from typing import Any

from pytensor.scan.op import Scan
from pytensor.tensor.random.type import RandomType

from .._upstream import is_bart
from ._graphs import LogDensities
from ._sampled import Sampled
from ._structure import value_ancestors
from .evaluation._interpreter import Graph

RANDOM_DENSITY = "the model's density is random there, as with pm.Minibatch or pm.Simulator"


def unusable_terms(view: Sampled, densities: LogDensities) -> dict[Any, str]:
    """Return the unusable terms of a view, each with the reason."""
    input_of = dict(zip(view.free, densities.inputs, strict=True))
    reasons = {}
    for term in view.terms:
        has_density = term in densities.by_term
        if has_density and term in input_of:
            has_density = not _is_placeholder(term, input_of[term], densities)
        if not has_density:
            kind = "BART variable" if is_bart(term.owner.op) else "variable"
            reasons[term] = f"PyMC has no density for the {kind} {term.name!r}"
        elif _is_random(densities.by_term[term]):
            reasons[term] = RANDOM_DENSITY
    return reasons


def affected_variables(view: Sampled, unusable: dict[Any, str]) -> dict[int, str]:
    """Return the positions of the free variables that enter these terms, each with the reason."""
    reasons = {}
    for term, reason in unusable.items():
        entering = view.parents(term) | {term}
        for position, rv in enumerate(view.free):
            if rv in entering:
                reasons[position] = reason
    return reasons


def _is_random(density: Any) -> bool:
    """Tell whether evaluating a log density draws random numbers."""
    for variable in value_ancestors([density]):
        node = variable.owner
        if node is None or not any(isinstance(parent.type, RandomType) for parent in node.inputs):
            continue
        # A scan can take a random generator and never draw from it.
        if not isinstance(node.op, Scan) or any(map(_is_random, node.op.inner_outputs)):
            return True
    return False


def _is_placeholder(rv: Any, value: Any, densities: LogDensities) -> bool:
    """Tell whether a constant stands in for the log density of a free variable.

    That is so for BART, whose sampler knows a prior that PyMC does not. A flat prior is constant
    too, and is told apart in that one cannot draw from it.
    """
    # The two parts of an imputed vector come from one node, and either may hold the joint density.
    joint = [densities.by_term[part] for part in rv.owner.outputs if part in densities.by_term]
    if value in value_ancestors(joint):
        return False
    return is_bart(rv.owner.op) or _can_be_drawn(rv)


def _can_be_drawn(rv: Any) -> bool:
    """Try one draw. PyTensor draws from a copy of the generator, so the model stays as it is."""
    try:
        Graph([], [rv]).interpret()
    except Exception:  # a custom distribution may refuse in any way
        return False
    return True
