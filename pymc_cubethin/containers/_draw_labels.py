"""Find the draw that each run belongs to, by its labels.

A *key* is one or more columns of labels that tell the draws apart. We take the first key that the
runs have too: the chain and draw, an index or identifier of the same name, and then the runs' index
as it is. Only an index that cannot be one of labels is read as positions.
"""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ..core._warnings import counted, listed
from ._containers import SAMPLE_DIMS
from ._format import PROVENANCE, WEIGHT
from ._labels import label_texts
from ._trace import DrawLabels, Trace
from .tables._cells import INDEX, SampleColumns, has_default_index, index_columns
from .tables._results import result_labels

NOT_FOUND = -1
LAST_NUMBER = re.compile(r"(\d+)\D*$")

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
            telling = labels.drop(columns=[INDEX] if is_counter else []).astype(str)
            for name, array in posterior.data_vars.items():
                telling[name] = array.values.reshape(len(labels), -1)[:, 0]
            return cls._of_table(labels, n_levels, _numbered(telling), are_kept=True)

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
        return cls(labels, 1, positions, _names(labels[list(SAMPLE_DIMS)]), False, False)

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
        names = _names(labels[naming])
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


class Match(NamedTuple):
    """Where the runs are among the known draws."""

    positions: Array  # (run,)
    by_source: bool  # whether labels from before the thinning said so


class _Reading(NamedTuple):
    """One way to pair labels: these columns of the runs with those of the draws."""

    of_runs: Key
    of_draws: Key


def match_runs(labels: pd.DataFrame, n_levels: int, known: KnownDraws, notes: list[str]) -> Match:
    """Match runs that have these labels (run, ...), the levels of their index first."""
    index = list(labels.columns[:n_levels])
    counts_rows = n_levels == 1 and np.array_equal(labels[index[0]], np.arange(len(labels)))
    has_all = known.are_kept and len(labels) == len(known.labels)
    named = list(_readings_by_name(labels, known))
    readings = named or list(_readings_of_index(index, known))
    found = [lookup(labels[of_runs], known.labels[of_draws]) for of_runs, of_draws in readings]
    n_found = [int((positions != NOT_FOUND).sum()) for positions in found]
    is_labelled = len(labels) in n_found

    in_order = Match(np.arange(len(labels)), by_source=False)
    if has_all and _is_same_index(labels[index], known) and _agree(labels, known):
        return in_order
    if counts_rows and not named and known.are_kept:
        _check_positions(labels, known, is_labelled)
        return in_order
    if is_labelled:
        best = n_found.index(len(labels))
        positions = _each_copy_once(found[best], labels[readings[best].of_runs], known)
        if not known.are_kept and positions.max() == len(labels) - 1 < len(known.labels) - 1:
            notes.append(
                f"The labels of values are those of the first {len(labels)} draws, and the runs "
                "were taken to be of those. If the labels only count the runs, give each run the "
                "label of its draw, or pass thinned."
            )
        return Match(positions, known.is_table or PROVENANCE[1] in readings[best].of_draws)

    # Beside a posterior, a table whose index means nothing to us is an array.
    if has_all and not known.is_table and all(len(reading.of_runs) == 1 for reading in named):
        if not _looks_ordered(labels[index[-1]]):
            notes.append(
                "The index of values holds no labels of the kept draws, so its rows were matched "
                "by position, though they seem to be out of order. Index it by source_chain and "
                "source_draw, or if the order is right, pass .to_numpy()."
            )
        return in_order
    shown = readings[int(np.argmax(n_found))].of_runs if readings else index
    is_unknown = found[int(np.argmax(n_found))] == NOT_FOUND if readings else slice(None)
    raise ValueError(
        f"values comes from other draws than {'the kept ones' if known.are_kept else 'these'}: "
        f"the labels {listed(_names(labels[shown])[is_unknown])} are unknown. Label each run as "
        f"its draw is labelled in {'thinned' if known.are_kept else 'idata'}."
    )


