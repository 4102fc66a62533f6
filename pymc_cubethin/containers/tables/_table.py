"""A table of draws as chains.

Chain and draw columns say where each row belongs. Without them, the rows are one chain, unless the
index starts again, as after `pd.concat`. An index that repeats only in copies of a row, as after
resampling, does not start again. What seems to be one chain is split if its rows are the walkers of
an ensemble, listed step by step. Shorter chains are padded with NaN.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core._arrays import Array, evenly_spaced
from ...core._warnings import listed
from ...core.diagnostics._interleaving import interleaved_chains
from .._containers import SAMPLE_DIMS
from .._format import PROVENANCE
from .._names import with_text_names
from ._cells import INDEX, SampleColumns, check_columns, label_columns, variables
from ._copies import repeats_are_copies, with_copies_together

PADDING = -1
LANDMARKS = 8  # rows and variables; a shuffle leaves hardly one of them in place


@dataclass(frozen=True)
class Table:
    """The caller's DataFrame, and where each of its rows lies in the chains."""

    frame: pd.DataFrame
    labels: pd.DataFrame  # see `label_columns`
    variables: dict[Hashable, Array]  # each (row, ...)
    positions: Array  # (chain, draw): of each draw in the frame, or PADDING

    @classmethod
    def read(cls, frame: pd.DataFrame, argument: str = "idata") -> "Table":
        check_columns(frame, argument)
        labels = label_columns(frame)
        numbers = variables(frame, labels, argument)
        if not numbers:
            raise ValueError(
                f"{argument} has no column of parameters, only labels and text. It needs a row for "
                "each draw, and a column of numbers for each parameter."
            )
        return cls(frame, labels, numbers, _positions(labels, numbers, argument))

    @property
    def n_padding(self) -> int:
        """How many draws the shorter chains lack."""
        return self.positions.size - len(self.frame)

    @cached_property
    def rows(self) -> Array:
        """For each row of the frame, its row in the chains laid end to end."""
        return np.argsort(self.positions, axis=None)[self.n_padding :]

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The variables over chain and draw."""
        arrays = {name: self.as_chains(values, name) for name, values in self.variables.items()}
        return with_text_names(xr.Dataset(arrays, self._sample_coords()))

    def refuse_labels(self, names: list[Any]) -> None:
        """Raise if any of these names, which should be variables, is that of a label."""
        found = [name for name in names if name in self.labels]
        if found:
            raise ValueError(
                f"{listed(found)} holds text, dates or identifiers, so it is no variable. If it "
                "is a parameter, give it numbers, as with pd.get_dummies, or another name."
            )

    @property
    def landmarks(self) -> dict[str, list[float]]:
        """A few values of a few variables, which show whether the rows are still in their order."""
        in_order = self.positions[self.positions != PADDING]
        positions = in_order[evenly_spaced(len(in_order), LANDMARKS)]
        real = [(name, x) for name, x in self.variables.items() if x.dtype.kind == "f"]
        return {
            str(name): x[positions].T.ravel()[:LANDMARKS].tolist() for name, x in real[:LANDMARKS]
        }

    def without_padding(self) -> xr.Dataset:
        """Return the posterior; as one chain, if its chains differ in length."""
        if not self.n_padding:
            return self.posterior
        in_order = self.positions[self.positions != PADDING]
        labels = pd.DataFrame({INDEX: np.arange(len(in_order))})
        return replace(self, labels=labels, positions=in_order[None]).posterior

    def as_chains(self, values: Array, name: Hashable = None) -> xr.DataArray:
        """Return values (row, ...), which are in the frame's order, over chain and draw."""
        by_chain = values[self.positions]
        if self.n_padding:
            by_chain = by_chain.astype(np.result_type(by_chain, np.float32))
            by_chain[self.positions == PADDING] = np.nan
        further = [f"{name}_dim_{k}" for k in range(values.ndim - 1)]
        return xr.DataArray(by_chain, dims=[*SAMPLE_DIMS, *further], name=name)

    def label_coords(self) -> dict[Hashable, tuple[tuple[str, str], Array]]:
        """Return the index, chain and draw of each row, as coordinates over chain and draw."""
        labels = identifying_labels(self.labels, self.frame.index.nlevels)
        coords = {}
        for name, column in labels.items():
            values = column.to_numpy()[self.positions]
            if self.n_padding:
                values = values.astype(np.int64) if values.dtype.kind == "u" else values
                values[self.positions == PADDING] = "" if values.dtype == object else PADDING
            coords[name] = (SAMPLE_DIMS, values)
        return coords

    def _sample_coords(self) -> dict[str, Array]:
        """Label the chains, and the draws if all chains label theirs alike."""
        chain, draw = SampleColumns.of(self.labels)
        n_chains, length = self.positions.shape
        coords = {"chain": np.arange(n_chains), "draw": np.arange(length)}
        if (
            chain is not None
            and not self.labels[chain].iloc[self.positions[:, 0]].duplicated().any()
        ):
            coords["chain"] = self.labels[chain].to_numpy()[self.positions[:, 0]]
        if draw is not None:
            is_present = self.positions != PADDING
            draws = self.labels[draw].to_numpy()[self.positions]
            longest = draws[is_present.sum(axis=1).argmax()]
            if (draws == longest)[is_present].all() and pd.Index(longest).is_unique:
                coords["draw"] = longest
        return coords


def identifying_labels(labels: pd.DataFrame, n_levels: int) -> pd.DataFrame:
    """Return the index's levels, and the chain and draw under their names in a result."""
    sample_columns = SampleColumns.of(labels)
    names = dict.fromkeys([*labels.columns[:n_levels], *sample_columns.present])
    renamed = dict(zip(sample_columns, PROVENANCE, strict=True))
    return labels[list(names)].rename(columns=renamed)


def _positions(labels: pd.DataFrame, numbers: dict[Hashable, Array], argument: str) -> Array:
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
