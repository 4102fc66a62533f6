"""Rows that are copies of one another, as after resampling.

Copies are no new draws. Side by side they show as autocorrelation, and the error bars allow for
them. Shuffled, as dynesty's `resample_equal` leaves them, they would pass for independent.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...core._arrays import Array

# A column shows copies if it has this many distinct values, and this many times more would fit
# between them. Then rounding seldom makes two draws equal.
FINE = 100


def repeats_are_copies(keys: pd.DataFrame, numbers: dict[Hashable, Array]) -> bool:
    """Tell whether rows with the same keys always have the same numbers too."""
    is_repeat = keys.duplicated().to_numpy()
    if not is_repeat.any():
        return True
    table = _leading_elements(numbers)
    table["key"] = keys.groupby(list(keys)).ngroup().to_numpy()
    return bool(table.duplicated()[is_repeat].all())


def with_copies_together(order: Array, numbers: dict[Hashable, Array]) -> Array:
    """Return the `order` (row,) of one chain, with the copies of each row moved to one of them.

    That one is picked at random. Were it the first, rows with many copies would lead the chain.
    """
    table = _leading_elements(numbers).iloc[order]
    fine = next((column for _, column in table.items() if _is_fine(column.to_numpy())), None)
    if fine is None or fine.is_unique:
        return order
    copy_of = table.groupby(list(table), dropna=False, sort=False).ngroup().to_numpy()
    shuffled = np.random.default_rng(0).permutation(len(order))
    _, picked = np.unique(copy_of[shuffled], return_index=True)
    return order[np.argsort(shuffled[picked][copy_of], kind="stable")]


def _leading_elements(numbers: dict[Hashable, Array]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(x.reshape(len(x), -1)[:, 0] for x in numbers.values())))


def _is_fine(x: Array) -> bool:
    if x.dtype.kind != "f":
        return False
    gaps = np.diff(np.unique(x[np.isfinite(x)]))
    return bool(len(gaps) >= FINE and FINE * gaps.min() < np.median(gaps))
