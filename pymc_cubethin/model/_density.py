"""A model's density, evaluated on tables of draws, with at most one compile per process."""

import functools
import math
import pickle
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm

from ..core._arrays import Array, side_by_side
from ._graphs import constraining, log_terms, scoring, total, unconstraining
from ._sampled import Sampled
from ._steps import moduli, steps
from ._structure import free_parents
from ._unusable import touched, unusable
from .evaluation._function import LOCK, Function, Shapes, alone, split
from .evaluation._interpreter import Graph

_CACHE: weakref.WeakKeyDictionary[pm.Model, tuple[Any, Any, "Density"]]
_CACHE = weakref.WeakKeyDictionary()


class Density:
    """The graphs of one model. A table has the free variables side by side, in model order."""

    def __init__(self, view: Sampled, shapes: Shapes) -> None:
        self.shapes = shapes
        self.forward, self.backward = unconstraining(view), constraining(view)
        graph, terms = log_terms(view)
        densities = dict(zip(terms, graph.outputs, strict=True))
        bad = unusable(view, densities, list(graph.inputs))
        # The numbers of the variables that have no conditional density, each with the reason.
        self.barred = {view.free.index(rv): bad[t] for t in bad for rv in touched(view, t)}
        # Whether the sampler had just this density. It may have drawn more than it stored.
        self.whole = not bad and len(view.free) == len(view.model.free_RVs)
        self.usable = not bad  # in every term
        self.terms = {term.name: densities[term] for term in terms if term not in bad}
        self.logp = total(graph.inputs, list(self.terms.values()))
        rough = free_parents(view.model, [*steps(view.graph), *moduli(view.graph)])
        self.rough = [rv in rough for rv in view.free]  # as the model is written
        self.transformed = [view.model.rvs_to_transforms.get(rv) is not None for rv in view.free]
        trial = self.forward.interpret(*(np.ones((1, *shape)) for shape in shapes))
        self.value_shapes = tuple(value.shape[1:] for value in trial)
        self.packed = b""

    @staticmethod
    def of(view: Sampled, shapes: Shapes) -> "Density":
        """Return the view's Density, the same one for as long as the view is the same.

        The graphs share the model's data, other than what the view restores.
        """
        model = view.model
        parts = [*view.terms, *model.rvs_to_values.values(), *model.rvs_to_transforms.values()]
        parts += view.data
        data = shapes, [(a.shape, a.tobytes()) for a in view.data.values()]
        with alone():
            known, known_data, density = _CACHE.get(model, ((), None, None))
            same = len(known) == len(parts) and all(map(lambda a, b: a is b, known, parts))
            if density is None or not same or known_data != data:
                density = Density(view, shapes)
                _CACHE[model] = parts, data, density
            density.packed = b""  # its data may have changed
            return density

    @functools.cached_property
    def gradient(self) -> tuple[Function, list[int]]:
        """The function for the score, and the numbers of the variables that have one."""
        with alone():
            graph, scored = scoring(self.logp, self.barred)
        return Function(graph, self.value_shapes), scored

    def unconstrain(self, table: Array) -> Array:
        with LOCK:
            return side_by_side(len(table), *self.forward.interpret(*split(table, self.shapes)))

    def round_trip(self, unconstrained: Array) -> Array:
        """Return where points (n, d) end up once they are stored as draws and read again."""
        with LOCK:
            stored = self.backward.interpret(*split(unconstrained, self.value_shapes))
        return self.unconstrain(side_by_side(len(unconstrained), *stored))

    def interpret(self, outputs: Sequence[Any], unconstrained: Array) -> list[list[Array]]:
        """Return some nodes of the log density at a few points, uncompiled; [] if that fails."""
        graph = Graph(self.logp.inputs, outputs)
        with alone(), suppress(Exception):  # not every Op runs uncompiled, and checks raise
            rows = zip(*split(unconstrained, self.value_shapes), strict=True)
            return [graph.interpret(*map(np.asarray, row)) for row in rows]
        return []

    def evaluate(self, unconstrained: Array, draws: int, probing: bool = False) -> Array:
        """Return (n, 1 + k): the log density and the scores, for a run of this many `draws`.

        Equal rows are evaluated once. When `probing` other points, an Op that raises gives NaN.
        """
        function, scored = self.gradient
        rows = np.ascontiguousarray(unconstrained)
        keys = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        width = 1 + sum(math.prod(self.value_shapes[k]) for k in scored)
        return function(rows[first], width, draws, probing)[inverse]

    def __reduce__(self) -> tuple[Any, ...]:
        """Let another process unpack, and so compile, only once."""
        with LOCK:
            self.packed = self.packed or cloudpickle.dumps(vars(self))
        return _unpack_once, (self.packed,)


def _unpack_once(packed: bytes) -> Density:
    with LOCK:
        return _unpack(packed)


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Density:
    density = Density.__new__(Density)
    vars(density).update(pickle.loads(packed), packed=packed)
    return density
