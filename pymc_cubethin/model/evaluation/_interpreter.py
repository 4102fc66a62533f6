"""Run a PyTensor graph node by node in NumPy, without compiling it.

Each node costs one call from Python, however large its arrays are. So this is slow for a single
draw, and fast for a graph that `_batching.py` has rewritten to take many draws at once.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import toposort

from ...core._arrays import Array
from .._structure import current_value
from ._elementwise import numpy_function

# It takes the values of a node's inputs, and returns those of its outputs.
NodeFunction = Callable[..., Sequence[Any]]


class Instruction(NamedTuple):
    """One node of a graph, with what it takes to run it."""

    node: Apply
    function: NodeFunction
    last_uses: list[Variable]  # the inputs that nothing needs after this node


@dataclass(frozen=True)
class Graph:
    """The part of a PyTensor graph that leads from some inputs to some outputs."""

    inputs: Sequence[Any]
    outputs: Sequence[Any]
    # For the nodes that are not to be evaluated in the default way.
    node_functions: Mapping[Apply, NodeFunction] = field(default_factory=dict)

    def interpret(self, *arrays: Array) -> list[Array]:
        """Return the outputs, given an array for each input. This is not thread-safe."""
        values: dict[Variable, Any] = {}
        for _ in self.evaluate_nodes(arrays, values):
            pass
        return [np.asarray(array) for array in _look_up(self.outputs, values)]

    def evaluate_nodes(
        self, arrays: Sequence[Array], values: dict[Variable, Any]
    ) -> Iterator[Apply]:
        """Evaluate the nodes in order, and yield each while `values` has its inputs and outputs.

        A value is dropped after its last use, so that a batch takes little memory.
        """
        with np.errstate(all="ignore"):
            for variable, array in zip(self.inputs, arrays, strict=True):
                values[variable] = array.astype(variable.dtype)
            for node, function, last_uses in self._instructions:
                results = function(*_look_up(node.inputs, values))
                values.update(zip(node.outputs, results, strict=True))
                yield node
                for variable in last_uses:
                    values.pop(variable, None)

    @cached_property
    def nodes(self) -> list[Apply]:
        """The nodes, each after those that compute its inputs."""
        return list(toposort(self.outputs, blockers=self.inputs))

    @cached_property
    def _instructions(self) -> list[Instruction]:
        last_reader = {variable: node for node in self.nodes for variable in node.inputs}
        for output in self.outputs:
            last_reader[output] = None  # it is needed to the end

        instructions = []
        for node in self.nodes:
            function = (
                self.node_functions.get(node) or numpy_function(node) or python_function(node)
            )
            last_uses = [variable for variable in node.inputs if last_reader[variable] is node]
            instructions.append(Instruction(node, function, last_uses))
        return instructions

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the graph alone. Another process makes the functions of its nodes again."""
        return Graph, (self.inputs, self.outputs)


def python_function(node: Apply) -> NodeFunction:
    """Return the Python implementation that a node's Op comes with."""
    # PyTensor's "thunk" takes no arguments. It reads and writes a one-item list for each variable.
    cells: dict[Variable, list[Any]] = {v: [None] for v in (*node.inputs, *node.outputs)}
    is_computed = {variable: [True] for variable in cells}
    thunk = node.op.make_thunk(node, cells, is_computed, [], impl="py")

    def evaluate(*arrays: Any) -> list[Any]:
        for variable, array in zip(node.inputs, arrays, strict=True):
            cells[variable][0] = array
        try:
            thunk()
            return [cells[variable][0] for variable in node.outputs]
        finally:
            for cell in cells.values():
                cell[0] = None

    return evaluate


def _look_up(variables: Sequence[Variable], values: dict[Variable, Any]) -> list[Any]:
    """Return the value of each variable: the computed one, or else the one that it holds."""
    return [values[v] if v in values else current_value(v) for v in variables]
