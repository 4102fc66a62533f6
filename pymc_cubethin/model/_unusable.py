"""Find the terms of a model that are no usable density, and the variables that this costs."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

from pytensor.graph import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan
from pytensor.tensor.random.type import RandomType

from ._sampled import Sampled
from ._structure import current_value, is_continuous, upstream
from .evaluation._interpreter import Graph

RANDOM = "the model's density is random there, as with pm.Minibatch or pm.Simulator"


def unusable(view: Sampled, densities: dict[Any, Any], inputs: list[Any]) -> dict[Any, str]:
    """Return such terms, each with the reason. `densities` has those that PyMC can write down."""
    values, found = dict(zip(view.free, inputs, strict=True)), {}
    for term in view.terms:
        if term not in densities or (term in values and _is_a_blank(term, densities, values)):
            kind = "BART variable" if "BART" in type(term.owner.op).__name__ else "variable"
            found[term] = f"PyMC has no density for the {kind} {term.name!r}"
        elif _is_random(densities[term]):
            found[term] = RANDOM
    return found


def touched(view: Sampled, term: Any) -> set[Any]:
    """Return the free variables whose conditional density has this term in it."""
    return (view.parents(term) | {term}) & set(view.free)


def _is_random(density: Any) -> bool:
    nodes = {v.owner for v in upstream([density]) if v.owner}
    return any(
        isinstance(v.type, RandomType)
        for node in nodes
        if not isinstance(node.op, Scan)  # it keeps the generators of its model, unused
        for v in node.inputs
    )


def _is_a_blank(rv: Any, densities: dict[Any, Any], values: dict[Any, Any]) -> bool:
    """Tell whether a constant stands in for a density, as for BART. A flat prior has no draws."""
    joint = [densities[v] for v in rv.owner.outputs if v in densities]  # as for an imputed vector
    if not is_continuous(rv) or values[rv] in upstream(joint):
        return False
    if "BART" in type(rv.owner.op).__name__:
        return True
    # Copies of the generators, so that the model's own stay as they are.
    generators = [v for v in ancestors([rv]) if isinstance(v.type, RandomType) and not v.owner]
    copies = {
        v: type(v)(type=v.type, value=deepcopy(current_value(v)), strict=False) for v in generators
    }
    with suppress(Exception):
        Graph([], [clone_replace(rv, copies)]).interpret()
        return True
    return False
