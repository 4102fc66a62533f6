"""Labels and dimension names, in forms that survive a round trip through netCDF or zarr.

Error bars are stored with the labels of their elements as text, and found again by those. But a
file may give a label back with another dtype, so both sides are compared in a standard form.
"""

import ast
import re
from collections.abc import Hashable, Iterable
from contextlib import suppress

MISSING = {"", "None", "nan", "NaN", "NaT", "<NA>"}
# What a change of dtype adds to the text of a label:
BYTES = re.compile(r"""b('([^'\\]|\\.)*'|"([^"\\]|\\.)*")""")  # "a" becomes "b'a'"
INTEGER = re.compile(r"(-?\d+)\.0")  # "1" becomes "1.0"
# "2020-01-01" becomes "2020-01-01T00:00:00.000". The last group stops before trailing zeros.
DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d:\d\d)(\.\d*?)?0*)?")
AUTOMATIC_DIM = re.compile(r"_dim_(\d+)$")  # ArviZ names the dimensions of x `x_dim_0` and so on


def label_texts(labels: Iterable[object]) -> list[str]:
    """Return a standard text for each label. Passing `str(label)` instead gives the same."""
    return [_standard_text(str(label)) for label in labels]


def _standard_text(label: str) -> str:
    if BYTES.fullmatch(label):
        with suppress(SyntaxError):  # it only looks like bytes
            label = ast.literal_eval(label).decode(errors="replace")
    integer = INTEGER.fullmatch(label)
    if integer:
        return integer[1]
    date = DATE.fullmatch(label)
    if date:
        day, time, fraction = date.groups(default="")
        return f"{day} {time or '00:00:00'}{fraction.rstrip('.')}"
    return "" if label in MISSING else label


def in_automatic_order(dims: list[Hashable]) -> list[Hashable]:
    """Sort dimensions like `x_dim_1`, `x_dim_0` by their number, if all are like that."""
    numbers = {}
    for dim in dims:
        match = AUTOMATIC_DIM.search(str(dim))
        if not match:
            return dims
        numbers[dim] = int(match[1])
    return sorted(dims, key=numbers.__getitem__)
