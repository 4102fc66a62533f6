"""Labels as text that is the same before and after a round trip through a file."""

import re
from collections.abc import Iterable

MISSING = {"", "None", "nan", "NaN", "NaT", "<NA>"}
# What a change of dtype adds: quotes to bytes, decimals to integers, and a time to dates.
BYTES, INTEGER = re.compile(r"b'(.*)'"), re.compile(r"(-?\d+)\.0")
DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d:\d\d)(\.\d*?)?0*)?")


def texts(labels: Iterable[object]) -> list[str]:
    """Return a text for each label. Giving it their `str` instead makes no difference."""
    return [_text(str(label)) for label in labels]


def _text(label: str) -> str:
    if match := BYTES.fullmatch(label) or INTEGER.fullmatch(label):
        return match[1]
    if match := DATE.fullmatch(label):
        return f"{match[1]} {match[2] or '00:00:00'}{(match[3] or '').rstrip('.')}"
    return "" if label in MISSING else label
