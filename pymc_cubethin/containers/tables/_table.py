"""A table of draws as chains. Shorter chains are padded with NaN."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core._arrays import Array, evenly_spaced
from ...core._warnings import listed
from .._containers import SAMPLE_DIMS
from .._format import PROVENANCE
from .._names import with_text_names
from ._cells import INDEX, SampleColumns, check_columns, label_columns, variables
from ._positions import PADDING, chain_positions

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
        return cls(frame, labels, numbers, chain_positions(labels, numbers, argument))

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
