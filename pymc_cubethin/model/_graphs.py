"""PyTensor graphs: draws to the unconstrained space, and there to the score."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import replace_vars_in_graphs, rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import clone_replace, rewrite_graph, vectorize_graph
from pytensor.graph.basic import Variable
from pytensor.scan.op import Scan
from pytensor.tensor.random.type import RandomType

from ..core._arrays import Array
from ._structure import current_value, is_continuous, upstream

NO_GRADIENT = (NotImplementedError, NullTypeGradError)


@dataclass(frozen=True)
class Graph:
    inputs: Sequence[Any]
    outputs: Sequence[Any]

    def interpret(self, *arrays: Array) -> list[Array]:
        """Evaluate node by node in NumPy. For a few batched operations, that beats compiling."""
        cells: dict[Any, list[Any]]
        cells = {v: [a.astype(v.dtype)] for v, a in zip(self.inputs, arrays, strict=True)}
        done = {v: [True] for v in cells}
        stack = [v for v in self.outputs if v not in cells]
        while stack:
            node = (variable := stack[-1]).owner
            if variable in cells:
                stack.pop()
            elif node is None:
                cells[variable], done[variable] = [current_value(variable)], [True]
            elif waiting := [v for v in node.inputs if v not in cells]:
                stack += waiting
            else:
                cells.update({v: [None] for v in node.outputs})
                done.update({v: [False] for v in node.outputs})
                with np.errstate(all="ignore"):
                    node.op.make_thunk(node, cells, done, [], impl="py")()
        return [np.asarray(cells[v][0]) for v in self.outputs]


def unconstraining(model: pm.Model) -> Graph:
    """Return the map from a batch of each free variable to a batch of its value variable."""
    single = [_tensor_like(rv) for rv in model.free_RVs]
    given = {rv: _typed_as(rv, x) for rv, x in zip(model.free_RVs, single, strict=True)}
    outputs = []
    for rv, x in given.items():
        transform = model.rvs_to_transforms.get(rv)
        value = x if transform is None else transform.forward(x, *rv.owner.inputs)
        outputs.append(_as_tensor(value, model.rvs_to_values[rv]))
    # A bound can depend on other variables. Left in the graph, they would be drawn anew.
    observed = {
        rv: rv.type.filter_variable(_data(model, rv)) for rv in _observed_in(model, outputs)
    }
    return _batched(single, replace_vars_in_graphs(outputs, given | observed))


def constraining(model: pm.Model) -> Graph:
    """Return the inverse of `unconstraining`."""
    inputs, swaps = _value_inputs(model)
    outputs = clone_replace(model.replace_rvs_by_values(model.free_RVs), swaps)
    return _batched(inputs, list(map(_as_tensor, outputs, model.free_RVs)))


def terms(model: pm.Model) -> list[Any]:
    """Return the random variables and potentials, once each.

    On PyMC 5, sampling the posterior predictive lists the observed ones a second time.
    """
    return list(dict.fromkeys([*model.basic_RVs, *model.potentials]))


def log_density(model: pm.Model) -> Graph:
    """Return the log density, Jacobian included, as a function of each free variable's value."""
    inputs, swaps = _value_inputs(model)
    (logp,) = _lowered(clone_replace([model.logp(terms(model), jacobian=True)], swaps))
    return Graph(inputs, [logp])


def is_random(graph: Graph) -> bool:
    """Tell whether the density draws random numbers, as with a minibatch or a simulator."""
    nodes = {v.owner for v in upstream(graph.outputs) if v.owner}
    return any(
        isinstance(v.type, RandomType)
        for node in nodes
        if not isinstance(node.op, Scan)  # it keeps the generators of its model, unused
        for v in node.inputs
    )


def scoring(density: Graph, shapes: Sequence[tuple[int, ...]]) -> tuple[Graph, list[int]]:
    """Return the map from one flat draw to its [log density, scores], and who has a score."""
    logp = rewrite_pregrad(density.outputs[0])
    scored = [k for k, x in enumerate(density.inputs) if is_continuous(x)]

    def gradient(which: list[int]) -> Any:
        return pytensor.grad(logp, [density.inputs[k] for k in which], disconnected_inputs="ignore")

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

    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    flat = pt.tensor(dtype="float64", shape=(ends[-1],))
    swaps = {
        x: x.type.filter_variable(flat[start:end].reshape(shape).astype(x.dtype))
        for x, shape, start, end in zip(density.inputs, shapes, [0, *ends], ends, strict=False)
    }
    output = pt.concatenate([part.ravel().astype("float64") for part in (logp, *gradients)])
    return Graph([flat], clone_replace([output], swaps)), scored


def _value_inputs(model: pm.Model) -> tuple[list[Any], dict[Any, Any]]:
    """Return a plain tensor for each free variable's value, and the swaps that put them in."""
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    inputs = [_tensor_like(value) for value in values]
    return inputs, {value: _typed_as(value, x) for value, x in zip(values, inputs, strict=True)}


def _batched(inputs: list[Any], outputs: list[Any]) -> Graph:
    batches = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
    swaps = dict(zip(inputs, batches, strict=True))
    return Graph(batches, vectorize_graph(_lowered(outputs), swaps))


def _observed_in(model: pm.Model, outputs: list[Any]) -> set[Any]:
    return upstream(outputs, model.basic_RVs) & set(model.observed_RVs)


def _data(model: pm.Model, rv: Any) -> Any:
    return model.rvs_to_values[rv].astype(rv.dtype)


# The variables of pymc.dims carry dimension names. They are plain tensors from here on.


def _tensor_like(variable: Variable) -> Any:
    return pt.tensor(dtype=variable.type.dtype, shape=variable.type.shape)


def _typed_as(variable: Variable, tensor: Any) -> Any:
    if not hasattr(variable.type, "dims"):
        return tensor
    from pytensor.xtensor import as_xtensor

    return as_xtensor(tensor, dims=variable.type.dims)


def _as_tensor(value: Any, like: Variable) -> Any:
    return value.transpose(*like.type.dims).values if hasattr(value.type, "dims") else value


def _lowered(outputs: Any) -> list[Any]:
    if not any(hasattr(v.type, "dims") for v in upstream(outputs)):
        return list(outputs)
    return list(rewrite_graph(outputs, include=("lower_xtensor",)))
