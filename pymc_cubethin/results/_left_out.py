"""The panels of `plot_emulated`: which stored leave-one-out checks to show, and how."""

import json
from typing import Any

import xarray as xr

from ..containers._containers import elements
from ..containers._error_bars import original_positions
from ..containers._format import CHECK, R2_SUFFIX, WEIGHT, draw_dims
from ..core._arrays import spaced_with_ends
from ._weight_traces import NEGATIVE_COLOUR

CHECKS_SHOWN = 12  # of one variable: a figure's worth


def checks_to_show(array: xr.DataArray) -> list[dict[str, Any]]:
    """Return the stored checks of some of the elements that a variable still has, worst first."""
    checks = json.loads(array.attrs[CHECK])
    sample_dims = draw_dims(array[WEIGHT])
    positions = set(original_positions(array, [d for d in array.dims if d not in sample_dims]))
    labels = {element.label for element in elements(array, sample_dims)}
    # Older results name an element by its label alone, and a selected scalar has lost its label.
    coords = array.coords.to_dataset().drop_vars(f"{array.name}{R2_SUFFIX}", errors="ignore").coords
    labels |= {f"{array.name}[{coord.item()}]" for coord in coords.values() if not coord.dims}
    present = [c for c in checks if c.get("position") in positions]
    present = present or [c for c in checks if c["label"] in labels]
    if not present:
        raise ValueError(
            f"The checks of {len(checks)} elements of {array.name!r} were stored, and none is in "
            "this selection. Select more, or call emulate on these elements alone."
        )
    return [present[k] for k in spaced_with_ends(len(present), CHECKS_SHOWN)]


def draw_check(panel: Any, check: dict[str, Any]) -> None:
    """Draw one element's runs against their predictions from the others."""
    style = {"color": "C0", "label": "emulated"}
    if check["fell_back"]:
        style = {"color": NEGATIVE_COLOUR, "label": "fell back"}
    panel.scatter(check["true"], check["left_out"], s=9, **style)
    diagonal = [min(check["true"]), max(check["true"])]
    panel.plot(diagonal, diagonal, color="0.3", linewidth=0.8)
    panel.set(xlabel="true", ylabel="predicted without it")
    panel.set_title(f"{check['label']}\nR² = {check['r2']:.4f}", fontsize="medium")
