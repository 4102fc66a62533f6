"""Call a function that the caller gave, in the surroundings that they would give it."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from ..core._threads import callers_threads
from ._names import with_original_names


def call_on(function: Callable[[xr.Dataset], Any], posterior: xr.Dataset) -> Any:
    """Return the function of a copy of the posterior, as it may work in place."""
    copy = with_original_names(posterior).copy(deep=True)
    with callers_threads():
        return function(copy)