def _readings_by_name(labels: pd.DataFrame, known: KnownDraws) -> Iterator[_Reading]:
    """Yield the first key that the runs have under the same names."""
    shared = [key for key in known.keys if set(key) <= set(labels) and key != [INDEX]]
    yield from (_Reading(key, key) for key in shared[:1])
    # The chain and draw may be those of a result, or of the trace that it came from.
    pair = SampleColumns.of(labels)
    if pair.draw is not None and PROVENANCE[1] not in labels:
        for key in known.keys:
            if key[-1] == PROVENANCE[1] and len(key) <= len(pair.present):
                yield _Reading(pair.present[-len(key) :], key)


def _readings_of_index(index: Key, known: KnownDraws) -> Iterator[_Reading]:
    """Yield the keys that the runs' index could be, whatever its name."""
    own_index = list(known.labels.columns[: known.n_levels])
    for key in sorted(known.keys, key=lambda key: key != own_index):
        is_meant = known.is_table or key == own_index or len(key) > 1
        if len(key) == len(index) and is_meant:
            yield _Reading(index, key)


def _is_same_index(index: pd.DataFrame, known: KnownDraws) -> bool:
    """Tell whether the runs have the draws' own index, row for row. It may then repeat labels."""
    own = known.labels.iloc[:, : known.n_levels]
    return list(index) == list(own) and np.array_equal(index, own) and known.is_table


def _agree(labels: pd.DataFrame, known: KnownDraws) -> bool:
    """Tell whether the labels that both have are the same, row for row."""
    shared = {name for key in known.keys for name in key} & set(labels) - {INDEX}
    return all(label_texts(labels[name]) == label_texts(known.labels[name]) for name in shared)


def _check_positions(labels: pd.DataFrame, known: KnownDraws, is_labelled: bool) -> None:
    """Raise unless the index 0, 1, 2... of the runs can only mean their positions."""
    way_out = (
        "Give it the index of its draws, as with index=thinned.index."
        if known.is_table
        else "Index it by source_chain and source_draw."
    )
    if len(labels) != len(known.labels):
        raise ValueError(
            f"values must have one entry for each of the {len(known.labels)} kept draws, or say "
            f"which draws its {counted(len(labels), 'row')} belong to. {way_out}"
        )
    if known.is_table and is_labelled and not _is_same_index(labels.iloc[:, :1], known):
        raise ValueError(
            "The index of values is 0, 1, 2..., which could be positions among the kept draws, or "
            f"their labels, and those differ. {way_out}"
        )
    if known.is_table and not _agree(labels, known):
        raise ValueError(f"The labels in values do not tell which draw each run is of. {way_out}")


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


def _each_copy_once(positions: Array, labels: pd.DataFrame, known: KnownDraws) -> Array:
    """Give the k-th run of a draw to its k-th copy. There must not be more runs than copies."""

    def with_occurrence(identity: Array) -> pd.DataFrame:
        return pd.DataFrame({0: identity, 1: pd.Series(identity).groupby(identity).cumcount()})

    copies = lookup(with_occurrence(known.identity[positions]), with_occurrence(known.identity))
    if (copies == NOT_FOUND).any():
        raise ValueError(
            f"values has duplicate labels: {listed(_names(labels)[copies == NOT_FOUND])}. Keep "
            "one run for each draw."
        )
    return copies


def _numbered(table: pd.DataFrame) -> Array:
    """Return a number (n,) for each row, which equal rows share."""
    columns = [pd.factorize(column)[0] for _, column in table.items()]
    return pd.DataFrame(np.column_stack(columns)).groupby(list(range(len(columns)))).ngroup().values


def _names(labels: pd.DataFrame) -> Array:
    """Return what to call each row: its one label, or a tuple of several."""
    is_single = labels.shape[1] == 1
    return np.asarray(labels.iloc[:, 0] if is_single else pd.MultiIndex.from_frame(labels))


def _looks_ordered(labels: pd.Series) -> bool:
    """Tell whether labels such as 1, 2, 3 or "run 9", "run 10" rise."""
    if labels.dtype.kind == "O":
        numbers = labels.astype(str).str.extract(LAST_NUMBER)[0]
        labels = labels.astype(str) if numbers.hasnans else numbers.astype(float)
    return bool(labels.is_monotonic_increasing)
