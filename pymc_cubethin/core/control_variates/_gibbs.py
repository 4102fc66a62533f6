"""Control variates from the whole conditional distribution of a discrete variable.

For each element, 1{x = v} - P(x = v | rest) has mean zero, and keeps it when multiplied by any
function of the rest. All the columns here are sums of such terms.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, evenly_spaced, location_scale, squeezed, standardise
from .._chains import DERIVED, POOLED, PRODUCTS
from ._switches import COLUMNS, Switches

MOVES = 40  # an element that changes less often has not shown what its control variate averages to
RARE = 0.02  # nor has the indicator of an event less likely than this
POOLED_COORDINATES = 32
CUTS = (0.15, 0.5, 0.85)
LEAST_LOG = -12.0  # rarer values hardly occur, and their logarithm would rule a regression
ROUNDING = 1e-9  # where nothing varies, a column must be zero, or it passes for a signal
FAR = 4.0  # in sd


@dataclass(frozen=True)
class Gibbs:
    """A recipe: draws x (n, e), probabilities (n, e, K) and continuous draws (n, d) -> columns."""

    values: Array  # (e, K)
    centre: Array  # (d,)
    scale: Array
    pooled: Array  # the coordinates that have a pooled column
    slopes: Array  # (e K, pooled)
    elements: Array  # those that have a column of their own
    extended: Array  # those that have more
    shapes: Array  # (extended, K, m): further functions of the value
    partners: Array  # (extended,): the coordinate that each is multiplied by, or nothing
    switches: Switches

    @classmethod
    def fitted(
        cls,
        values: Array,
        x: Array,
        probabilities: Array,
        draws: Array,
        scored: Array,
        moves: Array,
        room: int,
    ) -> "Gibbs":
        """Fit to a pilot sample, within `room` columns.

        `scored` (d,) marks the coordinates with valid scores. `moves` (e,) counts changes.
        """
        (n, e, _), d = probabilities.shape, draws.shape[1]
        centre, scale = location_scale(draws)
        z = squeezed(standardise(draws, centre, scale), FAR)
        z -= z.mean(0)
        moving = np.flatnonzero(moves >= MOVES)
        elements = np.sort(moving[np.argsort(-moves[moving], kind="stable")[: room // 2]])

        # Summed with these slopes, the terms are what the variable's noise adds to each score.
        logs = np.log(probabilities.clip(np.exp(LEAST_LOG)))
        pooled = evenly_spaced(d, min(POOLED_COORDINATES, room // 8) * bool(len(moving)))
        slopes = np.linalg.lstsq(z[:, pooled], logs.reshape(n, -1), rcond=1e-6)[0].T
        slopes[np.abs(slopes) < ROUNDING] = 0
        if values.size - e <= len(pooled):  # their own columns span those sums
            pooled, slopes = pooled[:0], slopes[:, :0]

        means = (probabilities * values).sum(2)
        shapes = _shapes(values, probabilities.mean(0))
        each = shapes.shape[2] + (2 + COLUMNS * (values.shape[1] == 2)) * bool(d)
        spare = (room - len(elements) - 2 * len(pooled)) // max(each, 1)
        extended = elements[np.sort(np.argsort(-moves[elements], kind="stable")[: max(spare, 0)])]
        partners = _partners(means[:, extended], z)
        own = extended, shapes[extended], partners
        able = np.flatnonzero(scored[partners] & (values.shape[1] == 2))
        switches = Switches.fitted(x, draws, extended[able], partners[able])
        return cls(values, centre, scale, pooled, slopes, elements, *own, switches)

    @property
    def kinds(self) -> list[str]:
        further = len(self.extended) * self.shapes.shape[2] + 2 * len(self.partners)
        further += COLUMNS * len(self.switches.elements)
        counts = 2 * len(self.pooled), len(self.elements), further
        return np.repeat([POOLED, DERIVED, PRODUCTS], counts).tolist()

    def __call__(self, x: Array, probabilities: Array, draws: Array, scores: Array) -> Array:
        z = squeezed(standardise(draws, self.centre, self.scale), FAR)
        surprise = (x[..., None] == self.values) - probabilities
        pooled = surprise.reshape(len(x), -1) @ self.slopes
        residuals = np.einsum("nek,ek->ne", surprise, self.values - self.values[:, :1])
        shapes = np.einsum("nek,ekm->nem", surprise[:, self.extended], self.shapes)
        own, partner = residuals[:, self.extended], z[:, self.partners]
        columns = [pooled, pooled * z[:, self.pooled], residuals[:, self.elements]]
        columns += [shapes.reshape(len(x), -1), self.switches(x, draws, scores)]
        return np.hstack(columns + ([own * partner, own * partner**2] if partner.size else []))


def _shapes(values: Array, marginal: Array) -> Array:
    """Return (e, K, m): functions of the value that carry its variance and quantiles."""
    count = values.shape[1]
    if count <= 1 + len(CUTS):  # with the value itself, these span every function
        common = (marginal > RARE) & (marginal < 1 - RARE)
        return np.eye(count)[:, 2:] * common[:, None, 2:]
    centred = values - (marginal * values).sum(1, keepdims=True)
    before = marginal.cumsum(1) - marginal / 2
    below = np.stack([before <= cut for cut in CUTS], axis=-1)
    mass = np.einsum("ek,ekm->em", marginal, below)[:, None]
    return np.dstack([centred**2, below & (mass > RARE) & (mass < 1 - RARE)])


def _partners(means: Array, z: Array) -> Array:
    """Return the coordinate that each element's conditional mean follows most closely."""
    if not z.shape[1]:
        return np.arange(0)
    means = means - means.mean(0)
    centred = (f - f.mean(0) for f in (z, np.abs(z - np.median(z, axis=0))))
    return np.sum([(means.T @ f) ** 2 / ((f * f).sum(0) + 1e-9) for f in centred], 0).argmax(1)
