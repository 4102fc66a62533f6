"""The nested sets of control variates that control_variates="auto" tries.

Each set adds one family (see `_families.py`) to the one before. So the columns of a smaller set
lead those of the largest, and one Gram matrix serves them all. This module finds the largest that
is worth trying. `weights/_selection.py` then chooses among them.
"""

import numpy as np

from .._arrays import Array
from .._chains import DERIVED_KINDS, Chunk, Metadata
from .._scaling import robust_z
from ._basis import Basis
from ._families import POLYNOMIAL, set_size

BY_COORDINATE = ("score", "squares", "diagonal", "bumps")  # each column has one variable to blame
NESTED = (*BY_COORDINATE, "pairs")
NESTED_WITH_POLYNOMIALS = (*BY_COORDINATE, *POLYNOMIAL)
NESTED_FOR_SURROGATE = ("score", "diagonal", *POLYNOMIAL)

DRAWS_PER_COLUMN = 7  # fitting then adds at most a sixth to the variance
MOST_COLUMNS = 600  # the held-out fits cost J³
MOST_FOR_SURROGATE = 350  # beyond these, its misfit is nearly all that is left
MOST_WORK = 4e10  # N J²: a second or two for the Gram matrices


def room_for(n: int) -> int:
    """Return how many control variates are worth trying on n draws."""
    return int(min(n / DRAWS_PER_COLUMN, MOST_COLUMNS, np.sqrt(MOST_WORK / n)))


def largest_set(
    pilot: Chunk,
    n: int,
    metadata: Metadata,
    precomputed: Array,
    coordinates: Array,
    with_polynomials: bool,
) -> Basis:
    """Return the largest set for n draws, out of these precomputed columns and these scores."""
    # Columns derived from a model were limited when they were made, and do not count here, so that
    # they cannot crowd out the scores.
    kinds = [metadata.precomputed_kinds[j] for j in precomputed]
    is_derived = np.array([kind in DERIVED_KINDS for kind in kinds], dtype=bool)
    derived = precomputed[is_derived]
    own, others = np.split(precomputed[~is_derived], [metadata.n_own])

    room = max(room_for(n) - len(own), 0)
    if len(others) > room:
        others = _most_autocorrelated(pilot.precomputed, others, room)
    room -= len(others)
    if len(coordinates) > room:
        # Only some coordinates can be helped, so a smaller, cheaper set loses little.
        coordinates = _most_autocorrelated(pilot.draws, coordinates, room // 2)

    nested: tuple[str, ...] = NESTED_WITH_POLYNOMIALS if with_polynomials else NESTED
    if pilot.ratio is not None:
        nested = NESTED_FOR_SURROGATE
        room = min(room, MOST_FOR_SURROGATE)
    families = [
        name
        for count, name in enumerate(nested, start=1)
        if 0 < set_size(nested[:count], len(coordinates)) <= room
    ]
    return Basis.fitted(pilot, np.concatenate([own, others, derived]), coordinates, families)


def _most_autocorrelated(x: Array, columns: Array, count: int) -> Array:
    """Return `count` of these columns of x (n, d), in order: the slowest, which gain the most."""
    z = robust_z(x[:, columns])
    lag_one = (z[1:] * z[:-1]).sum(axis=0) / ((z * z).sum(axis=0) + 1)  # 0 for a constant column
    return np.sort(columns[np.argsort(-lag_one, kind="stable")[:count]])
