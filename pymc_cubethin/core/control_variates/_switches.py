"""Score control variates for each state of a switch, such as a spike-and-slab indicator.

A switch can change a continuous variable's scale many times over. Stein's identity holds in each
state on its own, so functions at the narrow scale can be given to the wide state too.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array

COLUMNS = 5  # for each switch
FEWEST = 10  # draws of the pilot in each state
NARROWER, APART = 0.7, 0.5  # what makes an element a switch: a ratio of sds, or a shift in sd


@dataclass(frozen=True)
class Switches:
    elements: Array
    coordinates: Array  # the one that each element switches
    narrow: Array  # the element's value in the narrow state
    centre: Array  # of the coordinate in that state
    scale: Array

    @classmethod
    def fitted(cls, x: Array, draws: Array, elements: Array, coordinates: Array) -> "Switches":
        """Keep those pairs of a two-valued element and a coordinate where it makes a difference."""
        found = []
        for element, coordinate in zip(elements, coordinates, strict=True):
            states, counts = np.unique(x[:, element], return_counts=True)
            if len(states) == 2 and counts.min() >= FEWEST:
                parts = [(draws[x[:, element] == state, coordinate], state) for state in states]
                (a, state), (b, _) = sorted(parts, key=lambda part: part[0].std())
                if a.std() and (
                    a.std() < NARROWER * b.std() or abs(a.mean() - b.mean()) > APART * b.std()
                ):
                    found.append([element, coordinate, state, a.mean(), a.std()])
        table = np.reshape(found, (-1, 5)).T
        return cls(table[0].astype(int), table[1].astype(int), *table[2:])

    def __call__(self, x: Array, draws: Array, scores: Array) -> Array:
        narrow = x[:, self.elements] == self.narrow
        u = (draws[:, self.coordinates] - self.centre) / self.scale
        s = scores[:, self.coordinates] * self.scale
        # Each is g s + g': for g = 1 and u, then for two steps and a bump.
        steps = [(u * s + width / (width + u * u)) / np.sqrt(width + u * u) for width in (1, 4)]
        bump = (s - 2 * u / (2 + u * u)) / (2 + u * u)
        columns = np.hstack(
            [narrow * s, narrow * (1 + u * s), *(~narrow * h for h in (*steps, bump))]
        )
        return np.nan_to_num(columns, posinf=0, neginf=0)
