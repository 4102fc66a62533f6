"""Scalar variables that form a series, such as the columns "low 2030", "low 2040" of a table."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from datetime import date
from typing import Any, NamedTuple

DATE_AT_END = re.compile(r"(.*?)[ _]*(\d{4}-(?:0\d|1[0-2])-[0-3]\d)(?: 00:00:00)?")
NUMBER_AT_END = re.compile(r"(.*?)[ _=:\[(.]*?(-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)[\])]?")
HYPHENATED = re.compile(r".*[^\W\d_]-[\d.]+")  # as "day-1" is, and "T-1" too


class Series(NamedTuple):
    """Variables whose names differ only in a number, or are dates. One may be alone."""

    stem: str
    names: list[Hashable]  # in the order of their places
    places: list[Any]  # the numbers or dates; [None] for a name that has none


def series_among(names: Iterable[Hashable]) -> list[Series]:
    """Group these names, in the order in which each group first appears."""
    groups = defaultdict(list)
    for name in names:
        stem, place = _stem_and_place(name)
        groups[stem, type(place)].append((place, name))
    result = []
    for (stem, _), members in groups.items():
        if _has_hyphens_for_signs(members):
            members = [(-place, name) for place, name in members]
        places, in_order = zip(*sorted(members, key=lambda member: member[0]), strict=True)
        result.append(Series(stem, list(in_order), list(places)))
    return result


def _has_hyphens_for_signs(members: list[tuple[Any, Hashable]]) -> bool:
    """Tell "day-1", "day-2" from "T-2", "T-1" and "T-1", "T0". A series usually rises."""
    places = [place for place, _ in members]
    is_hyphenated = all(HYPHENATED.fullmatch(str(name)) for _, name in members)
    return is_hyphenated and isinstance(places[0], float) and places != sorted(places)


def _stem_and_place(name: Hashable) -> tuple[str, Any]:
    original = getattr(name, "original", name)  # see `_names.py`
    if isinstance(original, date):
        return "", original
    if isinstance(original, tuple) and isinstance(original[-1], int | float):
        return " ".join(map(str, original[:-1])), float(original[-1])
    text = str(name)
    dated = DATE_AT_END.fullmatch(text)
    if dated:
        return dated[1], date.fromisoformat(dated[2])
    numbered = NUMBER_AT_END.fullmatch(text)
    return (numbered[1], float(numbered[2])) if numbered else (text, None)
