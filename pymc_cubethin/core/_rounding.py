"""Tell how finely some numbers were written, as after a round trip through a text file."""

import numpy as np

from ._arrays import Array

MOST_DIGITS = 11  # with more, every float64 would pass for a rounded one
SLACK = 1e-3  # of the last digit; the nearest float64 to a decimal number is closer than this


def last_digit(x: Array) -> Array:
    """Return the value of the last digit of each entry of x (n, d), or 0 if x is not rounded.

    A column may have been written with a fixed number of significant digits, or of decimals.
    """
    x = np.where(np.isfinite(x), x, 0)
    first_digit = 10 ** np.floor(np.log10(np.abs(x), where=x != 0, out=np.full(x.shape, -99.0)))
    result = np.zeros(x.shape)
    for leading in (first_digit, first_digit.max(axis=0)):
        for digits in range(MOST_DIGITS, 0, -1):
            unit = leading * 10.0 ** (1 - digits)
            multiples = x / unit
            fits = (np.abs(multiples - multiples.round()) < SLACK).all(axis=0)
            if not fits.any():
                break
            result = np.where(fits, np.maximum(result, unit), result)
    return result
