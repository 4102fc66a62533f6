"""A graph of one draw, evaluated on many: in NumPy batches, or compiled if that is less work."""

import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import FromFunctionOp
from pytensor.graph import clone_replace, vectorize_graph
from pytensor.graph.op import HasInnerGraph
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from ..core._arrays import Array, side_by_side
from ._interpreter import Graph, numpy_step

Shapes = tuple[tuple[int, ...], ...]

# Work is counted, never timed, so that a seed fixes the result. A unit is about a nanosecond.
NUMBER, PYTHON_NUMBER = 2, 200  # one that NumPy computes; one that a Python function does
LINE = 30  # starting to reduce along an axis
CALL = 8000  # one call of an Op from Python
UNKNOWN = 1e5  # a draw of a graph with loops, or with Ops of its own
COMPILING, COMPILING_A_NODE = 7e8, 8e6  # between the cost with a cold cache and a warm one
BATCH_NUMBERS, BATCH_ROWS = 2**18, 4096  # in the widest array, so that it stays in cache

# Neither building a graph nor running it is thread-safe: even separate functions share Ops, which
# may hold state. Evaluation holds Python's own lock anyway, so threads lose nothing by waiting.
LOCK = threading.RLock()


@contextmanager
def alone() -> Iterator[None]:
    """Hold the lock, and silence what PyMC says of the model: sampling has said it already."""
    with LOCK, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


class _Batches(NamedTuple):
    graph: Graph
    work: float  # for one draw
    rows: int  # in a batch


class Function:
    """Maps rows that hold the graph's inputs side by side to rows that so hold its outputs."""

    def __init__(self, graph: Graph, shapes: Shapes) -> None:
        self.graph, self.shapes, self.tried = graph, shapes, False
        self.counted: _Batches | None = None

    def __call__(self, rows: Array, width: int, total: int, excuse: bool = False) -> Array:
        """Return (n, width) for some of `total` rows. With `excuse`, an Op's error gives NaN."""
        result, excused = np.full((len(rows), width), np.nan), Exception if excuse else ()
        with alone():
            left = np.flatnonzero(~np.isnan(rows).all(1))
            sound = np.isfinite(rows).all(1)
            if sound.any() and (batches := self._batches(rows[sound.argmax()], total)):
                for some in np.array_split(left, -(-len(left) // batches.rows)):
                    self._interpret(batches.graph, rows, some, result, excuse)
                # Compiling rewrites a graph, which can avoid the likes of 0 * inf.
                failed = np.isnan(result[:, 0]) | (
                    np.isnan(result).any(1) & (result[:, 0] > -np.inf)
                )
                left = np.flatnonzero(failed & sound & (not excuse))
            for k in left.tolist():
                try:  # noqa: SIM105 (`suppress` would cost as much as a small model)
                    result[k] = self._compiled(rows[k].copy())
                except excused:
                    pass
        return result

    def work(self, row: Array) -> float:
        """Return the work that a row like this takes."""
        with alone():
            self._batches(row, 0)
        return self.counted.work if self.counted else UNKNOWN

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.graph, self.shapes)

    def _interpret(
        self, graph: Graph, rows: Array, some: Array, result: Array, retry: bool
    ) -> None:
        try:
            found = graph.interpret(*split(rows[some], self.shapes))
        except Exception:  # which leaves NaN, in as few rows as `retry` asks
            for half in np.array_split(some, 2) if retry and len(some) > 1 else ():
                self._interpret(graph, rows, half, result, retry)
        else:
            found = [np.broadcast_to(a, (len(some), *a.shape[1:])) for a in found]
            result[some] = side_by_side(len(some), *found)

    def _batches(self, row: Array, total: int) -> _Batches | None:
        """Return how to run in batches, if that is less work than compiling for so many rows."""
        if not self.tried:
            self.tried = True
            with suppress(Exception):  # not every Op runs uncompiled
                self.counted = _counted(self.graph, split(np.array([row, row]), self.shapes))
        budget = COMPILING + COMPILING_A_NODE * len(self.graph.nodes)
        return (
            self.counted if self.counted and total * (self.counted.work - CALL) < budget else None
        )

    @cached_property
    def _compiled(self) -> Any:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes]).tolist()
        flat = pt.tensor(dtype="float64", shape=(ends[-1],))
        parts = zip(self.graph.inputs, self.shapes, [0, *ends], ends, strict=False)
        swaps = {
            x: x.type.filter_variable(flat[start:end].reshape(shape).astype(x.dtype))
            for x, shape, start, end in parts
        }
        output = pt.concatenate([part.ravel().astype("float64") for part in self.graph.outputs])
        function = compile_function([flat], clone_replace(output, swaps), on_unused_input="ignore")
        function.trust_input = True
        return function


def split(table: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    parts = np.split(table, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=1)
    return [part.reshape(len(table), *shape) for part, shape in zip(parts, shapes, strict=True)]


def batched(graph: Graph) -> Graph:
    """Return the graph with a leading dimension over draws. It has length 1 if none matters."""
    batches = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in graph.inputs]
    outputs = vectorize_graph(list(graph.outputs), dict(zip(graph.inputs, batches, strict=True)))
    pairs = zip(outputs, graph.outputs, strict=True)
    return Graph(batches, [new if new.ndim > old.ndim else new[None] for new, old in pairs])


def _counted(graph: Graph, trial: list[Array]) -> _Batches | None:
    """Return the batched graph, with the work that a trial batch shows. None if it cannot be."""
    outputs = _inlined(graph.outputs)
    ops = [getattr(node.op, "core_op", node.op) for node in Graph(graph.inputs, outputs).nodes]
    if not all(map(_is_plain, ops)):
        return None
    graph = batched(Graph(graph.inputs, outputs))
    values: dict[Any, Any] = {}
    varying, work, widest, n = set(graph.inputs), 0.0, 1.0, len(trial[0])
    for node in graph.trace(trial, values):
        size = sum(np.size(values[v]) for v in node.outputs)
        if not varying.isdisjoint(node.inputs):
            varying.update(node.outputs)
            widest = max(widest, size / n)
            work += _work(node, size, values) / n
    return _Batches(graph, work, int(np.clip(BATCH_NUMBERS / widest, 1, BATCH_ROWS)))


def _is_plain(op: Any) -> bool:
    """Tell whether an Op is neither a loop nor someone's own code, whose cost is unknown."""
    own = not type(op).__module__.startswith("pytensor.") or isinstance(op, FromFunctionOp)
    return isinstance(op, CheckAndRaise) or not (own or isinstance(op, HasInnerGraph))


def _work(node: Any, size: int, values: dict[Any, Any]) -> float:
    if isinstance(node.op, Elemwise) and not numpy_step(node):
        return PYTHON_NUMBER * size
    if isinstance(node.op, Blockwise) and not (
        node.op.gufunc_spec or getattr(node.op.core_op, "gufunc_spec", None)
    ):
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
