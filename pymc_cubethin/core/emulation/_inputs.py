"""The draws as the inputs of a regression.

A simulator may be simpler in a positive parameter, or in its logarithm. We cannot know which, so
the regression is tried in two *input spaces*: with the logarithms, and without.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._scaling import LocationScale, PrincipalAxes, clip_to_finite, location_scale, soft_clip
from .._transforms import IDENTITY, Transforms

FAR = 8.0  # in sd; a linear fit extrapolates well, so only wild draws are drawn in


@dataclass(frozen=True)
class InputSpace:
    """Calling it on draws (n, d) gives standardised inputs (n, d)."""

    transforms: Transforms
    scaling: LocationScale

    def __call__(self, draws: Array) -> Array:
        transformed = clip_to_finite(self.transforms.forward(draws))
        return soft_clip(self.scaling.standardise(transformed), FAR)


def input_spaces(pilot: Array) -> list[InputSpace]:
    """Return the two spaces for draws like the pilot (n, d); or one, if no input keeps its sign."""
    logged = Transforms.log_where_signed(pilot)
    choices = [Transforms.identity(pilot.shape[1])]
    if (logged.kinds != IDENTITY).any():
        choices.insert(0, logged)
    return [InputSpace(choice, location_scale(choice.forward(pilot))) for choice in choices]


def leading_components(z: Array, most: int) -> Array:
    """Return the map (d, r) from inputs z (n, d) to at most `most` principal components of sd 1."""
    return PrincipalAxes.of(np.cov(z.T)).whitening[:, -most:]
