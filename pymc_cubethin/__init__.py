"""Compress MCMC output to a few draws that keep its accuracy.

Importing this package adds ``az.thin_cube`` and makes ``az.summary`` aware of weights.
The public names are those in ``__all__``, here and in `pymc_cubethin.core`.
"""

from . import core
from .api import (
    compare,
    describe,
    emulate,
    expectation,
    quantile,
    reweight,
    run_each,
    summary,
    thin_cube,
)
from .core import CubeThinWarning
from .plots import plot_band, plot_emulated, plot_thinned, plot_weights
from .results._registration import register as _register

__version__ = "0.1.0"
__all__ = [
    "CubeThinWarning",
    "compare",
    "core",
    "describe",
    "emulate",
    "expectation",
    "plot_band",
    "plot_emulated",
    "plot_thinned",
    "plot_weights",
    "quantile",
    "reweight",
    "run_each",
    "summary",
    "thin_cube",
]

_register(thin_cube)
