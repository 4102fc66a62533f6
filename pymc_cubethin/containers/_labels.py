"""Labels and dimension names, in forms that survive a round trip through a file."""

import re
from collections.abc import Hashable, Iterable

MISSING = {"", "None", "nan", "NaN", "NaT", "<NA>"}
# What a change of dtype adds to the text of a label:
BYTES = re.compile(r"b'(.*)'")  # quotes to bytes,
INTEGER = re.compile(r"(-?\d+)\.0")  # a decimal to an integer,
DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d:\d\d)(\.\d*?)?0*)?")  # a time to a date.
AUTOMATIC_DIM = re.compile(r"_dim_(\d+)$")  # ArviZ names the dimensions of x `x_dim_0` and so on


def label_texts(labels: Iterable[object]) -> list[str]:
    """Return a standard text for each label. Passing `str(label)` instead gives the same."""
    return [_standard_text(str(label)) for label in labels]


def _standard_text(label: str) -> str:
    wrapped = BYTES.fullmatch(label) or INTEGER.fullmatch(label)
    if wrapped:
        return wrapped[1]
    date = DATE.fullmatch(label)
    if date:
        day, time, fraction = date.groups(default="")
        return f"{day} {time or '00:00:00'}{fraction.rstrip('.')}"
    return "" if label in MISSING else label


def in_automatic_order(dims: list[Hashable]) -> list[Hashable]:
    """Sort dimensions like `x_dim_1`, `x_dim_0` by their number; leave others as they are."""
    numbers = {}
    for dim in dims:
        match = AUTOMATIC_DIM.search(str(dim))
        if not match:
            return dims
        numbers[dim] = int(match[1])
    return sorted(dims, key=numbers.__getitem__)
