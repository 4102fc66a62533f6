"""The delete-a-block jackknife of the regression on control variates.

The draws are cut into B contiguous blocks, much longer than their autocorrelation time. The
regression is refitted without each block in turn, so the error includes that of its coefficients.
If θ is the estimate from all draws, θ_b that without block b, and θ̄ the average of those,

    variance = (B - 1) mean((θ_b - θ̄)²),      bias = (B - 1) (θ̄ - θ).

A refit needs only the Gram matrix of the other blocks, so we keep one Gram matrix for each block.

References
----------
Künsch (1989), The jackknife and the bootstrap for general stationary observations, Annals of
Statistics 17, 1217-1241.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array
from ._regression import Moments

DOMINANT = 0.9  # of a sum of squares; subtracting a block that holds more would cancel badly


@dataclass(frozen=True)
class Jackknife:
    """The `Moments` of each block of draws."""

    grams: Array  # (block, 1 + J, 1 + J + F)
    shift: Array  # (J,)

    @cached_property
    def whole(self) -> Moments:
        """The moments of all blocks together."""
        return Moments(self.grams.sum(axis=0), self.shift)

    def held_out(self) -> Iterator[Moments]:
        """Yield the moments without each block in turn. A single block stands for itself."""
        total = self.whole.gram
        for b, gram in enumerate(self.grams):
            if len(self.grams) == 1:
                yield self.whole
            elif (gram.diagonal() > DOMINANT * total.diagonal()).any():  # it holds a transient
                yield Moments(np.delete(self.grams, b, axis=0).sum(axis=0), self.shift)
            else:
                yield Moments(total - gram, self.shift)


def squared_error(whole: Array, held_out: Array) -> Array:
    """Return variance plus squared bias, from estimates θ (...) and θ_b (block, ...).

    The bias matters: fitting J control variates biases an estimate by about J / N.
    """
    n_blocks = len(held_out)
    variance = (n_blocks - 1) * held_out.var(axis=0)
    bias = (n_blocks - 1) * (held_out.mean(axis=0) - whole)
    return variance + bias**2
