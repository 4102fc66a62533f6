"""PyTensor graphs: draws to the unconstrained space, and there to the density and its score."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import logp, transformed_conditional_logp
from pymc.pytensorf import replace_vars_in_graphs, rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import clone_replace
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum

from ._named_dims import as_tensor, lowered, tensor_like, typed_as
from ._sampled import Sampled
from ._structure import is_continuous, upstream
from .evaluation._batches import batched
from .evaluation._interpreter import Graph

NO_GRADIENT = (NotImplementedError, NullTypeGradError)


def unconstraining(view: Sampled) -> Graph:
    """Return the map from a batch of each free variable to a batch of its value variable."""
    model, single = view.model, [tensor_like(rv) for rv in view.free]
    given = {rv: typed_as(rv, x) for rv, x in zip(view.free, single, strict=True)}
    outputs = []
    for rv, x in given.items():
        transform = model.rvs_to_transforms.get(rv)
        value = x if transform is None else transform.forward(x, *rv.owner.inputs)
        outputs.append(as_tensor(value, model.rvs_to_values[rv]))
    # A bound can depend on other variables. Left in the graph, they would be drawn anew.
    for rv in upstream(outputs, model.basic_RVs) & set(model.observed_RVs):
        given[rv] = rv.type.filter_variable(model.rvs_to_values[rv].astype(rv.dtype))
    return batched(Graph(single, _finished(view, replace_vars_in_graphs(outputs, given), {})))


def constraining(view: Sampled) -> Graph:
    """Return the inverse of `unconstraining`."""
    inputs, swaps = _value_inputs(view)
    outputs = map(as_tensor, view.model.replace_rvs_by_values(view.free), view.free)
    return batched(Graph(inputs, _finished(view, list(outputs), swaps)))


def log_terms(view: Sampled) -> tuple[Graph, list[Any]]:
    """Return each term's elementwise log density, Jacobian included, and the terms with one."""
    found = None
    if not view.ignored and not any(holder.owner for holder in view.data):
        with suppress(NotImplementedError):
            found = dict(zip(view.terms, view.model.logp(view.terms, sum=False), strict=True))
    found = found or _some_terms(view)
    inputs, swaps = _value_inputs(view)
    outputs = [as_tensor(density, density) for density in found.values()]
    return Graph(inputs, _finished(view, outputs, swaps)), list(found)


def _some_terms(view: Sampled) -> dict[Any, Any]:
    """Do as `Model.logp`, which builds every term of the model whichever it is asked for."""
    model, values, blank = view.model, {}, []
    for rv in (*view.free, *view.observed):
        value = model.rvs_to_values[rv]
        if value.owner and value in view.data:
            value = typed_as(rv, pt.as_tensor(view.data[value]))
        try:
            logp(rv, rv.type(), warn_rvs=False)
            values[rv] = value
        except NotImplementedError:
            blank.append(rv)
    known = dict(zip(blank, model.replace_rvs_by_values(blank), strict=True)) if blank else {}
    copies = dict(zip(values, replace_vars_in_graphs(list(values), known), strict=True))
    densities = transformed_conditional_logp(
        list(copies.values()),
        rvs_to_values={copies[rv]: value for rv, value in values.items()},
        rvs_to_transforms={copies[rv]: model.rvs_to_transforms.get(rv) for rv in values},
    )
    potentials = model.replace_rvs_by_values(view.potentials) if view.potentials else []
    return dict(zip([*values, *view.potentials], [*densities, *potentials], strict=True))


def total(inputs: Sequence[Any], terms: Sequence[Any]) -> Graph:
    """Return the sum of some terms."""
    return Graph(inputs, [pt.add(pt.zeros(()), *(term.sum() for term in terms))])


def stable(terms: Sequence[Any]) -> list[Any]:
    """Return a copy without the likes of log(1 + exp(x)), which only compiling would mend."""
    return rewrite_pregrad(clone_replace(list(terms)))


def summands(terms: Sequence[Any], x: Any) -> list[Any]:
    """Return the parts of these terms that depend on x, with their sums undone where possible."""
    found = []
    for term in terms:
        node = term.owner
        if x not in upstream([term]):
            continue
        if not node or x in upstream([term], shapes=True):  # then every element depends on x
            found.append(term.sum() if node else term)
            continue
        name = type(node.op.scalar_op).__name__ if isinstance(node.op, Elemwise) else ""
        varying = [v for v in node.inputs if x in upstream([v])]
        alike = name == "Add" and all(v.broadcastable == term.broadcastable for v in varying)
        checked = isinstance(node.op, CheckAndRaise) and varying == node.inputs[:1]
        if isinstance(node.op, Sum) or checked or alike:
            found += summands(varying, x)
        elif name in ("Neg", "Mul") and term.ndim == 0 and len(varying) == 1:
            factors = [v for v in node.inputs if v is not varying[0]] or [-1]
            found += [pt.mul(part, *factors) for part in summands(varying, x)]
        else:
            found.append(term)
    return found


def scoring(density: Graph, barred: Collection[int]) -> tuple[Graph, list[int]]:
    """Return the graph of [log density, *scores], and the numbers of the inputs that have one."""
    (cost,) = stable(density.outputs)
    scored = [k for k, x in enumerate(density.inputs) if is_continuous(x) and k not in barred]

    def gradient(which: list[int]) -> Any:
        return pytensor.grad(cost, [density.inputs[k] for k in which], disconnected_inputs="ignore")

    def has_gradient(k: int) -> bool:
        try:
            gradient([k])
        except NO_GRADIENT:
            return False
        return True

    try:
        gradients = gradient(scored)
    except NO_GRADIENT:
        scored = list(filter(has_gradient, scored))
        gradients = gradient(scored)
    return Graph(density.inputs, [cost, *gradients]), scored


def _value_inputs(view: Sampled) -> tuple[list[Any], dict[Any, Any]]:
    """Return a plain tensor for each free variable's value, and the swaps that put them in."""
    values = [view.model.rvs_to_values[rv] for rv in view.free]
    inputs = [tensor_like(value) for value in values]
    return inputs, {value: typed_as(value, x) for value, x in zip(values, inputs, strict=True)}


def _finished(view: Sampled, outputs: list[Any], swaps: dict[Any, Any]) -> list[Any]:
    """Return a copy of a graph in plain tensors, with the data that was sampled."""
    data = {
        shared: type(shared)(type=shared.type, value=value, strict=False, name=shared.name)
        for shared, value in view.data.items()
        if not shared.owner
    }
    return lowered(clone_replace(outputs, swaps | data))
