"""The package's one warning class, and how a call reports with it."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

LISTED = 8  # names that a message spells out
INSIDE = ("pymc_cubethin", "contextlib")  # the frames between a caller and a warning


class CubeThinWarning(UserWarning):
    """Something was left out of the computation, or the result needs care."""


@contextmanager
def reporting() -> Iterator[list[str]]:
    """Collect the notes of one public call, and raise them as one warning at its end."""
    notes: list[str] = []
    try:
        yield notes
    except KeyboardInterrupt as interrupt:
        interrupt.add_note("pymc_cubethin was interrupted. The input and its store are unchanged.")
        raise
    warn(notes)


def warn(notes: Iterable[str]) -> None:
    """Raise all the notes of a call as one warning, at the line that called the package."""
    message = "\n".join(dict.fromkeys(notes))
    if not message:
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in INSIDE:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, CubeThinWarning, stacklevel=level)


def listed(names: Iterable[object]) -> str:
    """Return distinct names, quoted and joined for a message."""
    quoted = [repr(str(name)) for name in dict.fromkeys(names)]
    rest = f" and {len(quoted) - LISTED} more" if len(quoted) > LISTED else ""
    return ", ".join(quoted[:LISTED]) + rest
