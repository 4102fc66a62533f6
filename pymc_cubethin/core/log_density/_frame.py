"""The coordinates y in which the surrogate is fitted, and its control variates are built.

1. A parameter goes to the log or logit scale if log p is more nearly quadratic there.
2. Each is standardised. Those without a wall are then whitened, given all the others. So a wall
   still lies across one axis, and a move along any other axis never crosses it.

The *active* coordinates come first, and get control variates. The others only help the surrogate:
discrete parameters, and those that press on each other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, evenly_spaced, independent_columns, usable_columns
from .._scaling import LocationScale, location_scale, whitener
from .._transforms import IDENTITY, LOG, LOGIT, Transforms
from ._monomials import Monomials, quadratic_terms
from ._refusals import DERIVED_COLUMNS, Unusable
from ._walls import Walls, held_in_order

ATOM = 0.05  # a parameter is discrete if this share of the distinct draws have one value of it
JUDGING_ROWS = 1500  # to choose the scales; they only have to rank quadratic fits
MOST_JUDGED_SINGLY = 16  # with more parameters, each such fit is costly, and all change together
MOST_JUDGED = 36  # and with more again, the squares stand for the quadratic
RIDGE = 1e-9  # relative; the square of a discrete parameter may be linear in it


class Placed(NamedTuple):
    """Some draws in the frame."""

    y: Array  # (n, d)
    log_p: Array  # (n,): the density of y, up to a constant
    taper: Array  # (n, k): for each active coordinate, a factor that vanishes at its walls
    taper_slope: Array  # (n, k): its derivative along that coordinate


@dataclass(frozen=True)
class Frame:
    """Calling it on parameters (n, any) and their log density (n,) places them."""

    columns: Array  # (d,): of the parameters, the k active ones first
    n_active: int
    transforms: Transforms
    scaling: LocationScale
    whitening: Array  # (d, d): from the standardised parameters to y
    walls: Walls  # of the active coordinates, standardised

    @classmethod
    def fitted(cls, sample: Array, distinct: Array, log_p: Array, extremes: Array) -> "Frame":
        """Fit it to a `sample` of parameters that have equal weights.

        `distinct` holds draws without repeats, whose density is `log_p`. `extremes` holds the least
        and the greatest value of each parameter in all the draws.
        """
        active, passive = _active_and_passive(distinct)
        columns = np.append(active, passive)
        k = len(active)
        transforms = _best_transforms(distinct[:, columns], log_p, extremes[:, columns], k)
        transformed = transforms.forward(sample[:, columns])
        scaling = location_scale(transformed)
        z = scaling.standardise(transformed)
        if len(independent_columns(np.atleast_2d(np.cov(z.T)))) < len(columns):
            raise Unusable(f"one parameter is a function of others. {DERIVED_COLUMNS}")

        ends = scaling.standardise(transforms.forward(extremes[:, columns]))
        walls = Walls.of(z[:, :k], ends[:, :k])
        whitening = _whitening_given_others(z, np.flatnonzero(~walls.exist))
        return cls(columns, k, transforms, scaling, whitening, walls)

    def __call__(self, parameters: Array, log_p: Array) -> Placed:
        x = parameters[:, self.columns]
        z = self.scaling.standardise(self.transforms.forward(x))
        log_jacobian = self.transforms.log_slope(x).sum(axis=1)
        taper, slope = self.walls.taper(z[:, : self.n_active])
        return Placed(z @ self.whitening, log_p + log_jacobian, taper, slope)


def _active_and_passive(x: Array) -> tuple[Array, Array]:
    """Return those columns of distinct draws (n, d). A linear function of others is in neither."""
    columns = np.flatnonzero(usable_columns(x))
    if len(columns):
        z = location_scale(x[:, columns]).standardise(x[:, columns])
        columns = columns[independent_columns(np.atleast_2d(np.cov(z.T)))]
    ordered = np.sort(x[:, columns], axis=0)
    run = max(int(ATOM * len(x)), 1)
    has_atom = (ordered[run:] == ordered[:-run]).any(axis=0)
    is_whole = (ordered == ordered.round()).all(axis=0)

    is_active = ~(has_atom | is_whole)
    judged = x[evenly_spaced(len(x), JUDGING_ROWS)][:, columns[is_active]]
    is_active[is_active] = ~held_in_order(judged)
    if not is_active.any():
        raise Unusable("no parameter is continuous and free to move on its own")
    return columns[is_active], columns[~is_active]


def _best_transforms(x: Array, log_p: Array, extremes: Array, n_active: int) -> Transforms:
    """Return the scales on which a quadratic fits the log density (n,) of x (n, d) best."""
    rows = evenly_spaced(len(x), JUDGING_ROWS)
    x = x[rows]
    d = x.shape[1]
    logged = Transforms.log_where_signed(extremes)
    can_log = (logged.kinds == LOG) & (np.arange(d) < n_active)
    can_logit = can_log & (extremes[0] > 0) & (extremes[1] < 1)
    terms = quadratic_terms(d)
    monomials = Monomials(d, terms if d <= MOST_JUDGED else terms[: 1 + 2 * d])

    def with_kinds(kinds: Array) -> Transforms:
        return Transforms(kinds, logged.origin, logged.sign, logged.ceiling)

    def misfit(kinds: Array) -> float:
        transforms = with_kinds(kinds)
        t = transforms.forward(x)
        z = t - t.mean(axis=0)
        design = monomials(z @ whitener(z))
        values = log_p[rows] + transforms.log_slope(x).sum(axis=1)
        values -= values.mean()
        gram = design @ design.T
        coefficients = np.linalg.solve(gram + RIDGE * len(x) * np.eye(len(gram)), design @ values)
        return float(np.abs(values - coefficients @ design).mean())

    if not can_log.any():
        return with_kinds(np.full(d, IDENTITY))
    starts = [np.full(d, IDENTITY), np.where(can_log, LOG, IDENTITY)]
    least, kinds = min(((misfit(kinds), kinds) for kinds in starts), key=lambda pair: pair[0])
    for j in np.flatnonzero(can_log) if d <= MOST_JUDGED_SINGLY else ():
        for kind in {IDENTITY, LOG, LOGIT if can_logit[j] else LOG} - {kinds[j]}:
            changed = np.where(np.arange(d) == j, kind, kinds)
            its_misfit = misfit(changed)
            if its_misfit < least:
                least = its_misfit
                kinds = changed
    return with_kinds(kinds)


def _whitening_given_others(z: Array, free: Array) -> Array:
    """Return W (d, d) that keeps the other columns of z, and whitens the free ones given them."""
    d = z.shape[1]
    others = np.setdiff1d(np.arange(d), free)
    matrix = np.eye(d)
    if len(free):
        centred = z - z.mean(axis=0)
        slopes = np.linalg.lstsq(centred[:, others], centred[:, free], rcond=None)[0]
        matrix[np.ix_(others, free)] = -slopes
        matrix[:, free] = matrix[:, free] @ whitener(z @ matrix[:, free])
    return matrix
