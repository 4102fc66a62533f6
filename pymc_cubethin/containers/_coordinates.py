"""The space where the method works, when no model gives it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import logit

from ..core._arrays import Array, evenly_spaced, robust_z
from ..core._chains import LONE, Precomputed
from ..core._passes import Chunked
from ..core.refinement._features import MOST_VALUES
from ._alignment import in_automatic_order
from ._columns import Columns, owners, sorted_columns, spread, width
from ._given import GivenControls, unconstrained
from ._readers import Reader
from ._sampler_stats import FLAT, flat_stat
from ._trace import SAMPLE_DIMS, Trace

MOST_COORDINATES_EACH = 32  # without scores; these stay in memory for every draw
PILOT_ROWS = 1000
EXPLAINED = 0.5  # a variable that the scored ones explain so well is most likely made from them
# nutpie's label for an element: the variable, its transform, and the position in it.
LABEL = re.compile(r"(.*?)(?:_([a-z-]+)__)?(?:_(\d+(?:\.\d+)*))?")
TRANSFORMS = {None: np.asarray, "log": np.log, "logodds": logit}


@dataclass(frozen=True)
class Coordinates:
    """The draws in the space where the method works, and the scores of the leading columns."""

    draws: Chunked
    scores: Chunked
    scored: Sequence[str] = ()  # each score's variable
    distrusted: Mapping[str, str] = field(default_factory=dict)
    ready: Sequence[Precomputed] = ()


def plain_coordinates(trace: Trace, reader: Reader, given: GivenControls) -> Coordinates:
    """Without scores, the posterior's own variables are the coordinates."""
    return Coordinates(reader.read(_representatives(trace, given, ())), reader.read([]))


def given_coordinates(trace: Trace, reader: Reader, given: GivenControls) -> Coordinates:
    """The variables that the caller gave scores for come first."""
    names = owners(given.scores.variables)
    draws = _with_the_rest(trace, reader, given, reader.read(given.scores.variables), names)
    return Coordinates(draws, reader.read(given.scores.arrays), names)


def stored_coordinates(trace: Trace, reader: Reader, given: GivenControls) -> Coordinates:
    """Use nutpie's gradient. A score whose coordinate cannot be had still has mean zero."""
    gradient, positions = flat_stat(trace, "gradient"), flat_stat(trace, "unconstrained_draw")
    assert gradient is not None
    labels = [_parsed(str(label), trace) for label in gradient.get_index(FLAT)]
    names = np.array([name for name, _ in labels])
    if positions is not None:
        known = np.arange(len(names))
        draws = reader.read([Columns.whole("unconstrained_draw", positions, [FLAT])])
    else:
        known, draws = _recovered(trace, reader, labels)
    lone = np.setdiff1d(np.arange(len(names)), known)
    scores, others = (
        reader.read([Columns("gradient", gradient, {FLAT: at})]) for at in (known, lone)
    )
    scored = names[known].tolist()
    if len(lone):
        draws = _with_the_rest(trace, reader, given, draws, scored)
    return Coordinates(
        draws, scores, scored, ready=[Precomputed(others, names[lone].tolist(), [LONE] * len(lone))]
    )


def _parsed(label: str, trace: Trace) -> tuple[str, str | None]:
    """Return the variable and the transform that a label names."""
    match = LABEL.fullmatch(label)
    if not match or not match[1] or label.isdigit():
        return "the unlabelled coordinates", None
    return (label, None) if label in trace.names else (match[1], match[2])


def _recovered(
    trace: Trace, reader: Reader, labels: list[tuple[str, str | None]]
) -> tuple[Array, Chunked]:
    """Return which of nutpie's coordinates the stored variables give, and their draws."""
    members: dict[tuple[str, str | None], list[int]] = {}
    for j, label in enumerate(labels):
        # Bambi changes its variables after sampling.
        if trace.posterior.attrs.get("modeling_interface") != "bambi":
            members.setdefault(label, []).append(j)
    parts, steps, sampled = [], [], unconstrained(trace)
    known: list[int] = []
    for (name, transform), own in members.items():
        value = f"{name}_{transform}__"
        if transform and (value in trace.posterior or value in sampled):
            array, transform = (sampled if value in sampled else trace.posterior)[value], None
        elif name in trace.drawn and transform in TRANSFORMS:
            array = trace.posterior[name]
        else:
            continue
        dims = in_automatic_order([dim for dim in array.dims if dim not in SAMPLE_DIMS])
        if (part := Columns.whole(name, array, dims)).width == len(own):
            parts.append(part)
            steps.append((TRANSFORMS[transform], slice(len(known), len(known) + len(own))))
            known += own
    return np.array(known, dtype=int), reader.lazy(partial(_transformed, steps), reader.read(parts))


def _transformed(steps: list[tuple[np.ufunc, slice]], table: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.hstack([table[:, :0], *(function(table[:, at]) for function, at in steps)])


def _representatives(trace: Trace, given: GivenControls, without: Sequence[str]) -> list[Columns]:
    names = [name for name in trace.names if name not in {*given.holders, *without}]
    each = max([MOST_COORDINATES_EACH, *(part.width for part in given.means.variables)])
    return [part for part, _ in spread(sorted_columns(trace, names), MOST_VALUES, each)]


def _with_the_rest(
    trace: Trace, reader: Reader, given: GivenControls, draws: Chunked, scored: Sequence[str]
) -> Chunked:
    """Append the other variables, but for those that seem to be made from the scored ones."""
    if not (parts := _representatives(trace, given, scored)):
        return draws
    rows = evenly_spaced(trace.size, PILOT_ROWS)
    x, y = (robust_z(reader.take(table, rows)).clip(-3, 3) for table in (draws, reader.read(parts)))
    x, y = x[:, evenly_spaced(x.shape[1], len(x) // 4)], y - y.mean(0)
    left = y - (x - x.mean(0)) @ np.linalg.lstsq(x - x.mean(0), y, rcond=None)[0]
    edges = np.cumsum([0, *(part.width for part in parts)])[:-1]
    unexplained, total = (np.add.reduceat((a * a).sum(0), edges) for a in (left, y))
    rest = [
        part for part, new in zip(parts, unexplained >= (1 - EXPLAINED) * total, strict=True) if new
    ]
    return reader.lazy(_joined, draws, reader.read(rest)) if width(rest) else draws


def _joined(*parts: Array) -> Array:
    return np.hstack(parts)
