"""Control variates from the whole conditional distribution of a discrete variable.

Let the variable have e elements, each with up to K values. For element x and value v, the
*indicator residual*

    r_v = 1{x = v} - P(x = v | rest)

has mean zero, and keeps it when multiplied by any function of the rest. The columns here are sums
of such terms. They come in three kinds, among which `weights/_selection.py` chooses:

- POOLED: for a continuous coordinate z, Σ r_v ∂ log P(x = v | rest) / ∂z over all elements and
  values, and that times z. It is the noise that the discrete variable adds to z's score, so it
  serves when there are many labels, as in a mixture.
- DERIVED: x - E[x | rest] = Σ v r_v, for each element.
- PRODUCTS: for each element, the same for its square and three quantiles; x - E[x | rest] times the
  coordinate that the element follows most, and times its square; and those of `_switches.py`.

References
----------
Dellaportas and Kontoyiannis (2012), Control variates for estimation based on reversible Markov
chain Monte Carlo samplers, Journal of the Royal Statistical Society B 74, 133-161.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, evenly_spaced
from .._chains import DERIVED, POOLED, PRODUCTS
from .._scaling import LocationScale, location_scale, soft_clip
from ._switches import COLUMNS_PER_SWITCH, Switches

MOVES = 40  # an element that changes less often has not shown what its control variate averages to
RARE = 0.02  # nor has the indicator of an event less likely than this
MOST_POOLED = 32  # coordinates; the regression that gives their slopes has only the pilot
ROOM_PER_POOLED = 8  # each has two columns, so they take at most a quarter of the room
QUANTILE_LEVELS = (0.15, 0.5, 0.85)  # the middle and both shoulders
LEAST_LOG = -12.0  # rarer values hardly occur, and their logarithm would rule a regression
COLLINEAR = 1e-6  # relative singular value below which coordinates share their slope
ROUNDING = 1e-9  # where nothing varies, a column must be zero, or it passes for a signal


@dataclass(frozen=True)
class Gibbs:
    """A recipe for the columns of one discrete variable, beside d continuous coordinates."""

    values: Array  # (e, K)
    scaling: LocationScale  # of the continuous coordinates
    pooled: Array  # the coordinates that have pooled columns
    slopes: Array  # (e K, pooled): of log P(x = v | rest) along each
    elements: Array  # those that have a DERIVED column
    extended: Array  # those of them that have PRODUCTS too
    value_functions: Array  # (extended, K, m): the square and the quantiles, at each value
    partners: Array  # (extended,): the coordinate that each follows most; empty if d = 0
    switches: Switches

    @classmethod
    def fitted(
        cls,
        values: Array,
        x: Array,
        probabilities: Array,
        draws: Array,
        scored: Array,
        moves: Array,
        room: int,
    ) -> "Gibbs":
        """Fit the recipe to a pilot sample, with at most `room` columns.

        The pilot has the variable's draws x (n, e), the conditional `probabilities` (n, e, K) of
        its `values`, and the continuous `draws` (n, d). `scored` (d,) marks the coordinates with
        valid scores, and `moves` (e,) counts how often each element changes in the whole trace.
        """
        n, e, K = probabilities.shape
        d = draws.shape[1]
        scaling = location_scale(draws)
        z = soft_clip(scaling.standardise(draws))
        z -= z.mean(axis=0)
        moving = np.flatnonzero(moves >= MOVES)
        elements = _most_moving(moving, moves, room // 2)

        pooled = evenly_spaced(d, min(MOST_POOLED, room // ROOM_PER_POOLED))
        if not len(moving) or e * (K - 1) <= len(pooled):  # the other columns would span them
            pooled = pooled[:0]
        log_probabilities = np.log(probabilities.clip(np.exp(LEAST_LOG))).reshape(n, -1)
        slopes = np.linalg.lstsq(z[:, pooled], log_probabilities, rcond=COLLINEAR)[0].T
        slopes[np.abs(slopes) < ROUNDING] = 0

        value_functions = _value_functions(values, probabilities.mean(axis=0))
        columns_each = value_functions.shape[2]
        if d:
            columns_each += 2 + (COLUMNS_PER_SWITCH if K == 2 else 0)
        room_left = max(room - len(elements) - 2 * len(pooled), 0)
        extended = _most_moving(elements, moves, room_left // max(columns_each, 1))

        conditional_means = (probabilities * values).sum(axis=2)
        partners = _partners(conditional_means[:, extended], z)
        may_switch = np.flatnonzero(scored[partners] & (K == 2))
        switches = Switches.fitted(x, draws, extended[may_switch], partners[may_switch])
        return cls(
            values=values,
            scaling=scaling,
            pooled=pooled,
            slopes=slopes,
            elements=elements,
            extended=extended,
            value_functions=value_functions[extended],
            partners=partners,
            switches=switches,
        )

    @property
    def kinds(self) -> list[str]:
        """The kind of each column."""
        n_products = len(self.extended) * self.value_functions.shape[2]
        n_products += COLUMNS_PER_SWITCH * len(self.switches.elements) + 2 * len(self.partners)
        counts = [2 * len(self.pooled), len(self.elements), n_products]
        return np.repeat([POOLED, DERIVED, PRODUCTS], counts).tolist()

    def __call__(self, x: Array, probabilities: Array, draws: Array, scores: Array) -> Array:
        """Return the control variates (n, J). `scores` is (n, d); the rest are as in `fitted`."""
        n = len(x)
        z = soft_clip(self.scaling.standardise(draws))
        residuals = (x[..., None] == self.values) - probabilities
        pooled = residuals.reshape(n, -1) @ self.slopes
        # Counting each element from its least value changes nothing but the rounding.
        x_minus_mean = np.einsum("nek,ek->ne", residuals, self.values - self.values[:, :1])
        of_values = np.einsum("nek,ekm->nem", residuals[:, self.extended], self.value_functions)
        columns = [
            pooled,
            pooled * z[:, self.pooled],
            x_minus_mean[:, self.elements],
            of_values.reshape(n, -1),
            self.switches(x, draws, scores),
        ]
        if len(self.partners):
            extended = x_minus_mean[:, self.extended]
            partner = z[:, self.partners]
            columns += [extended * partner, extended * partner**2]
        return np.hstack(columns)


def _most_moving(elements: Array, moves: Array, count: int) -> Array:
    """Return the `count` of these elements that change most often, in order."""
    return np.sort(elements[np.argsort(-moves[elements], kind="stable")[:count]])


def _value_functions(values: Array, marginal: Array) -> Array:
    """Return (e, K, m): functions of an element's value that carry its variance and quantiles.

    `marginal` (e, K) holds the probabilities of the values. An indicator that is nearly always 0,
    or nearly always 1, is set to zero.
    """
    n_values = values.shape[1]
    if n_values <= 1 + len(QUANTILE_LEVELS):
        # With the constant and the value itself, these indicators span every function.
        common = (marginal > RARE) & (marginal < 1 - RARE)
        return np.eye(n_values)[:, 2:] * common[:, None, 2:]

    centred = values - (marginal * values).sum(axis=1, keepdims=True)
    mid_cdf = marginal.cumsum(axis=1) - marginal / 2
    below = np.stack([mid_cdf <= level for level in QUANTILE_LEVELS], axis=-1)
    mass_below = np.einsum("ek,ekm->em", marginal, below)[:, None]
    common = (mass_below > RARE) & (mass_below < 1 - RARE)
    return np.dstack([centred**2, below & common])


def _partners(conditional_means: Array, z: Array) -> Array:
    """Return the coordinate of z (n, d) that each conditional mean (n, e) follows most closely.

    A mean may follow a coordinate's value or, as an indicator of inclusion does, its size. So we
    add the sums of squares that the two explain.
    """
    if not z.shape[1]:
        return np.arange(0)
    means = conditional_means - conditional_means.mean(axis=0)
    explained = np.zeros((means.shape[1], z.shape[1]))
    for regressor in (z, np.abs(z - np.median(z, axis=0))):
        centred = regressor - regressor.mean(axis=0)
        explained += (means.T @ centred) ** 2 / ((centred * centred).sum(axis=0) + ROUNDING)
    return explained.argmax(axis=1)
