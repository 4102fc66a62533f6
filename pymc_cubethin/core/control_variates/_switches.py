"""Score control variates for each state of a switch, such as a spike-and-slab indicator.

A *switch* is a two-valued element that changes the scale or the place of a continuous coordinate.
Stein's identity, E[g(u) s + g'(u)] = 0, holds within each of its states on its own. Let u be the
coordinate standardised in the state where it is narrower, and s the score with respect to u.

- In the narrow state we take g = 1 and g = u.
- In the wide state we take two smooth steps and a bump. They vary at the narrow scale, which is
  where the chance of switching varies, and which no family of `_families.py` resolves.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, zero_if_not_finite

COLUMNS_PER_SWITCH = 5  # the two functions of the narrow state, and the three of the wide one
STEP_WIDTHS = (1, 4)  # the c in g = u / sqrt(c + u²): steps one and two narrow sd wide
BUMP_WIDTH = 2  # the c in g = 1 / (c + u²), which lies between them
FEWEST_DRAWS = 10  # of the pilot in each state, to estimate an sd
# An element is a switch if its states differ by more than chance would give in the pilot:
NARROWER = 0.7  # in the ratio of their sds,
APART = 0.5  # or in their means, by this many of the larger sd.


@dataclass(frozen=True)
class Switches:
    """A recipe for the control variates of some switches. Each field has an entry for each."""

    elements: Array
    coordinates: Array  # the one that each element switches
    narrow_value: Array  # of the element
    centre: Array  # of the coordinate in the narrow state
    scale: Array

    @classmethod
    def fitted(cls, x: Array, draws: Array, elements: Array, coordinates: Array) -> "Switches":
        """Find the switches among some pairs of an element and a coordinate.

        The pilot sample has the discrete draws x (n, e), and the continuous `draws` (n, d).
        """
        switches = []
        for element, coordinate in zip(elements, coordinates, strict=True):
            values, counts = np.unique(x[:, element], return_counts=True)
            if len(values) != 2 or counts.min() < FEWEST_DRAWS:
                continue
            by_value = {value: draws[x[:, element] == value, coordinate] for value in values}
            narrow_value, wide_value = sorted(values, key=lambda v: by_value[v].std())
            narrow = by_value[narrow_value]
            wide = by_value[wide_value]
            changes_scale = narrow.std() < NARROWER * wide.std()
            changes_place = abs(narrow.mean() - wide.mean()) > APART * wide.std()
            if narrow.std() > 0 and (changes_scale or changes_place):
                switches.append([element, coordinate, narrow_value, narrow.mean(), narrow.std()])

        elements, coordinates, narrow_values, centres, scales = np.reshape(switches, (-1, 5)).T
        return cls(elements.astype(int), coordinates.astype(int), narrow_values, centres, scales)

    def __call__(self, x: Array, draws: Array, scores: Array) -> Array:
        """Return five columns for each switch, from x (n, e), and draws and scores (n, d)."""
        is_narrow = x[:, self.elements] == self.narrow_value
        u = (draws[:, self.coordinates] - self.centre) / self.scale
        s = scores[:, self.coordinates] * self.scale

        steps = [(u * s + c / (c + u * u)) / np.sqrt(c + u * u) for c in STEP_WIDTHS]
        bump = (s - 2 * u / (BUMP_WIDTH + u * u)) / (BUMP_WIDTH + u * u)
        in_narrow = [np.where(is_narrow, h, 0) for h in (s, 1 + u * s)]
        in_wide = [np.where(is_narrow, 0, h) for h in (*steps, bump)]
        return zero_if_not_finite(np.hstack(in_narrow + in_wide))
