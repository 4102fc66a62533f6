"""A recipe that gives the control variates of any chunk of draws.

The matrix of all N x J control variates is never held. A `Basis` holds only what it takes to
compute its rows: which precomputed columns to use, which families to build from which scores (see
`_families.py`), and the scales and matrices that those need, fitted to a pilot sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, is_sorted, segments, zero_if_not_finite
from .._chains import Chunk, Metadata
from .._scaling import location_scale
from ._families import FAMILIES, POLYNOMIAL, PRECONDITIONED, Terms
from ._polynomials import skewed_root

ROWS_PER_COORDINATE = 4  # that half of the pilot needs to fit P alone; burn-in may empty it


class Owners(NamedTuple):
    """Whom to blame if a control variate fails. Each field is (J,)."""

    variables: Array
    kinds: Array  # of the precomputed columns, and "" for the others
    preconditioned: Array  # these mix the scores of all variables


@dataclass(frozen=True)
class Basis:
    """Calling it on a chunk gives its precomputed control variates, and then each family."""

    precomputed: Array  # the columns of Chunk.precomputed to use
    coordinates: Array  # (k,): the columns of Chunk.scores to use
    families: Sequence[str]
    centre: Array  # (d,): of every column of Chunk.draws
    scale: Array  # (d,)
    # P for the first half of the draws, and for the second. Each is fitted to the other half:
    # one fitted to the same draws would bias the control variates by about k / N.
    preconditioners: Array = field(default_factory=lambda: np.empty((2, 0, 0)))
    root: Array = field(default_factory=lambda: np.empty((0, 0)))  # of cov(z), for polynomials

    @classmethod
    def fitted(
        cls, pilot: Chunk, precomputed: Array, coordinates: Array, families: Sequence[str]
    ) -> "Basis":
        """Return the basis with its scales and matrices estimated from a pilot sample."""
        centre, scale = location_scale(pilot.draws)
        basis = cls(precomputed, coordinates, families, centre, np.where(np.isinf(scale), 1, scale))
        with np.errstate(all="ignore"):  # what is not finite is for the test of means to find
            if (
                pilot.ratio is not None
            ):  # a surrogate's coordinates are white, and must not be mixed
                basis = replace(basis, root=np.eye(len(coordinates)))
            elif set(families) & set(POLYNOMIAL):
                terms = basis._terms(pilot, half=0)
                z = zero_if_not_finite(terms.z)
                basis = replace(basis, root=skewed_root(z, terms.s))
            if set(families) & set(PRECONDITIONED):
                other_halves = pilot.second_half, ~pilot.second_half
                matrices = [basis._preconditioner(pilot, rows) for rows in other_halves]
                basis = replace(basis, preconditioners=np.array(matrices))
        return basis

    def __call__(self, chunk: Chunk) -> Array:
        """Return the control variates (n, J), stored by column."""
        h = np.empty((len(chunk.draws), self.size), order="F")
        h[:, : len(self.precomputed)] = chunk.precomputed[:, self.precomputed]
        if not self.families:
            return h
        if not is_sorted(chunk.second_half):
            order = np.argsort(chunk.second_half, kind="stable")
            h[order] = self(chunk[order])
            return h
        for half, rows in segments(chunk.second_half):
            terms = self._terms(chunk[rows], half)
            for name, start, stop in zip(self.families, self.ends[:-1], self.ends[1:], strict=True):
                FAMILIES[name].write(terms, h[rows, start:stop])
        if chunk.ratio is not None:
            h[:, len(self.precomputed) :] *= chunk.ratio
        return h

    @cached_property
    def ends(self) -> Array:
        """The number of columns after the precomputed ones, and after each family."""
        sizes = [FAMILIES[name].size(len(self.coordinates)) for name in self.families]
        return np.cumsum([len(self.precomputed), *sizes])

    @property
    def size(self) -> int:
        """J, the number of control variates."""
        return int(self.ends[-1])

    def up_to(self, columns: Array) -> "Basis":
        """Return the basis without the families that come after all these columns."""
        n_families = np.searchsorted(self.ends, columns.max(initial=-1), side="right")
        return replace(self, families=self.families[:n_families])

    def kinds(self, metadata: Metadata) -> Array:
        """Return the kind (J,) of each precomputed column, and "" for the others."""
        kinds = [metadata.precomputed_kinds[j] for j in self.precomputed]
        return np.array(kinds + [""] * (self.size - len(kinds)), dtype=str)

    def owners(self, metadata: Metadata) -> Owners:
        """Return each column's variable. The families must cycle through the coordinates."""
        variables = [metadata.precomputed_names[j] for j in self.precomputed]
        preconditioned = [False] * len(variables)
        scored = [metadata.score_names[j] for j in self.coordinates]
        for name, size in zip(self.families, np.diff(self.ends), strict=True):
            variables += np.resize(scored, size).tolist()
            preconditioned += [name in PRECONDITIONED] * size
        return Owners(
            np.array(variables, dtype=str), self.kinds(metadata), np.array(preconditioned, bool)
        )

    def standardised(self, chunk: Chunk, columns: Array) -> Array:
        """Return these columns of the draws as z, stored by column."""
        z = _copy_by_column(chunk.draws, columns)
        z -= self.centre[columns]
        z *= 1 / self.scale[columns]
        return z

    def _terms(self, chunk: Chunk, half: int) -> Terms:
        s = _copy_by_column(chunk.scores, self.coordinates)
        s *= self.scale[self.coordinates]
        z = self.standardised(chunk, self.coordinates)
        taper = 1.0 if chunk.taper is None else _copy_by_column(chunk.taper, self.coordinates)
        return Terms(z, s, self.preconditioners[half], self.root, taper)

    def _preconditioner(self, pilot: Chunk, rows: Array) -> Array:
        """Return P (k, k), the least-squares fit of -z on s at the marked rows of the pilot."""
        enough = np.count_nonzero(rows) > ROWS_PER_COORDINATE * len(self.coordinates)
        terms = self._terms(pilot[rows] if enough else pilot, half=0)
        s = terms.s - terms.s.mean(axis=0)
        gram = zero_if_not_finite(s.T @ s)
        cross = zero_if_not_finite(-s.T @ terms.z)
        return np.linalg.lstsq(gram, cross, rcond=None)[0]


def _copy_by_column(x: Array, columns: Array) -> Array:
    """Return a new array of some columns, in Fortran order: NumPy is slow along short rows."""
    if len(columns) == x.shape[1]:
        return np.array(x, order="F")
    return np.asfortranarray(x[:, columns])
