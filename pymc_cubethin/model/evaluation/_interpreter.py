"""Run a PyTensor graph node by node in NumPy. On whole batches of draws, that beats compiling."""

import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise

from ...core._arrays import Array
from .._structure import current_value

Step = Callable[..., Sequence[Any]]  # the values of a node's inputs -> those of its outputs

# Uncompiled, PyTensor applies these to one number at a time.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "Add": lambda *xs: reduce(np.add, xs),
    "Mul": lambda *xs: reduce(np.multiply, xs),
    "AND": lambda *xs: reduce(np.bitwise_and, xs),
    "OR": lambda *xs: reduce(np.bitwise_or, xs),
    "Cast": np.asarray,
    "Identity": np.asarray,
    "Second": lambda like, x: np.broadcast_to(x, np.broadcast_shapes(like.shape, x.shape)),
    "Clip": lambda x, low, high: np.where(x < low, low, np.minimum(x, high)),
    "Reciprocal": np.reciprocal,
    "Softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    "Log1mexp": lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}
AS_GIVEN = ("Second", "Switch")  # their first input says nothing of the result's type


@dataclass(frozen=True)
class Graph:
    inputs: Sequence[Any]
    outputs: Sequence[Any]
    steps: Mapping[Any, Step] = field(default_factory=dict)  # for nodes that have a faster way

    def interpret(self, *arrays: Array) -> list[Array]:
        """Return the outputs. Like a compiled function, this is not thread-safe."""
        values: dict[Any, Any] = {}
        for _ in self.trace(arrays, values):
            pass
        return [np.asarray(values[v] if v in values else current_value(v)) for v in self.outputs]

    def trace(self, arrays: Sequence[Array], values: dict[Any, Any]) -> Iterator[Any]:
        """Yield each node once its outputs are in `values`, and drop those that are spent."""
        values.update((v, a.astype(v.dtype)) for v, a in zip(self.inputs, arrays, strict=True))
        with np.errstate(all="ignore"):
            for node, step, spent in self._program:
                given = [values[v] if v in values else current_value(v) for v in node.inputs]
                values.update(zip(node.outputs, step(*given), strict=True))
                yield node
                for v in spent:
                    values.pop(v, None)

    @cached_property
    def nodes(self) -> list[Any]:
        return list(toposort(self.outputs, blockers=self.inputs))

    @cached_property
    def _program(self) -> list[tuple[Any, Step, list[Any]]]:
        last = {v: node for node in self.nodes for v in node.inputs} | dict.fromkeys(self.outputs)
        return [
            (
                node,
                self.steps.get(node) or numpy_step(node) or own_step(node),
                [v for v in node.inputs if last[v] is node],
            )
            for node in self.nodes
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph, (self.inputs, self.outputs)


def numpy_step(node: Any) -> Step | None:
    """Return an elementwise node as one call of NumPy or SciPy, if there is one."""
    if not isinstance(node.op, Elemwise) or len(node.outputs) > 1:
        return None
    name, spec = type(node.op.scalar_op).__name__, getattr(node.op.scalar_op, "nfunc_spec", None)
    if name in ELEMENTWISE and type(node.op.scalar_op).__module__.startswith("pytensor."):
        function = ELEMENTWISE[name]
    elif spec and spec[1] == len(node.inputs):
        module, _, short = spec[0].rpartition(".")
        function = getattr(importlib.import_module(module or "numpy"), short)
    else:
        return None
    dtype = np.dtype(node.outputs[0].dtype)
    # NumPy would take the logarithm of an int8 in half precision.
    widen = dtype.kind != "b" and name not in AS_GIVEN
    return lambda *xs: [
        np.asarray(function(*(np.asarray(x, dtype if widen else None) for x in xs)), dtype)
    ]


def own_step(node: Any) -> Step:
    cells: dict[Any, list[Any]] = {v: [None] for v in (*node.inputs, *node.outputs)}
    thunk = node.op.make_thunk(node, cells, {v: [True] for v in cells}, [], impl="py")

    def step(*arrays: Any) -> list[Any]:
        for v, array in zip(node.inputs, arrays, strict=True):
            cells[v][0] = array
        try:
            while thunk():  # a lazy Op returns the inputs that it wants, which are all there
                pass
            return [cells[v][0] for v in node.outputs]
        finally:
            for cell in cells.values():
                cell[0] = None

    return step
