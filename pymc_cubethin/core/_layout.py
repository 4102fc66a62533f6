"""How a model expects a stored variable to be laid out: all that `io` needs to know of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ._arrays import Array

WAY_OUT = "Pass the model that was sampled, with the data it had then."


class Axis(NamedTuple):
    """One dimension of a variable. Whatever the model does not know is None."""

    name: str | None
    length: int | Array | None
    labels: Sequence[Any] | None


class Layout(NamedTuple):
    name: str
    axes: tuple[Axis, ...]
