"""Count the work of evaluating a graph in NumPy batches, to compare it with that of compiling.

For N draws, the two ways cost about

    in batches:  N * (work for one draw)
    compiled:    (work of compiling) + N * (one call from Python)

The work for one draw is counted from the sizes of the arrays in a trial batch. It is never timed:
the two ways round differently, and a seed must fix the result on a busy machine too. A unit of
work is about a nanosecond. `_function.py` makes the choice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor.elemwise import CAReduce, Elemwise

from ...core._arrays import Array
from ...core._passes import FEWEST_ROWS
from .._structure import shape_ancestors
from ._batching import batched, loops_over_draws
from ._elementwise import numpy_function
from ._indexing import Indexing, IntegerOp, batch_length
from ._interpreter import Graph
from ._scans import BatchedScan

# The work of evaluating.
NUMPY_NUMBER = 2  # one number that NumPy computes
COPIED_NUMBER = 2 * NUMPY_NUMBER  # one that indexing or a scan reads and then writes
PYTHON_NUMBER = 200  # one that a Python function computes
REDUCED_NUMBER = 30  # one result of a reduction, for which NumPy starts a loop along an axis
CALL = 8000  # one call of an Op, or of a compiled function, from Python

# The work of compiling. It lies between that with PyTensor's cache empty and that with it full.
COMPILING_A_GRAPH = 7e8  # however small the graph is
COMPILING_A_NODE = 8e6  # each node is rewritten, and has code generated for it
COMPILING_A_NODE_IN_A_SCAN = 3e7  # scans go through further rewrites

# The checks in `validity/` evaluate a few points so often, and a scan runs in full each time.
CHECK_EVALUATIONS = 10

BATCH_NUMBERS = 2**18  # in the largest array of a batch, to bound memory and stay in cache
SCAN_BATCH_NUMBERS = 2**22  # more, as an iteration touches only a slice of the largest array


class Count(NamedTuple):
    """What a trial batch shows of a graph."""

    work: float  # for one draw, without the calls that scans make
    largest_array: float  # the numbers that it has for one draw
    scan_calls: int  # the calls from Python that scans make for a batch, however large it is


@dataclass(frozen=True)
class Batches:
    """A graph for batches of draws, with the work that it takes."""

    graph: Graph
    work: float  # for one draw
    rows: int  # the number of draws to put in a batch
    work_saved: float  # by not compiling

    @classmethod
    def of(cls, graph: Graph, trial: Sequence[Array]) -> "Batches":
        """Batch a graph of one draw, and count its work. Raise if it cannot go in batches.

        `trial` has an array (n, ...) for each input, with n >= 2.
        """
        computed = [variable for node in graph.nodes for variable in node.outputs]
        if shape_ancestors(computed) & set(graph.inputs):
            raise NotImplementedError("A shape may differ by draw.")
        batch_graph = batched(graph)
        count = _count(batch_graph, trial)

        scans = [f for f in batch_graph.node_functions.values() if isinstance(f, BatchedScan)]
        nodes_in_scans = sum(len(scan.body.nodes) for scan in scans)
        numbers = SCAN_BATCH_NUMBERS if nodes_in_scans else BATCH_NUMBERS
        rows = max(int(numbers / count.largest_array), 1)

        # The draws of a batch share the calls, but a chunk of the posterior may not fill a batch.
        scan_work = CALL * count.scan_calls
        work = count.work + scan_work / min(rows, FEWEST_ROWS)

        compiling = (
            COMPILING_A_GRAPH
            + COMPILING_A_NODE * len(graph.nodes)
            + COMPILING_A_NODE_IN_A_SCAN * nodes_in_scans
        )
        return cls(batch_graph, work, rows, compiling - CHECK_EVALUATIONS * scan_work)

    def pays(self, n_draws: int) -> bool:
        """Tell whether batches are less work than compiling, for this many draws."""
        return n_draws * (self.work - CALL) < self.work_saved


def _count(graph: Graph, trial: Sequence[Array]) -> Count:
    """Run a batched graph on a trial batch, and add up the work of the nodes that vary by draw."""
    n = batch_length(trial)
    varying = {v for v, array in zip(graph.inputs, trial, strict=True) if len(array) > 1}
    work = 0.0
    largest_array = 1.0
    scan_calls = 0

    values: dict[Variable, Any] = {}
    for node in graph.evaluate_nodes(trial, values):
        function = graph.node_functions.get(node)
        if isinstance(function, BatchedScan):
            body = _count(function.body, function.first_inputs)
            work += function.iterations * body.work
            scan_calls += function.iterations * (len(function.body.nodes) + body.scan_calls)
        if varying.isdisjoint(node.inputs):
            continue
        varying.update(node.outputs)
        written = sum(np.size(values[variable]) for variable in node.outputs)
        largest_array = max(largest_array, written / n)

        indexed_once = isinstance(function, Indexing | IntegerOp) and function.ran_once
        if indexed_once or isinstance(function, BatchedScan):
            work += COPIED_NUMBER * written / n
        else:
            work += _node_work(node, written, values) / n
    return Count(work, largest_array, scan_calls)


def _node_work(node: Apply, written: int, values: dict[Variable, Any]) -> float:
    """Return the work of a node for the whole batch, given how many numbers it has written."""
    if isinstance(node.op, Elemwise):
        return written * (NUMPY_NUMBER if numpy_function(node) else PYTHON_NUMBER)
    if loops_over_draws(node):
        leading_shape = np.shape(values[node.outputs[0]])[: node.op.batch_ndim(node)]
        return written + CALL * math.prod(leading_shape)
    if node.op.view_map:  # it returns a view of an input, as a transpose does
        return 0
    read = sum(np.size(values.get(variable, 0)) for variable in node.inputs)
    return read + written * (REDUCED_NUMBER if isinstance(node.op, CAReduce) else NUMPY_NUMBER)
