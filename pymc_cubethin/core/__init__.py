"""Cube thinning on arrays, with NumPy and SciPy alone."""

from ._criteria import energy_distance, kernel_stein_discrepancy, star_discrepancy
from ._cube import cube_sample
from ._regression import regression_weights
from ._thin import ThinResult, thin
from ._warnings import CubeThinWarning

__all__ = [
    "CubeThinWarning",
    "ThinResult",
    "cube_sample",
    "energy_distance",
    "kernel_stein_discrepancy",
    "regression_weights",
    "star_discrepancy",
    "thin",
]
