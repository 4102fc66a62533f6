"""A model's transforms, log density and score, evaluated on tables of draws.

A table has a row for each of n draws, with the free variables flattened and side by side in the
model's order. Variables are referred to by their position in that order. A table of constrained
draws has c columns, and one of unconstrained draws has d; they differ for a simplex, for example.

`_graphs.py` builds the graphs and `evaluation/` runs them. A `Density` is kept for as long as its
model is unchanged, so that a process builds and compiles them only once.
"""

import functools
import math
import pickle
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pymc as pm

from ..core._arrays import Array, side_by_side
from ..core._threads import callers_threads
from ._graphs import constraining_graph, log_densities, score_graph, summed, unconstraining_graph
from ._sampled import Sampled
from ._unusable import affected_variables, unusable_terms
from .evaluation._function import LOCK, Function, Shapes, locked_and_quiet, split, split_row
from .evaluation._interpreter import Graph
from .validity._steps import enters_written_step

UNPICKLED_DENSITIES = 2  # that a worker process keeps; each may hold a model's data


class Gradient(NamedTuple):
    """The function that gives the log density and the scores."""

    function: Function
    scored: list[int]  # the variables that have a score


class Density:
    """The graphs of one view of a model. It holds no PyMC model, and can go to other processes."""

    def __init__(self, view: Sampled, shapes: Shapes) -> None:
        """Build the graphs, given the shape of one constrained draw of each free variable."""
        self._unconstraining = unconstraining_graph(view)
        self._constraining = constraining_graph(view)
        self.shapes = shapes
        trial = self._unconstraining.interpret(*(np.ones((1, *shape)) for shape in shapes))
        self.unconstrained_shapes = tuple(array.shape[1:] for array in trial)

        densities = log_densities(view)
        unusable = unusable_terms(view, densities)
        # The log density of each usable term by name, not summed, and the graph of their sum.
        self.terms = {
            term.name: density
            for term, density in densities.by_term.items()
            if term not in unusable
        }
        self.logp = summed(densities.inputs, list(self.terms.values()))
        self.all_terms_usable = not unusable
        # The variables that enter an unusable term, each with the reason.
        self.unusable_variables = affected_variables(view, unusable)

        # For each variable, what `validity/` needs to know of the model as it is written.
        self.enters_written_step = enters_written_step(view)
        self.is_transformed = [view.model.rvs_to_transforms.get(rv) is not None for rv in view.free]

        self._pickled = b""

    @staticmethod
    def of(view: Sampled, shapes: Shapes) -> "Density":
        """Return the Density of a view: the same object as last time, if the view is the same.

        The graphs read the model's shared data, so `pm.set_data` alone needs no new Density.
        """
        key = CacheKey.of(view, shapes)
        with locked_and_quiet():
            cached_key, density = _CACHE.get(view.model, (None, None))
            if density is None or not key.matches(cached_key):
                density = Density(view, shapes)
                _CACHE[view.model] = key, density
            density._pickled = b""  # a pickle holds a copy of the data, which may have changed
            return density

    @functools.cached_property
    def gradient(self) -> Gradient:
        """It is built on first use, as the sampler may have stored the scores."""
        with locked_and_quiet():
            graph, scored = score_graph(self.logp, excluded=self.unusable_variables)
        return Gradient(Function(graph, self.unconstrained_shapes), scored)

    def unconstrain(self, constrained: Array) -> Array:
        """Return constrained draws (n, c) in the unconstrained space (n, d)."""
        with LOCK:
            blocks = self._unconstraining.interpret(*split(constrained, self.shapes))
        return side_by_side(len(constrained), *blocks)

    def constrain(self, unconstrained: Array) -> Array:
        """Return unconstrained draws (n, d) in the constrained space (n, c)."""
        with LOCK:
            blocks = self._constraining.interpret(*split(unconstrained, self.unconstrained_shapes))
        return side_by_side(len(unconstrained), *blocks)

    def evaluate(self, unconstrained: Array, n_draws: int, probing: bool = False) -> Array:
        """Return (n, 1 + s): the log density at points (n, d), and their s scores.

        `n_draws` is the size of the whole posterior, which decides whether compiling pays. When
        `probing` points that are not draws, NaN is an answer, and an Op that raises gives NaN too.
        """
        function, scored = self.gradient
        n_scores = sum(math.prod(self.unconstrained_shapes[k]) for k in scored)
        distinct, inverse = _distinct_rows(unconstrained)  # a rejected proposal repeats a draw
        results = function(
            distinct, 1 + n_scores, n_draws, errors_as_nan=probing, recompute_nan=not probing
        )
        return results[inverse]

    def interpret(self, variables: Sequence[Any], points: Array) -> list[list[Array]]:
        """Evaluate some variables of the graph `logp` at a few unconstrained points (n, d).

        Return a list of their values for each point, or [] if that fails. Nothing is compiled.
        """
        graph = Graph(self.logp.inputs, variables)
        with locked_and_quiet(), callers_threads():
            try:
                return [graph.interpret(*split_row(x, self.unconstrained_shapes)) for x in points]
            except Exception:  # not every Op runs uncompiled, and PyMC's checks raise
                return []

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as one string of bytes, by which a worker knows a Density that it has already."""
        with LOCK:
            if not self._pickled:
                self._pickled = cloudpickle.dumps(vars(self))
        return _unpickle_under_lock, (self._pickled,)


class CacheKey(NamedTuple):
    """All that a Density is built from."""

    objects: list[Any]  # the terms, value variables, transforms and holders of restored data
    values: list[Any]  # the shapes of the variables, and the restored data

    @classmethod
    def of(cls, view: Sampled, shapes: Shapes) -> "CacheKey":
        objects = [
            *view.terms,
            *view.model.rvs_to_values.values(),
            *view.model.rvs_to_transforms.values(),
            *view.restored_data,
        ]
        data = [(array.shape, array.tobytes()) for array in view.restored_data.values()]
        return cls(objects, [shapes, *data])

    def matches(self, other: "CacheKey | None") -> bool:
        """Tell whether another key has the very same objects, and equal values."""
        if other is None or self.values != other.values:
            return False
        return list(map(id, self.objects)) == list(map(id, other.objects))


# The latest Density of each model. It is dropped with the model.
_CACHE: weakref.WeakKeyDictionary[pm.Model, tuple[CacheKey, Density]] = weakref.WeakKeyDictionary()


def _distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return the distinct rows of a table (n, d), and for each row its position (n,) among them."""
    table = np.ascontiguousarray(table)
    rows_as_bytes = table.view(f"V{table.shape[1] * table.itemsize}").ravel()
    _, first, inverse = np.unique(rows_as_bytes, return_index=True, return_inverse=True)
    return table[first], inverse


def _unpickle_under_lock(pickled: bytes) -> Density:
    """Hold the lock around the cache, or two threads could each unpickle a copy."""
    with LOCK:
        return _unpickle(pickled)


@functools.lru_cache(maxsize=UNPICKLED_DENSITIES)
def _unpickle(pickled: bytes) -> Density:
    density = Density.__new__(Density)
    vars(density).update(pickle.loads(pickled), _pickled=pickled)
    return density
