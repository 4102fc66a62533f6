"""The surrogate q: a smooth function that is fitted to the values of log p by least squares.

For whitened coordinates y, and the same squashed, v = c tanh(y / c),

    log q = (a quadratic in y) + (a polynomial in v).

The first part is exact for a Gaussian. The second is bounded, so that it cannot run away where
there are no draws. Its monomials enter a kind at a time, and we stop where q / p varies least at
draws that the fit has not seen. For that the draws are cut into folds. Each fold keeps the fit to
the others, so no draw's control variates depend on its own density having been fitted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky

from .._arrays import Array, batch_slices
from ._monomials import Factors, Monomials, count_of_kind, of_kind, quadratic_terms

FOLDS = 5  # each fit then sees most of the draws
SQUASH = 4.0  # c, in sd: beyond nearly all draws
# Each is (degree, number of variables). Single variables come first: they are few, and carry most
# skewness and tails.
KINDS = (
    *((degree, 1) for degree in range(3, 7)),
    *((degree, count) for degree in range(3, 7) for count in range(2, degree + 1)),
)
MOST_TERMS = 560  # beyond the quadratic; the fit costs their square
DRAWS_PER_TERM = 4  # distinct ones; with fewer, a fit predicts nothing
RIDGE = 1e-11  # relative; squashed terms are nearly collinear with the others
LARGEST_LOG_RATIO = 3.0  # in choosing a fit, one wild draw counts no more than this
CACHED_NUMBERS = 2**19  # in a batch of the design


class Evaluated(NamedTuple):
    log_q: Array  # (n,)
    score: Array  # (n, d): its gradient along y


@dataclass(frozen=True)
class Surrogate:
    """A fit for each fold."""

    quadratic: Monomials  # of y
    higher: Monomials  # of v
    # (fold, 1 + d, term): those of log q, and then of its derivatives, for each of the two parts
    of_quadratic: Array
    of_higher: Array

    @classmethod
    def fitted(cls, y: Array, log_p: Array, folds: Array, mass: Array) -> "Surrogate":
        """Fit distinct draws y (n, d). Each has a value, a fold, and a share of the mass (n,)."""
        n, d = y.shape
        quadratic = Monomials(d, quadratic_terms(d))
        terms, sizes = _nested_terms(d, n // DRAWS_PER_TERM - len(quadratic.terms))
        # The constant is in both parts, and is fitted once.
        design = np.vstack([quadratic(y), Monomials(d, terms)(_squashed(y))[1:]])
        n_quadratic = len(quadratic.terms)
        coefficients = _best_held_out_fit(design, log_p, folds, mass, n_quadratic - 1 + sizes)

        of_quadratic = coefficients[:, :n_quadratic]
        of_higher = np.insert(coefficients[:, n_quadratic:], 0, 0, axis=1)
        higher = Monomials(d, terms[: of_higher.shape[1]])
        return cls(
            quadratic,
            higher,
            np.array([np.vstack([c, quadratic.derivatives(c)]) for c in of_quadratic]),
            np.array([np.vstack([c, higher.derivatives(c)]) for c in of_higher]),
        )

    def __call__(self, y: Array, folds: Array) -> Evaluated:
        """Evaluate draws y (n, d), each by the fit that has not seen its fold (n,)."""
        result = np.empty((len(y), 1 + y.shape[1]))
        batch_size = CACHED_NUMBERS // (len(self.quadratic.terms) + len(self.higher.terms))
        for fold in range(FOLDS):
            in_fold = np.flatnonzero(folds == fold)
            for batch in batch_slices(len(in_fold), batch_size):
                rows = in_fold[batch]
                v = _squashed(y[rows])
                of_higher = (self.of_higher[fold] @ self.higher(v)).T
                of_higher[:, 1:] *= 1 - (v / SQUASH) ** 2  # dv/dy
                result[rows] = (self.of_quadratic[fold] @ self.quadratic(y[rows])).T + of_higher
        return Evaluated(result[:, 0], result[:, 1:])


def _squashed(y: Array) -> Array:
    return SQUASH * np.tanh(y / SQUASH)


def _nested_terms(d: int, room: int) -> tuple[tuple[Factors, ...], Array]:
    """Return the monomials of v that there is room for, and their number after each kind.

    The first number is 1, for the constant alone.
    """
    room = min(room, MOST_TERMS)
    terms: list[Factors] = [(), *of_kind(d, 1, 1), *of_kind(d, 2, 1)]
    sizes = [1]
    for degree, n_variables in KINDS:
        # The products of two variables are the parents of the first mixed terms.
        parents = list(of_kind(d, 2, 2)) if (degree, n_variables) == (3, 2) else []
        count = len(parents) + count_of_kind(d, degree, n_variables)
        if len(terms) + count > room:
            break
        if count:
            terms += [*parents, *of_kind(d, degree, n_variables)]
            sizes.append(len(terms))
    return tuple(terms[: sizes[-1]]), np.array(sizes)


def _best_held_out_fit(
    design: Array, log_p: Array, folds: Array, mass: Array, sizes: Array
) -> Array:
    """Return coefficients (fold, size) on the leading rows of the design (term, n) that do best.

    One Cholesky factor serves all the `sizes`, as its leading block is that of a smaller design.
    """
    in_folds = [np.flatnonzero(folds == fold) for fold in range(FOLDS)]
    parts = [design[:, rows] for rows in in_folds]
    grams = [part @ part.T for part in parts]
    products = [part @ log_p[rows] for part, rows in zip(parts, in_folds, strict=True)]
    total = np.sum(grams, axis=0)
    total += np.diag(RIDGE * total.diagonal())

    coefficients = np.zeros((FOLDS, len(sizes), len(design)))
    log_ratios = np.empty((len(sizes), len(log_p)))
    for fold, rows in enumerate(in_folds):
        factor = cholesky(total - grams[fold], check_finite=False)
        product = np.sum(products, axis=0) - products[fold]
        for k, size in enumerate(sizes):
            leading = (factor[:size, :size], False)
            coefficients[fold, k, :size] = cho_solve(leading, product[:size], check_finite=False)
        log_ratios[:, rows] = coefficients[fold] @ parts[fold] - log_p[rows]

    best = int(np.argmin(np.expm1(log_ratios.clip(max=LARGEST_LOG_RATIO)) ** 2 @ mass))
    return coefficients[:, best, : sizes[best]]
