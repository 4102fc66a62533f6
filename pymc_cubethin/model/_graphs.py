"""Build the PyTensor graphs of a model: its transforms, its log density and its score.

PyMC samples each constrained variable x through a transform, u = T(x), such as the logarithm of a
scale. It calls u the "value variable", and stores only x. Control variates need the score in the
unconstrained space, which is the gradient in u of

    log p(x) + log |det dx/du|,   at x = T^-1(u).

Every graph here has one plain input tensor for each free variable of a view (`_sampled.py`), and
uses the data that was sampled. `_density.py` holds the graphs and evaluates them.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import logp, transformed_conditional_logp
from pymc.pytensorf import replace_vars_in_graphs, rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import clone_replace

from ._named_dims import lowered, tensor_like, with_dims, without_dims
from ._sampled import Sampled
from ._structure import is_continuous, value_ancestors
from .evaluation._batching import vectorized
from .evaluation._interpreter import Graph

NO_GRADIENT_ERRORS = (NotImplementedError, NullTypeGradError)


class LogDensities(NamedTuple):
    """The terms of a log density, as functions of one unconstrained draw."""

    inputs: list[Any]  # u, for each free variable
    # For each term that PyMC has a density for: its log density, not summed, with any Jacobian.
    by_term: dict[Any, Any]


class ScoreGraph(NamedTuple):
    """The log density with its gradient."""

    graph: Graph  # its outputs are the log density, and then the gradient for each scored input
    scored: list[int]  # the positions of those inputs


def unconstraining_graph(view: Sampled) -> Graph:
    """Return the graph of u = T(x), for a batch of draws (n, ...) of each free variable."""
    model = view.model
    inputs = [tensor_like(rv) for rv in view.free]
    known = {rv: with_dims(x, like=rv) for rv, x in zip(view.free, inputs, strict=True)}

    outputs = []
    for rv, x in known.items():
        transform = model.rvs_to_transforms.get(rv)
        u = x if transform is None else transform.forward(x, *rv.owner.inputs)
        outputs.append(without_dims(u, like=model.rvs_to_values[rv]))

    # A bound can depend on other random variables. Left in the graph, they would be drawn anew.
    in_bounds = value_ancestors(outputs, stop=model.basic_RVs)
    for rv in in_bounds & set(model.observed_RVs):
        observations = model.rvs_to_values[rv].astype(rv.dtype)
        known[rv] = rv.type.filter_variable(observations)
    outputs = replace_vars_in_graphs(outputs, known)
    return vectorized(Graph(inputs, _with_sampled_data(view, outputs, {})))


def constraining_graph(view: Sampled) -> Graph:
    """Return the graph of x = T^-1(u), for a batch of draws (n, ...) of each free variable."""
    constrained = view.model.replace_rvs_by_values(view.free)
    outputs = [without_dims(x, like=rv) for x, rv in zip(constrained, view.free, strict=True)]
    return vectorized(_on_plain_inputs(view, outputs))


def log_densities(view: Sampled) -> LogDensities:
    """Return the log density of each term of the view that has one."""
    by_term = _log_densities_by_pymc(view) or _log_densities_term_by_term(view)
    outputs = [without_dims(density, like=density) for density in by_term.values()]
    graph = _on_plain_inputs(view, outputs)
    return LogDensities(list(graph.inputs), dict(zip(by_term, graph.outputs, strict=True)))


def summed(inputs: Sequence[Any], densities: Sequence[Any]) -> Graph:
    """Return the graph of the sum of all elements of these log densities, or of 0 without any."""
    sums = [density.sum() for density in densities]
    return Graph(inputs, [pt.add(pt.zeros(()), *sums)])


def stabilised(outputs: Sequence[Any]) -> list[Any]:
    """Return a copy of a graph in which the likes of log(1 + exp(x)) do not overflow.

    PyMC's samplers see the density only after these rewrites, so a model may rely on them.
    """
    return rewrite_pregrad(clone_replace(list(outputs)))


def score_graph(log_density: Graph, excluded: Collection[int]) -> ScoreGraph:
    """Differentiate a log density in each continuous input that allows it and is not `excluded`."""
    inputs = log_density.inputs
    (total,) = stabilised(log_density.outputs)

    def gradients(positions: list[int]) -> list[Any] | None:
        variables = [inputs[k] for k in positions]
        try:
            return pytensor.grad(total, variables, disconnected_inputs="ignore")
        except NO_GRADIENT_ERRORS:
            return None

    scored = [k for k, u in enumerate(inputs) if is_continuous(u) and k not in excluded]
    scores = gradients(scored)
    if scores is None:  # an Op has no gradient, which rules out only the inputs that lead to it
        scored = [k for k in scored if gradients([k]) is not None]
        scores = gradients(scored)
    assert scores is not None
    return ScoreGraph(Graph(inputs, [total, *scores]), scored)


def _log_densities_by_pymc(view: Sampled) -> dict[Any, Any] | None:
    """Return each term's log density from `Model.logp`, or None where that does not serve.

    It builds every term of the model, whichever it is asked for, and with the present observations.
    """
    restores_computed_values = any(holder.owner for holder in view.restored_data)
    if view.ignored_names or restores_computed_values:
        return None
    try:
        densities = view.model.logp(view.terms, sum=False)
    except NotImplementedError:  # some variable has no density
        return None
    return dict(zip(view.terms, densities, strict=True))


def _log_densities_term_by_term(view: Sampled) -> dict[Any, Any]:
    """Do as `Model.logp` does, but for the view's terms only, and skip those without a density."""
    model = view.model
    values = {}
    without_density = []
    for rv in (*view.free, *view.observed):
        value = model.rvs_to_values[rv]
        if value.owner and value in view.restored_data:
            value = with_dims(pt.as_tensor(view.restored_data[value]), like=rv)
        if _has_density(rv):
            values[rv] = value
        else:
            without_density.append(rv)

    # A variable without a density still passes its value to the variables that depend on it.
    known = {}
    if without_density:
        constrained = model.replace_rvs_by_values(without_density)
        known = dict(zip(without_density, constrained, strict=True))
    copies = dict(zip(values, replace_vars_in_graphs(list(values), known), strict=True))

    densities = transformed_conditional_logp(
        list(copies.values()),
        rvs_to_values={copies[rv]: value for rv, value in values.items()},
        rvs_to_transforms={copies[rv]: model.rvs_to_transforms.get(rv) for rv in values},
    )
    by_term = dict(zip(values, densities, strict=True))
    if view.potentials:
        potentials = model.replace_rvs_by_values(view.potentials)
        by_term.update(zip(view.potentials, potentials, strict=True))
    return by_term


def _has_density(rv: Any) -> bool:
    try:
        logp(rv, rv.type(), warn_rvs=False)
    except NotImplementedError:
        return False
    return True


def _on_plain_inputs(view: Sampled, outputs: list[Any]) -> Graph:
    """Return a copy of a graph of the value variables, with a new plain tensor for each of them."""
    inputs = []
    replacements = {}
    for rv in view.free:
        value = view.model.rvs_to_values[rv]
        plain = tensor_like(value)
        inputs.append(plain)
        replacements[value] = with_dims(plain, like=value)
    return Graph(inputs, _with_sampled_data(view, outputs, replacements))


def _with_sampled_data(
    view: Sampled, outputs: list[Any], replacements: dict[Any, Any]
) -> list[Any]:
    """Return a copy of a graph in plain tensors, with the restored data and these replacements."""
    restored = {}
    for holder, values in view.restored_data.items():
        if holder.owner is None:  # a shared variable, which gives way to a new one of its class
            shared_class = type(holder)
            restored[holder] = shared_class(holder.type, values, strict=False, name=holder.name)
    return lowered(clone_replace(outputs, replacements | restored))
