"""Cube thinning on arrays, with NumPy and SciPy alone."""

from ._thin import ThinResult, thin
from ._warnings import CubeThinWarning
from .cube._balanced import cube_sample
from .statistics._criteria import energy_distance, kernel_stein_discrepancy, star_discrepancy
from .weights._regression import regression_weights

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
