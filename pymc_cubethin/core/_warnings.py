"""The package's one warning class, and how a call reports with it.

Steps do not warn themselves. They append lines to a list of `notes`, and the public call raises
them all at its end, as one warning.
"""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

MOST_LISTED = 8  # names that a message spells out; more would not be read
INNER_PACKAGES = ("pymc_cubethin", "contextlib")  # their frames lie between a caller and a warning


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
    """Raise the distinct notes, if any, as one warning at the line that called the package."""
    message = "\n".join(dict.fromkeys(notes))
    if not message:
        return
    stacklevel = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in INNER_PACKAGES:
        stacklevel += 1
        frame = frame.f_back
    warnings.warn(message, CubeThinWarning, stacklevel=stacklevel)


def listed(names: Iterable[object]) -> str:
    """Return the distinct names, quoted and joined for a message."""
    quoted = [repr(str(name)) for name in dict.fromkeys(names)]
    text = ", ".join(quoted[:MOST_LISTED])
    if len(quoted) > MOST_LISTED:
        return f"{text} and {len(quoted) - MOST_LISTED} more"
    return text


def counted(count: int, noun: str) -> str:
    """Return "1 draw", "2 draws" and the like."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
