"""Find the terms of a model whose log density cannot be used, and the variables that this affects.

A term is unusable if PyMC has no density for it, as for BART, or if its density is random, as with
minibatches. A free variable that enters such a term has an unknown distribution given the rest, so
it gets neither scores nor conditional means. The other variables keep theirs, and `_density.py`
leaves the term out of the log density.
"""

from copy import deepcopy
from typing import Any

from pytensor.graph import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan
from pytensor.tensor.random.type import RandomType

from .._upstream import is_bart
from ._graphs import LogDensities
from ._sampled import Sampled
from ._structure import current_value, is_continuous, shared_copy, value_ancestors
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
        # A scan keeps the generators of the process that it describes, and does not use them.
        if node is None or isinstance(node.op, Scan):
            continue
        if any(isinstance(parent.type, RandomType) for parent in node.inputs):
            return True
    return False


def _is_placeholder(rv: Any, value: Any, densities: LogDensities) -> bool:
    """Tell whether a constant stands in for the log density of a free variable.

    That is so for BART, whose sampler knows a prior that PyMC does not. A flat prior is constant
    too, and is told apart in that one cannot draw from it.
    """
    if not is_continuous(rv):
        return False
    # The two parts of an imputed vector come from one node, and either may hold the joint density.
    joint = [densities.by_term[part] for part in rv.owner.outputs if part in densities.by_term]
    if value in value_ancestors(joint):
        return False
    return is_bart(rv.owner.op) or _can_be_drawn(rv)


def _can_be_drawn(rv: Any) -> bool:
    """Try one draw, with copies of the random generators so that the model's stay as they are."""
    copies = {
        variable: shared_copy(variable, deepcopy(current_value(variable)))
        for variable in ancestors([rv])
        if isinstance(variable.type, RandomType) and variable.owner is None
    }
    try:
        Graph([], [clone_replace(rv, copies)]).interpret()
    except Exception:  # a custom distribution may refuse in any way
        return False
    return True
