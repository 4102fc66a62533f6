"""Where each row of a table lies in the chains.

Chain and draw columns say where each row belongs. Without them, the rows are one chain, unless the
index starts again, as after `pd.concat`. An index that repeats only in copies of a row, as after
resampling, does not start again. What seems to be one chain is split if its rows are the walkers of
an ensemble, listed step by step.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.diagnostics._interleaving import interleaved_chains
from ._cells import INDEX, SampleColumns
from ._copies import repeats_are_copies, with_copies_together

PADDING = -1  # the position of a draw that a shorter chain lacks


def chain_positions(labels: pd.DataFrame, numbers: dict[Hashable, Array], argument: str) -> Array:
    """Return the position in the table (chain, draw) of each draw."""
    chain, draw = SampleColumns.of(labels)
    times = pd.Series(np.arange(len(labels)))
    if draw is not None:
        times = labels[draw]
    elif INDEX in labels and labels[INDEX].dtype.kind in "iu":  # it remembers the order of sampling
        times = labels[INDEX]

    if chain is None:
        is_one = repeats_are_copies(times.to_frame(), numbers)
        chains = np.zeros(len(times), dtype=int) if is_one else _chains_from_times(times)
    elif labels[chain].hasnans:
        raise ValueError(f"The column {chain!r} of {argument} has empty cells. Fill them in.")
    else:
        chains = pd.factorize(labels[chain].to_numpy(), sort=True)[0]
    if chain is not None and draw is not None and labels.duplicated([chain, draw]).any():
        first = labels.loc[labels.duplicated([chain, draw]), [chain, draw]].iloc[0]
        raise ValueError(
            f"{argument} has several rows with {first.to_dict()}. It needs one row for each draw. "
            "If they come from separate runs, number their chains apart."
        )
    if chain is not None and not repeats_are_copies(times.to_frame(0).assign(c=chains), numbers):
        times = pd.Series(np.arange(len(labels)))  # an index that repeats in a chain is no clock

    order = np.lexsort((times, chains))
    if not chains.any():  # then the one chain may be several
        columns = [x[order] for x in numbers.values() if x.ndim == 1]
        chains[order] = _walkers(columns, times.to_numpy(np.int64)[order])
        order = np.lexsort((times, chains))
    if not chains.any() and draw is None:
        order = with_copies_together(order, numbers)

    lengths = np.bincount(chains)
    positions = np.full((len(lengths), lengths.max()), PADDING)
    is_present = np.arange(lengths.max()) < lengths[:, None]
    positions[is_present] = order
    return positions


def _walkers(columns: list[Array], times: Array) -> Array:
    """Return the chain (row,) of rows that are in the order of their `times`.

    The times show where rows were dropped. If they count something else, the rows' order serves.
    """
    by_time = (times - times[0]) // max(np.gcd.reduce(times - times[0]), 1)
    by_order = np.unique(times, return_inverse=True)[1]
    for places in [by_order] if by_time[-1] == by_order[-1] else [by_time, by_order]:
        n_chains = interleaved_chains(columns, places)
        if n_chains > 1:
            return pd.factorize(places % n_chains, sort=True)[0]
    return np.zeros(len(times), dtype=int)


def _chains_from_times(times: pd.Series) -> Array:
    """Return each row's chain (row,), where only repeated draw numbers show that there are several.

    If the chains are listed one after another, each begins where the number falls back. Otherwise
    the k-th row with a number goes to chain k.
    """
    occurrence = times.groupby(times).cumcount().to_numpy()
    numbers = times.to_numpy()
    n_restarts = np.append(0, np.cumsum(numbers[1:] <= numbers[:-1]))
    return n_restarts if n_restarts.max() == occurrence.max() else occurrence
