"""Turn a graph of one draw into one of a batch, and count the work of running it in NumPy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import FromFunctionOp
from pytensor.graph import vectorize_graph
from pytensor.graph.op import HasInnerGraph
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from ...core._arrays import Array
from ...core._passes import FEWEST_ROWS
from .._structure import upstream
from ._batch_steps import Indexing, Loop, Shared, one_by_one
from ._interpreter import Graph, Step, numpy_step

# Work is counted, never timed, so that a seed fixes the result. A unit is about a nanosecond.
NUMBER, PYTHON_NUMBER = 2, 200  # one that NumPy computes; one that a Python function does
LINE = 30  # starting to reduce along an axis
CALL = 8000  # one call of an Op from Python
COMPILING, COMPILING_A_NODE = 7e8, 8e6  # between the cost with a cold cache and a warm one
COMPILING_IN_A_LOOP = 3e7  # for each node
PROBES = 10  # the checks evaluate a few points about this often, and each time a loop runs in full
BATCH_NUMBERS, BATCH_ROWS = 2**18, 4096  # in the widest array, so that it stays in cache
LOOP_NUMBERS = 2**22  # a loop touches little of its widest array at a time


@dataclass(frozen=True)
class Batches:
    graph: Graph
    work: float  # for one draw
    rows: int  # in a batch
    saved: float  # by not compiling

    @classmethod
    def of(cls, graph: Graph, trial: list[Array]) -> "Batches":
        """Count on a trial batch. It raises if the graph cannot go in batches."""
        results = (v for node in graph.nodes for v in node.outputs)
        if upstream(results, shapes=True) & set(graph.inputs):
            raise NotImplementedError("A shape may differ by draw.")
        fast = _with_steps(graph, [None] * len(graph.inputs))
        work, widest, calls = _counted(fast, trial)
        looped = sum(len(step.body.nodes) for step in fast.steps.values() if isinstance(step, Loop))
        rows = int(np.clip((LOOP_NUMBERS if looped else BATCH_NUMBERS) / widest, 1, BATCH_ROWS))
        compiling = COMPILING + COMPILING_A_NODE * len(graph.nodes) + COMPILING_IN_A_LOOP * looped
        work += CALL * calls / min(rows, FEWEST_ROWS)
        return cls(fast, work, rows, compiling - PROBES * CALL * calls)

    def pays(self, draws: int) -> bool:
        return draws * (self.work - CALL) < self.saved


def batched(graph: Graph, lengths: Sequence[int | None] = ()) -> Graph:
    """Return the graph with a leading dimension over draws. It has length 1 if none matters."""
    lengths = lengths or [None] * len(graph.inputs)
    batches = [
        pt.tensor(dtype=x.dtype, shape=(n, *x.type.shape))
        for x, n in zip(graph.inputs, lengths, strict=True)
    ]
    outputs = vectorize_graph(list(graph.outputs), dict(zip(graph.inputs, batches, strict=True)))
    pairs = zip(outputs, graph.outputs, strict=True)
    return Graph(batches, [new if new.ndim > old.ndim else new[None] for new, old in pairs])


def _with_steps(graph: Graph, lengths: Sequence[int | None]) -> Graph:
    """Return the batched graph, with our own steps where PyTensor would go draw by draw."""
    graph = batched(Graph(graph.inputs, _inlined(graph.outputs)), lengths)
    steps: dict[Any, Step] = {}
    for node in graph.nodes:
        op = getattr(node.op, "core_op", node.op)
        once = isinstance(node.op, Blockwise) and node.op.batch_ndim(node) == 1
        if once and isinstance(op, Scan):
            body = Graph(op.inner_inputs, op.inner_outputs)
            steps[node] = Loop(op.info, _with_steps(body, Loop.lengths(node)))
        elif not _has_known_work(op):
            raise NotImplementedError(f"The work of {op} is unknown.")
        elif once and Indexing.suits(node):
            steps[node] = Indexing(node)
        elif once and Shared.suits(node):
            steps[node] = Shared(node)
        elif _goes_by_draw(node):
            steps[node] = one_by_one(node)
    return Graph(graph.inputs, graph.outputs, steps)


def _counted(graph: Graph, trial: Sequence[Array]) -> tuple[float, float, int]:
    """Return for one draw the work and the widest array's size, and the calls that loops make."""
    values: dict[Any, Any] = {}
    n = max(map(len, trial))
    varying = {v for v, given in zip(graph.inputs, trial, strict=True) if len(given) > 1}
    work, widest, calls = 0.0, 1.0, 0
    for node in graph.trace(trial, values):
        size, step = sum(np.size(values[v]) for v in node.outputs), graph.steps.get(node)
        if isinstance(step, Loop):
            turns, first = step.latest
            each, _, nested = _counted(step.body, first)
            work, calls = work + turns * each, calls + turns * (len(step.body.nodes) + nested)
        if not varying.isdisjoint(node.inputs):
            varying.update(node.outputs)
            widest = max(widest, size / n)
            at_once = isinstance(step, Loop) or getattr(step, "at_once", False)
            work += (2 * NUMBER * size if at_once else _work(node, size, values)) / n
    return work, widest, calls


def _has_known_work(op: Any) -> bool:
    """Tell whether an Op is PyTensor's own, and wraps neither a graph nor a function."""
    own = not type(op).__module__.startswith("pytensor.") or isinstance(op, FromFunctionOp)
    return isinstance(op, CheckAndRaise) or not (own or isinstance(op, HasInnerGraph))


def _goes_by_draw(node: Any) -> bool:
    return isinstance(node.op, Blockwise) and not (
        node.op.gufunc_spec or getattr(node.op.core_op, "gufunc_spec", None)
    )


def _work(node: Any, size: int, values: dict[Any, Any]) -> float:
    if isinstance(node.op, Elemwise) and not numpy_step(node):
        return PYTHON_NUMBER * size
    if _goes_by_draw(node):
        shape = np.shape(values[node.outputs[0]])
        return size + CALL * math.prod(shape[: node.op.batch_ndim(node)])
    if isinstance(node.op, Elemwise):
        return NUMBER * size
    if getattr(node.op, "view_map", None):
        return 0
    read = sum(np.size(values.get(v, 0)) for v in node.inputs)
    return read + size * (LINE if isinstance(node.op, CAReduce) else NUMBER)


def _inlined(outputs: Sequence[Any], known: dict[Any, Any] | None = None) -> list[Any]:
    """Return a copy of the graph, with each Op that wraps a graph replaced by that graph."""
    known = dict(known or {})
    for node in Graph(list(known), outputs).nodes:
        inputs = [known.get(v, v) for v in node.inputs]
        if isinstance(node.op, OpFromGraph):
            inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
            results = _inlined(node.op.inner_outputs, inner)
        elif getattr(node.op, "can_be_replaced_by_ninf", False):  # as PyMC compiles its checks
            value, *conditions = inputs
            results = [pt.switch(reduce(pt.and_, conditions), value, -np.inf).astype(value.dtype)]
        else:
            results = node.op.make_node(*inputs).outputs
        known.update(zip(node.outputs, results, strict=True))
    return [known.get(v, v) for v in outputs]
