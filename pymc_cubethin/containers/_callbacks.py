"""Call a function that the caller gave, in the surroundings that they would give it."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from ..core._threads import callers_threads
from ._names import with_original_names


def call_on(function: Callable[[Any], Any], draws: xr.Dataset | pd.DataFrame) -> Any:
    """Return the function of a copy of the draws, as it may work in place."""
    if isinstance(draws, xr.Dataset):
        draws = with_original_names(draws)
    copy = draws.copy(deep=True)
    with callers_threads():
        return function(copy)
