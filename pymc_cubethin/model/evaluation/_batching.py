"""Rewrite a graph of one draw as a graph of a batch of draws.

Every input and output gains a leading axis over the draws. PyTensor's `vectorize_graph` does most
of this, but leaves some nodes to a Python loop over the draws. `_indexing.py` and `_scans.py` have
faster functions for those. `_work.py` then decides whether the batched graph is worth using.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import FromFunctionOp
from pytensor.graph import vectorize_graph
from pytensor.graph.basic import Apply
from pytensor.graph.op import HasInnerGraph
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.blockwise import Blockwise

from ..._upstream import core_op_of, has_gufunc, is_from_pytensor
from ._indexing import Indexing, IntegerOp, draw_by_draw
from ._interpreter import Graph, NodeFunction
from ._scans import BatchedScan, body_batch_lengths

# For each input, the length of its axis over draws: 1 if all draws share it, or None for any.
BatchLengths = Sequence[int | None]


def vectorized(graph: Graph, lengths: BatchLengths | None = None) -> Graph:
    """Return the graph for a batch, as PyTensor makes it. This works for any graph.

    An output that depends on no input has a leading axis of length 1.
    """
    if lengths is None:
        lengths = [None] * len(graph.inputs)
    batch_inputs = {
        variable: pt.tensor(dtype=variable.dtype, shape=(length, *variable.type.shape))
        for variable, length in zip(graph.inputs, lengths, strict=True)
    }
    batch_outputs = vectorize_graph(list(graph.outputs), batch_inputs)

    outputs = []
    for single, batch in zip(graph.outputs, batch_outputs, strict=True):
        has_draws = batch.ndim > single.ndim
        outputs.append(batch if has_draws else batch[None])
    return Graph(list(batch_inputs.values()), outputs)


def batched(graph: Graph, lengths: BatchLengths | None = None) -> Graph:
    """Return the graph for a batch, with faster functions where PyTensor would loop over draws.

    It raises NotImplementedError if the graph has a node whose cost its array sizes do not show.
    """
    flat = Graph(graph.inputs, _inlined(graph.outputs, {}))
    batch = vectorized(flat, lengths)
    node_functions = {}
    for node in batch.nodes:
        function = _batch_function(node)
        if function is not None:
            node_functions[node] = function
    return Graph(batch.inputs, batch.outputs, node_functions)


def loops_over_draws(node: Apply) -> bool:
    """Tell whether PyTensor would evaluate a node of a batched graph by a loop in Python."""
    return isinstance(node.op, Blockwise) and not has_gufunc(node.op)


def _batch_function(node: Apply) -> NodeFunction | None:
    """Return our function for a node of a batched graph, or None if the default one serves."""
    op = core_op_of(node.op)
    repeats_over_draws_only = isinstance(node.op, Blockwise) and node.op.batch_ndim(node) == 1

    if repeats_over_draws_only and isinstance(op, Scan):
        body = Graph(op.inner_inputs, op.inner_outputs)
        return BatchedScan(op.info, batched(body, body_batch_lengths(node)))
    if not _has_known_work(op):
        raise NotImplementedError(f"The work of {op} is unknown.")
    if repeats_over_draws_only and Indexing.suits(node):
        return Indexing(node)
    if repeats_over_draws_only and IntegerOp.suits(node):
        return IntegerOp(node)
    if loops_over_draws(node):
        return draw_by_draw(node)
    return None


def _has_known_work(op: Any) -> bool:
    """Tell whether the sizes of an Op's arrays show its work. A custom Op may hide a solver."""
    if isinstance(op, CheckAndRaise):  # PyMC's checks of parameters are subclasses
        return True
    return is_from_pytensor(op) and not isinstance(op, FromFunctionOp | HasInnerGraph)


def _inlined(outputs: Sequence[Any], replacements: Mapping[Any, Any]) -> list[Any]:
    """Return a copy of a graph, with some variables replaced, and with two changes.

    An Op that only wraps a graph is replaced by it. A check of a distribution's parameters
    gives a log density of -inf and does not raise, as in the functions that PyMC compiles.
    """
    copies = dict(replacements)
    for node in Graph(list(replacements), outputs).nodes:
        op = node.op
        inputs = [copies.get(variable, variable) for variable in node.inputs]
        if isinstance(op, OpFromGraph):
            results = _inlined(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
        elif isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf:
            logp, *conditions = inputs
            all_hold = reduce(pt.and_, conditions)
            results = [pt.switch(all_hold, logp, -np.inf).astype(logp.dtype)]
        else:
            results = op.make_node(*inputs).outputs
        copies.update(zip(node.outputs, results, strict=True))
    return [copies.get(output, output) for output in outputs]
