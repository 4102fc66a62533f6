"""A model's density, evaluated on tables of draws, with at most one compile per thread."""

import functools
import math
import pickle
import threading
import weakref
from collections.abc import Sequence
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
from pymc.pytensorf import compile as compile_function

from ..core._arrays import Array, side_by_side
from ._graphs import Graph, is_random, log_density, scoring, terms, unconstraining

Shapes = tuple[tuple[int, ...], ...]

_LOCK = threading.RLock()  # building and compiling graphs is not thread-safe
_CACHE: weakref.WeakKeyDictionary[pm.Model, tuple[Any, "Density"]] = weakref.WeakKeyDictionary()


class Density:
    """The graphs of one model. A table has the free variables side by side, in model order."""

    def __init__(self, model: pm.Model, shapes: Shapes) -> None:
        self.shapes = shapes
        self.forward = unconstraining(model)
        self.logp = log_density(model)
        self.random = is_random(self.logp)
        trial = self.forward.interpret(*(np.ones((1, *shape)) for shape in shapes))
        self.value_shapes = tuple(value.shape[1:] for value in trial)
        self.idle: list[Any] = []  # compiled functions that no thread is using
        self.packed = b""

    @staticmethod
    def of(model: pm.Model, shapes: Shapes) -> "Density":
        """Return the model's Density, the same one for as long as the model is unchanged.

        `pm.set_data` is no such change: the graphs share the model's data.
        """
        parts = [*terms(model), *model.rvs_to_values.values()]
        parts += model.rvs_to_transforms.values()
        with _LOCK:
            known, density = _CACHE.get(model, ((), None))
            same = len(known) == len(parts) and all(map(lambda a, b: a is b, known, parts))
            if density is None or not same or density.shapes != shapes:
                density = Density(model, shapes)
                _CACHE[model] = parts, density
            density.packed = b""  # its data may have changed
            return density

    @functools.cached_property
    def gradient(self) -> tuple[Graph, list[int]]:
        """The graph of the score, and the numbers of the variables that have one."""
        with _LOCK:
            return scoring(self.logp, self.value_shapes)

    def unconstrain(self, table: Array) -> Array:
        with _LOCK:
            return side_by_side(len(table), *self.forward.interpret(*split(table, self.shapes)))

    def interpreted_logp(self, unconstrained: Array) -> Array:
        """Return the log density (n,) of a few draws, without compiling."""
        with _LOCK:
            rows = zip(*split(unconstrained, self.value_shapes), strict=True)
            return np.array([self.logp.interpret(*map(np.asarray, row))[0] for row in rows])

    def evaluate(self, unconstrained: Array) -> Array:
        """Return (n, 1 + k): the log density and the scores. Equal draws are evaluated once."""
        graph, scored = self.gradient
        rows = np.ascontiguousarray(unconstrained)
        keys = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        width = 1 + sum(math.prod(self.value_shapes[k]) for k in scored)
        result = np.full((len(first), width), np.nan)
        with _LOCK:
            function = self.idle.pop() if self.idle else _compiled(graph)
        try:
            with np.errstate(all="ignore"):
                for k in np.flatnonzero(~np.isnan(rows[first]).all(1)).tolist():
                    result[k] = function(rows[first[k]].copy())
        finally:
            self.idle.append(function)
        return result[inverse]

    def __reduce__(self) -> tuple[Any, ...]:
        """Let another process unpack, and so compile, only once."""
        with _LOCK:
            self.packed = self.packed or cloudpickle.dumps(vars(self) | {"idle": []})
        return _unpack_once, (self.packed,)


def _unpack_once(packed: bytes) -> Density:
    with _LOCK:
        return _unpack(packed)


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Density:
    density = Density.__new__(Density)
    vars(density).update(pickle.loads(packed), packed=packed)
    return density


def _compiled(graph: Graph) -> Any:
    function = compile_function(list(graph.inputs), graph.outputs[0], on_unused_input="ignore")
    function.trust_input = True
    return function


def split(table: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    parts = np.split(table, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=1)
    return [part.reshape(len(table), *shape) for part, shape in zip(parts, shapes, strict=True)]
