"""A model's density, evaluated on tables of draws, with at most one compile per process."""

import functools
import math
import pickle
import threading
import warnings
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
from pymc.pytensorf import compile as compile_function

from ..core._arrays import Array, side_by_side
from ._graphs import Graph, constraining, is_random, log_density, scoring, terms, unconstraining
from ._structure import density_graph, free_parents, steps

Shapes = tuple[tuple[int, ...], ...]

# Neither building a graph nor running it is thread-safe: even separate functions share Ops, which
# may hold state. Evaluation holds Python's own lock anyway, so threads lose nothing by waiting.
_LOCK = threading.RLock()
_CACHE: weakref.WeakKeyDictionary[pm.Model, tuple[Any, "Density"]] = weakref.WeakKeyDictionary()


@contextmanager
def _alone() -> Iterator[None]:
    """Hold the lock, and silence what PyMC says of the model: sampling has said it already."""
    with _LOCK, warnings.catch_warnings(action="ignore"):
        yield


class Density:
    """The graphs of one model. A table has the free variables side by side, in model order."""

    def __init__(self, model: pm.Model, shapes: Shapes) -> None:
        self.shapes = shapes
        self.forward = unconstraining(model)
        self.backward = constraining(model)
        self.logp = log_density(model)
        rough = free_parents(model, steps(density_graph(model)))
        self.rough = [rv in rough for rv in model.free_RVs]  # as the model is written
        self.transformed = [model.rvs_to_transforms.get(rv) is not None for rv in model.free_RVs]
        self.random = is_random(self.logp)
        trial = self.forward.interpret(*(np.ones((1, *shape)) for shape in shapes))
        self.value_shapes = tuple(value.shape[1:] for value in trial)
        self.function: Any = None
        self.packed = b""

    @staticmethod
    def of(model: pm.Model, shapes: Shapes) -> "Density":
        """Return the model's Density, the same one for as long as the model is unchanged.

        `pm.set_data` is no such change: the graphs share the model's data.
        """
        parts = [*terms(model), *model.rvs_to_values.values()]
        parts += model.rvs_to_transforms.values()
        with _alone():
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
        with _alone():
            return scoring(self.logp, self.value_shapes)

    def unconstrain(self, table: Array) -> Array:
        with _LOCK:
            return side_by_side(len(table), *self.forward.interpret(*split(table, self.shapes)))

    def round_trip(self, unconstrained: Array) -> Array:
        """Return where points (n, d) end up once they are stored as draws and read again."""
        with _LOCK:
            stored = self.backward.interpret(*split(unconstrained, self.value_shapes))
        return self.unconstrain(side_by_side(len(unconstrained), *stored))

    def interpret(self, outputs: Sequence[Any], unconstrained: Array) -> list[list[Array]]:
        """Return some nodes of the log density at a few points, uncompiled; [] if that fails."""
        graph = Graph(self.logp.inputs, outputs)
        with _alone(), suppress(Exception):  # not every Op runs uncompiled, and checks raise
            rows = zip(*split(unconstrained, self.value_shapes), strict=True)
            return [graph.interpret(*map(np.asarray, row)) for row in rows]
        return []

    def evaluate(self, unconstrained: Array, probing: bool = False) -> Array:
        """Return (n, 1 + k): the log density and the scores. Equal draws are evaluated once.

        When `probing` points that are not draws, an Op that raises gives NaN.
        """
        graph, scored = self.gradient
        rows = np.ascontiguousarray(unconstrained)
        keys = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        width = 1 + sum(math.prod(self.value_shapes[k]) for k in scored)
        result, excused = np.full((len(first), width), np.nan), Exception if probing else ()
        with _alone(), np.errstate(all="ignore"):
            self.function = self.function or _compiled(graph)
            for k in np.flatnonzero(~np.isnan(rows[first]).all(1)).tolist():
                try:  # noqa: SIM105 (`suppress` would cost as much as a small model)
                    result[k] = self.function(rows[first[k]].copy())
                except excused:
                    pass
        return result[inverse]

    def __reduce__(self) -> tuple[Any, ...]:
        """Let another process unpack, and so compile, only once."""
        with _LOCK:
            self.packed = self.packed or cloudpickle.dumps(vars(self) | {"function": None})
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
