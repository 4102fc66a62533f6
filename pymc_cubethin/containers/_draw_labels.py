"""The labels by which a draw is known: an index, its chain and draw, or an identifier.

A *key* is one or more columns of labels that tell the draws apart. `_matching_runs.py` uses them
to find the draw that each of a simulator's runs was made at.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ._containers import SAMPLE_DIMS
from ._format import PROVENANCE, WEIGHT
from ._labels import label_texts
from ._trace import DrawLabels, Trace
from .tables._cells import INDEX, SampleColumns, has_default_index, index_columns
from .tables._results import result_labels

NOT_FOUND = -1

Key = list[Hashable]


@dataclass(frozen=True)
class KnownDraws:
    """The n draws that runs may belong to."""

    labels: pd.DataFrame  # (n, ...): the levels of the index first
    n_levels: int
    identity: Array  # (n,): the same number for a draw that was kept twice
    names: Array  # (n,): what to call each in a message
    is_table: bool
    are_kept: bool  # False if they are all the draws

    @classmethod
    def kept(cls, thinned: Any, posterior: xr.Dataset) -> "KnownDraws":
        """Return the draws of a result, which has this posterior."""
        if isinstance(thinned, pd.DataFrame):
            labels = result_labels(thinned)
            n_levels = index_columns(thinned).shape[1]
            # An index that only counts the rows would tell two copies of a draw apart.
            is_counter = has_default_index(thinned) and np.array_equal(labels[INDEX], thinned.index)
            texts = labels.drop(columns=[INDEX] if is_counter else []).astype(str)
            values = [array.values.reshape(len(labels), -1) for array in posterior.values()]
            whole_rows = pd.concat([texts, *map(pd.DataFrame, values)], axis=1)
            return cls._of_table(labels, n_levels, _numbered(whole_rows), are_kept=True)

        weights = posterior[WEIGHT]
        positions = np.arange(weights.size)
        names = [name for name in (*SAMPLE_DIMS, *PROVENANCE) if name in posterior.coords]
        labels = pd.DataFrame(
            {name: posterior[name].broadcast_like(weights).values.ravel() for name in names}
        )
        labels.insert(0, INDEX, labels.get("draw", positions))
        has_sources = set(PROVENANCE) <= set(labels)
        identity = _numbered(labels[list(PROVENANCE)]) if has_sources else positions
        return cls(labels, 1, identity, positions, is_table=False, are_kept=True)

    @classmethod
    def all(cls, trace: Trace, sources: DrawLabels) -> "KnownDraws":
        """Return all the draws of a trace; for a table, in the order of its rows."""
        if trace.table:
            n_levels = index_columns(trace.table.frame).shape[1]
            identity = np.arange(len(trace.table.frame))
            return cls._of_table(trace.table.labels, n_levels, identity, are_kept=False)
        positions = np.arange(trace.size)
        labels = pd.DataFrame({INDEX: positions})
        for names in (SAMPLE_DIMS, PROVENANCE):
            for name, values in zip(names, sources, strict=True):
                labels[name] = values.ravel()
        return cls(labels, 1, positions, row_names(labels[list(SAMPLE_DIMS)]), False, False)

    @classmethod
    def _of_table(
        cls, labels: pd.DataFrame, n_levels: int, identity: Array, are_kept: bool
    ) -> "KnownDraws":
        sample_columns = SampleColumns.of(labels)
        naming = sample_columns.present if sample_columns.draw else labels.columns[:n_levels]
        aliases = {
            alias: labels[name]
            for alias, name in zip(PROVENANCE, sample_columns, strict=True)
            if name is not None
        }
        names = row_names(labels[naming])
        return cls(labels.assign(**aliases), n_levels, identity, names, True, are_kept)

    def copies_of(self, positions: Array) -> tuple[Array, Array]:
        """Return which run serves each draw that has one, and the positions of those draws.

        A draw that was kept twice needs only one run, which then serves for both.
        """
        run_of_draw = np.full(self.identity.max() + 1, NOT_FOUND)
        run_of_draw[self.identity[positions]] = np.arange(len(positions))
        runs = run_of_draw[self.identity]
        runs[positions] = np.arange(len(positions))
        copies = np.flatnonzero(runs != NOT_FOUND)
        return runs[copies], copies

    @cached_property
    def keys(self) -> list[Key]:
        """The sets of columns that tell the draws apart, the most trusted first."""
        sample_columns = SampleColumns.of(self.labels).present
        candidates: list[Key] = [
            [name for name in PROVENANCE if name in self.labels],
            sample_columns,
            list(self.labels.columns[: self.n_levels]),
            *([name] for name in self.labels),
        ]
        n_distinct = len(np.unique(self.identity))
        return [
            key for key in candidates if key and len(self.labels.drop_duplicates(key)) >= n_distinct
        ]


def lookup(asked: pd.DataFrame, known: pd.DataFrame) -> Array:
    """Return the first of the known rows that has the labels of each asked row, or NOT_FOUND."""
    both = {}
    for k, (a, b) in enumerate(zip(asked, known, strict=True)):
        parts = [asked[a], known[b]]
        if all(part.dtype.kind in "iuf" for part in parts):
            both[k] = np.concatenate(parts)
        else:  # a file may have changed their type
            both[k] = np.array(label_texts(parts[0]) + label_texts(parts[1]))
    of_asked, of_known = np.split(_numbered(pd.DataFrame(both)), [len(asked)])
    firsts = np.full(len(asked) + len(known), NOT_FOUND)
    distinct, positions = np.unique(of_known, return_index=True)
    firsts[distinct] = positions
    return firsts[of_asked]


def _numbered(table: pd.DataFrame) -> Array:
    """Return a number (n,) for each row, which equal rows share."""
    columns = [pd.factorize(column)[0] for _, column in table.items()]
    return pd.DataFrame(np.column_stack(columns)).groupby(list(range(len(columns)))).ngroup().values


def row_names(labels: pd.DataFrame) -> Array:
    """Return what to call each row: its one label, or a tuple of several."""
    is_single = labels.shape[1] == 1
    return np.asarray(labels.iloc[:, 0] if is_single else pd.MultiIndex.from_frame(labels))
