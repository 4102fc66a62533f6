"""How a model expects a stored variable to be laid out.

`model` writes these descriptions and `containers` reads them, so that neither imports the other.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ._arrays import Array

# It ends every error about a model that does not fit the draws.
WAY_OUT = "Pass the model that was sampled, with the data it had then."


class Axis(NamedTuple):
    """One dimension of a variable. Whatever the model does not know is None."""

    name: str | None
    length: int | Array | None
    labels: Sequence[Any] | None


class Layout(NamedTuple):
    """A variable's name, and its dimensions in the model's order."""

    name: str
    axes: tuple[Axis, ...]
