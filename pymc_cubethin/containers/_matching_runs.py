"""Find the draw that each run, a simulator's output at one draw, belongs to.

The first of these rules that applies decides:

1. The runs have a table's own index, row for row. Then they are in its order.
2. Their only label is an index 0, 1, 2... Then they are in order too, if that can mean nothing
   else, and otherwise it is an error.
3. All their labels are found under some key of the draws (see `_draw_labels.py`). We try a key
   whose names they share, and if there is none, their index against each key.
4. The draws are an xarray result, and there is one run for each, under labels of the caller's own.
   Then the runs count as an array, in order.
5. Otherwise the labels that were not found are an error.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core._arrays import Array
from ..core._warnings import counted, listed
from ._draw_labels import NOT_FOUND, Key, KnownDraws, lookup, row_names
from ._format import PROVENANCE
from ._labels import label_texts
from .tables._cells import INDEX, SampleColumns

LAST_NUMBER = re.compile(r"(\d+)\D*$")
MAY_ONLY_COUNT = (
    "The labels of values are those of the first {n} draws, and the runs were taken to be of "
    "those. If the labels only count the runs, give each run the label of its draw, or pass "
    "thinned."
)
OUT_OF_ORDER = (
    "The index of values holds no labels of the kept draws, so its rows were matched by position, "
    "though they seem to be out of order. Index it by source_chain and source_draw, or if the "
    "order is right, pass .to_numpy()."
)


class Match(NamedTuple):
    """Where the runs are among the known draws."""

    positions: Array  # (run,)
    by_source: bool  # whether they were found by the labels that the draws had before thinning


class _Reading(NamedTuple):
    """One way to pair labels: these columns of the runs with those of the draws."""

    of_runs: Key
    of_draws: Key


def match_runs(labels: pd.DataFrame, n_levels: int, known: KnownDraws, notes: list[str]) -> Match:
    """Match runs that have these labels (run, ...). The first `n_levels` are their index."""
    n = len(labels)
    index = list(labels.columns[:n_levels])
    in_order = Match(np.arange(n), by_source=False)
    has_one_for_each = known.are_kept and n == len(known.labels)

    # Rule 1
    if has_one_for_each and _is_same_index(labels[index], known) and _agree(labels, known):
        return in_order

    by_name = list(_readings_by_name(labels, known))
    readings = by_name or list(_readings_of_index(index, known))
    best, positions = _best_reading(readings, labels, known)
    all_found = NOT_FOUND not in positions

    # Rule 2
    only_counts = not by_name and np.array_equal(labels[index], np.arange(n)[:, None])
    if only_counts and known.are_kept:
        _check_positions(labels, known, all_found)
        return in_order

    # Rule 3
    if best and all_found:
        positions = _each_copy_once(positions, labels[best.of_runs], known)
        are_first_draws = positions.max() == n - 1 and n < len(known.labels)
        if are_first_draws and not known.are_kept:
            notes.append(MAY_ONLY_COUNT.format(n=n))
        return Match(positions, known.is_table or PROVENANCE[1] in best.of_draws)

    # Rule 4
    names_draws = PROVENANCE[1] in labels or len(SampleColumns.of(labels).present) == 2
    if has_one_for_each and not known.is_table and not names_draws:
        if not _looks_ordered(labels[index[-1]]):
            notes.append(OUT_OF_ORDER)
        return in_order

    # Rule 5
    if best is None:
        raise ValueError(
            f"The index of values cannot be matched: it has {counted(n_levels, 'level')}, and no "
            "such labels tell the draws apart. Pass one row for each run (see unstack), and if the "
            "draws' index repeats itself, give them chain and draw columns."
        )
    unknown = row_names(labels[best.of_runs])[positions == NOT_FOUND]
    raise ValueError(
        f"values comes from other draws than {'the kept ones' if known.are_kept else 'these'}: "
        f"the labels {listed(unknown)} are unknown. Label each run as its draw is labelled in "
        f"{'thinned' if known.are_kept else 'idata'}."
    )


def _best_reading(
    readings: list[_Reading], labels: pd.DataFrame, known: KnownDraws
) -> tuple[_Reading | None, Array]:
    """Return the first reading that finds the most runs, and their positions (run,) under it."""
    if not readings:
        return None, np.full(len(labels), NOT_FOUND)
    found = [lookup(labels[of_runs], known.labels[of_draws]) for of_runs, of_draws in readings]
    best = int(np.argmin([np.count_nonzero(positions == NOT_FOUND) for positions in found]))
    return readings[best], found[best]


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
    if PROVENANCE[1] in labels:
        raise ValueError(f"values has source_draw, and lacks source_chain. {way_out}")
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


def _each_copy_once(positions: Array, labels: pd.DataFrame, known: KnownDraws) -> Array:
    """Give the k-th run of a draw to its k-th copy. There must not be more runs than copies."""

    def with_occurrence(identity: Array) -> pd.DataFrame:
        return pd.DataFrame({0: identity, 1: pd.Series(identity).groupby(identity).cumcount()})

    copies = lookup(with_occurrence(known.identity[positions]), with_occurrence(known.identity))
    if (copies == NOT_FOUND).any():
        raise ValueError(
            f"values has duplicate labels: {listed(row_names(labels)[copies == NOT_FOUND])}. Keep "
            "one run for each draw."
        )
    return copies


def _looks_ordered(labels: pd.Series) -> bool:
    """Tell whether labels such as 1, 2, 3 or "run 9", "run 10" rise."""
    if labels.dtype.kind == "O":
        numbers = labels.astype(str).str.extract(LAST_NUMBER)[0]
        labels = labels.astype(str) if numbers.hasnans else numbers.astype(float)
    return bool(labels.is_monotonic_increasing)
