"""The draws as the inputs of a regression.

A simulator may be simpler in a positive parameter, or in its logarithm, and a parameter may be so
skewed that neither serves. We cannot know which, so the regression is tried in several *input
spaces*: with the logarithms, without them, and on normal scores.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._arrays import Array, usable_columns
from .._scaling import LocationScale, PrincipalAxes, clip_to_finite, location_scale, soft_clip
from .._transforms import IDENTITY, Transforms

FAR = 8.0  # in sd; a linear fit extrapolates well, so only wild draws are drawn in
TAME = 5.0  # in sd; a few thousand normal draws stay well within it
COPY = 1 - 1e-9  # the correlation of two columns that differ by a unit, and by rounding
KNOT_SCORES = np.linspace(-3, 3, 13)  # few, so that the map is smooth; it is straight between them

InputSpace = Callable[[Array], Array]  # from draws (n, d) to standardised inputs (n, d)


@dataclass(frozen=True)
class Standardised:
    """The space of the transformed draws."""

    transforms: Transforms
    scaling: LocationScale

    def __call__(self, draws: Array) -> Array:
        transformed = clip_to_finite(self.transforms.forward(draws))
        return soft_clip(self.scaling.standardise(transformed), FAR)


@dataclass(frozen=True)
class NormalScores:
    """The space in which each input has a standard normal distribution, ties apart."""

    knots: list[tuple[Array, Array]]  # for each input, some of its values and their scores

    @classmethod
    def of(cls, pilot: Array) -> "NormalScores":
        n = len(pilot)
        scores = ndtri((np.arange(n) + 0.5) / n)
        ranks = np.r_[0, np.searchsorted(scores, KNOT_SCORES).clip(max=n - 1), n - 1]
        knots = []
        for column in np.sort(pilot.T):
            values = np.unique(column[ranks])
            below, up_to = (np.searchsorted(column, values, side) for side in ("left", "right"))
            knots.append((values, ndtri((below + up_to) / (2 * n))))
        return cls(knots)

    def __call__(self, draws: Array) -> Array:
        columns = zip(clip_to_finite(draws).T, self.knots, strict=True)
        return np.column_stack([np.interp(column, *knots) for column, knots in columns])


def input_spaces(pilot: Array) -> list[InputSpace]:
    """Return the spaces for draws like the pilot (n, d). The normal scores are last."""
    logged = Transforms.log_where_signed(pilot)
    # An input that comes close to zero has logarithms far beyond any run's, and a fit runs away.
    is_tame = _farthest(logged.forward(pilot)) <= np.maximum(_farthest(pilot), TAME)
    logged = replace(logged, kinds=np.where(is_tame, logged.kinds, IDENTITY))
    choices = [Transforms.identity(pilot.shape[1])]
    if (logged.kinds != IDENTITY).any():
        choices.insert(0, logged)
    spaces = [Standardised(choice, location_scale(choice.forward(pilot))) for choice in choices]
    return [*spaces, NormalScores.of(pilot)]


def _farthest(x: Array) -> Array:
    """Return how far each column of x (n, d) strays from its mean, in sd."""
    return np.abs(x - x.mean(axis=0)).max(axis=0) / x.std(axis=0)


def distinct_inputs(pilot: Array) -> Array:
    """Mark the columns (d,) of the pilot that are finite, vary, and copy no earlier one."""
    distinct = usable_columns(pilot)
    columns = np.flatnonzero(distinct)
    if len(columns) > 1:
        # Clipping keeps one wild draw from making two columns look alike.
        z = soft_clip(location_scale(pilot[:, columns]).standardise(pilot[:, columns]))
        is_copy = np.tril(np.abs(np.corrcoef(z.T)) > COPY, -1).any(axis=1)
        distinct[columns[is_copy]] = False
    return distinct


def leading_components(z: Array, most: int) -> Array:
    """Return the map (d, r) from inputs z (n, d) to at most `most` principal components of sd 1."""
    return PrincipalAxes.of(np.cov(z.T)).whitening[:, -most:]
