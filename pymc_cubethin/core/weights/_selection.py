"""Choose among nested sets of control variates, by their jackknife error.

More control variates explain more, but each fitted coefficient adds noise. For every set we
estimate the means of some test functions (see `_block_sums.py`), with each block of draws held out
in turn. The set wins whose squared error is least, as a geometric mean over the kinds of test
function: means, squares and tail areas.

Columns that were derived from a model come in three kinds (see `control_variates/_gibbs.py`). The
nested sets are tried without them, and with ever more of those kinds.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._chains import DERIVED_KINDS, OWN, Metadata
from .._options import Options
from ..control_variates._basis import Basis
from ._block_sums import BlockSums
from ._jackknife import squared_error
from ._regression import Moments, solve_lower

# The variance of N w. Past this many weights are negative, and M draws carry much less.
MOST_DISPERSION = 0.5
EXACT = 1e-10  # errors below this share of a variance are all equally good
FEWEST_BLOCKS = 3  # with fewer, the jackknife says nothing


class Choice(NamedTuple):
    """The control variates to use."""

    columns: Array  # of the basis; they are linearly independent
    description: str  # their kinds and families, as in "conditional means + score + squares"


class _Candidate(NamedTuple):
    log_error: float
    n_families: int
    columns: Array


def choose(sums: BlockSums, basis: Basis, metadata: Metadata, options: Options) -> Choice:
    """Return the best columns of the basis; or all of them, if the caller named the set."""
    columns = sums.jackknife.whole.independent()
    kinds = basis.kinds(metadata)
    families = [options.control_variates] if basis.families else []
    if options.automatic:
        candidates = [
            _best_nested_set(sums, basis, metadata, subset)
            for subset in _with_more_derived_kinds(columns, kinds[columns])
        ]
        _, n_families, columns = min(candidates, key=lambda candidate: candidate.log_error)
        families = list(basis.families[:n_families])

    used_kinds = [OWN] if metadata.n_own else []
    used_kinds += [kind for kind in kinds[columns].tolist() if kind]
    return Choice(columns, " + ".join([*dict.fromkeys(used_kinds), *families]) or "none")


def _with_more_derived_kinds(columns: Array, kinds: Array) -> list[Array]:
    """Return the columns without derived ones, and then with one more derived kind each time."""
    subsets = {}
    for count in range(len(DERIVED_KINDS) + 1):
        subset = columns[~np.isin(kinds, DERIVED_KINDS[count:])]
        subsets[len(subset)] = subset  # a kind that is absent makes no new subset
    return list(subsets.values())


def _best_nested_set(
    sums: BlockSums, basis: Basis, metadata: Metadata, columns: Array
) -> _Candidate:
    """Return the leading part of `columns` that errs least.

    The first set is the caller's own control variates, which may be none. It is always allowed. The
    second has all the precomputed ones, and each later set has one more family.
    """
    sizes = np.searchsorted(columns, [metadata.n_own, *basis.ends])
    jackknife = sums.with_tests
    varies = sums.test_variances > 0
    if len(jackknife.grams) < FEWEST_BLOCKS or not varies.any():
        return _Candidate(0.0, 0, columns[: sizes[0]])

    whole = _fit_nested(jackknife.whole, columns, sizes)
    held_out = np.array([_fit_nested(m, columns, sizes).estimates for m in jackknife.held_out()])
    errors = squared_error(whole.estimates[:, varies], held_out[..., varies])
    errors /= sums.test_variances[varies]
    kinds = sums.test_kinds[varies]
    by_kind = [errors[:, kinds == kind].mean(axis=1) for kind in np.unique(kinds)]
    log_errors = np.log(np.array(by_kind) + EXACT).sum(axis=0)

    too_dispersed = whole.dispersions > MOST_DISPERSION
    too_dispersed[0] = False
    best = int(np.argmin(np.where(too_dispersed, np.inf, log_errors)))
    return _Candidate(log_errors[best], max(best - 1, 0), columns[: sizes[best]])


class _NestedFits(NamedTuple):
    estimates: Array  # (set, F): of the test functions' means
    dispersions: Array  # (set,): the variance of N w


def _fit_nested(moments: Moments, columns: Array, sizes: Array) -> _NestedFits:
    """Regress the test functions f on each of the sets `columns[:size]`.

    With L the Cholesky factor of cov(h), the estimate is mean(f) - a' L^-1 cov(h, f), where
    a = L^-1 mean(h), and the dispersion is |a|². L is triangular, so a smaller set just takes the
    leading entries of a, and one factorisation serves all sets.
    """
    regression = moments.factored(columns)
    a = solve_lower(regression.factor, regression.mean_h)
    in_set = np.arange(len(columns)) < sizes[:, None]
    a_by_set = np.where(in_set, a, 0)
    estimates = regression.mean_f - a_by_set @ solve_lower(regression.factor, regression.cross)
    return _NestedFits(estimates, (a_by_set**2).sum(axis=1))
