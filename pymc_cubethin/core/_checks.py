"""Checks of single arguments. Each error names the argument and what is valid."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Seed

REAL_KINDS = "biuf"  # NumPy's codes for booleans, integers and floats


def is_real(array: Any) -> bool:
    """Tell whether an array of any library holds real numbers. Booleans count."""
    return array.dtype.kind in REAL_KINDS


def is_integer(value: Any) -> bool:
    """Tell whether a value is an integer. Booleans do not count."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def real_array(name: str, value: ArrayLike, *, check_finite: bool = True) -> Array:
    """Return the argument `name` as a float64 array, or say why it cannot be one."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be an array whose rows all have one shape.") from error
    if not is_real(array):
        raise TypeError(f"{name} must be an array of real numbers, got dtype {array.dtype}.")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} must be finite, but has masked cells. Remove or mend those rows.")
    if check_finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or inf. Remove or mend those rows.")
    return array.astype(float, copy=False)


def checked_log_density(values: Array) -> Array:
    """Return the values, if they can be a log density. It is -inf at a start out of bounds."""
    n_invalid = np.count_nonzero(np.isnan(values) | np.isposinf(values))
    if n_invalid:
        raise ValueError(
            f"log_density is NaN or +inf at {n_invalid} draws. Mend those values, or drop those "
            "draws."
        )
    return values


def check_choice(name: str, value: Any, valid: Sequence[str], other_forms: str = "") -> None:
    """Raise unless the argument is one of the `valid` strings. `other_forms` ends their list."""
    if not isinstance(value, str) or value not in valid:
        choices = ", ".join(map(repr, valid))
        raise ValueError(f"{name} must be one of {choices}{other_forms}; got {value!r}.")


def checked_flag(name: str, value: Any) -> bool:
    """Return the argument if it is a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def checked_sample_size(M: Any, available: int) -> int:
    """Return M if it is a number of draws that can be kept out of those `available`."""
    if not is_integer(M):
        raise TypeError(f"M, the number of draws to keep, must be an integer; got {M!r}.")
    if not 1 <= M <= available:
        raise ValueError(
            f"M must be between 1 and the {available} draws of all chains together; got {M}."
        )
    return int(M)


def generator(seed: Seed) -> np.random.Generator:
    """Return the random generator for a `random_seed` argument."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"random_seed must be a non-negative integer, a numpy Generator or None; got {seed!r}."
        ) from None
