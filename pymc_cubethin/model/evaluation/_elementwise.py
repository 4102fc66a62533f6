"""NumPy functions for the elementwise nodes of a graph.

Uncompiled, PyTensor applies many elementwise operations to one number at a time, in Python.
`_interpreter.py` uses the functions found here instead, which take a whole array in one call.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.graph.basic import Apply
from pytensor.tensor.elemwise import Elemwise

from ..._upstream import numpy_equivalent
from ...core._arrays import Array


def _second(like: Array, x: Array) -> Array:
    """Return x, broadcast against another array."""
    return np.broadcast_to(x, np.broadcast_shapes(like.shape, x.shape))


def _clip(x: Array, low: Array, high: Array) -> Array:
    """Clip as PyTensor does, which differs from NumPy where low > high."""
    return np.where(x < low, low, np.minimum(x, high))


def _softplus(x: Array) -> Array:
    """Return log(1 + exp(x)), without overflow."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _log1mexp(x: Array) -> Array:
    """Return log(1 - exp(x)) for x < 0, by whichever formula keeps more digits."""
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


# The scalar operations that name no NumPy function, or name one that takes only two inputs.
FUNCTIONS: dict[type, Callable[..., Any]] = {
    ps.Add: lambda *arrays: reduce(np.add, arrays),
    ps.Mul: lambda *arrays: reduce(np.multiply, arrays),
    ps.Cast: np.asarray,
    ps.Identity: np.asarray,
    ps.Second: _second,
    ps.Clip: _clip,
    ps.Softplus: _softplus,
    ps.Log1mexp: _log1mexp,
}


def numpy_function(node: Apply) -> Callable[..., list[Array]] | None:
    """Return a function from a node's inputs to its outputs, if it is elementwise and has one."""
    if not isinstance(node.op, Elemwise) or len(node.outputs) > 1:
        return None
    scalar_op = node.op.scalar_op
    function = FUNCTIONS.get(type(scalar_op)) or numpy_equivalent(scalar_op, len(node.inputs))
    if function is None:
        return None

    # The inputs are cast to the output's dtype first, or NumPy would take the logarithm of an int8
    # in half precision. That would be wrong for a comparison, and for the condition of a switch.
    output_dtype = np.dtype(node.outputs[0].dtype)
    keeps_input_dtypes = output_dtype.kind == "b" or isinstance(scalar_op, ps.Second | ps.Switch)
    input_dtype = None if keeps_input_dtypes else output_dtype

    def evaluate(*inputs: Array) -> list[Array]:
        arrays = [np.asarray(array, input_dtype) for array in inputs]
        return [np.asarray(function(*arrays), output_dtype)]

    return evaluate
