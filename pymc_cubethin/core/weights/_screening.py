"""Leave out the control variates that fail, and tell the caller which and why.

A variable's control variates fail if its model shows that Stein's identity cannot hold, if they are
not finite, or if their mean is not zero (see `control_variates/_validity.py`). Under "auto" they
are all left out. A named set and the caller's own control variates stay as asked, if they are
finite.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._chains import (
    DERIVED_KINDS,
    GIVEN_MEANS,
    LOG_DENSITY,
    OWN,
    PRODUCTS,
    SCORES,
    Chains,
    Chunk,
    Metadata,
)
from .._options import Options
from .._warnings import listed
from ..control_variates._basis import Basis
from ..control_variates._batches import Batches, mean_by_batch
from ..control_variates._families import NAMED_SETS, POLYNOMIAL
from ..control_variates._nested import BY_COORDINATE, largest_set
from ..control_variates._validity import Failures, find_failures
from ._block_sums import BlockSums

# The preconditioned families are tested only if their matrix P can be fitted well, and in time.
DRAWS_PER_PRECONDITIONED = 16
MOST_PRECONDITIONED = 300

KEPT = "They were kept as asked, so the result may be biased."
LEFT_OUT = "They were left out."


class Screened(NamedTuple):
    """The control variates that may be used."""

    basis: Basis
    sums: BlockSums
    left_out: dict[str, str]  # variable: why
    # Scores that fail for no known cause may be right, and the draws wrong. This is how far off,
    # in sd, the draws would then be.
    offset: float


class _Candidates(NamedTuple):
    precomputed: Array  # columns of Chunk.precomputed
    coordinates: Array  # columns of Chunk.scores

    @property
    def size(self) -> int:
        return len(self.precomputed) + len(self.coordinates)


def screen(
    chains: Chains, after_burn_in: Array, pilot: Chunk, options: Options, notes: list[str]
) -> Screened:
    """Return a basis of sound control variates, with its sums over the marked rows (N,)."""
    metadata = chains.metadata
    batches = Batches.of(after_burn_in, chains.sample_weights)
    n = chains.worth(after_burn_in)
    options.check_size(len(metadata.score_names), len(metadata.precomputed_names), batches.n_rows)

    def build_and_sum(candidates: _Candidates) -> tuple[Basis, BlockSums]:
        if options.automatic:
            polynomials = options.tries_polynomials
            basis = largest_set(pilot, n, metadata, *candidates, polynomials)
        else:
            basis = Basis.fitted(pilot, *candidates, NAMED_SETS.get(options.control_variates, ()))
        with np.errstate(all="ignore"):
            return basis, BlockSums.of(chains, batches, pilot, basis)

    # 1. What the model has shown.
    notes += _distrust_notes(metadata, kept=not options.automatic)
    left_out = dict(metadata.distrusted) if options.automatic else {}
    candidates = _without(metadata, left_out)

    # 2. What the draws show. Usually all pass, so the sums are made first and serve the test too.
    basis, sums = build_and_sum(candidates)
    families = _families_to_test(options, len(candidates.coordinates), n)
    if metadata.score_kind == LOG_DENSITY:  # a surrogate's have passed a test of their own
        families = ()
    if _leads_with(basis, candidates, families):
        tested = replace(basis, families=basis.families[: len(families)])
        means = sums.batch_means[:, : tested.size]
    else:
        tested = Basis.fitted(pilot, *candidates, families)
        means = mean_by_batch(chains, batches, tested)
    failures = find_failures(metadata, pilot, tested, means)

    own = set(metadata.precomputed_names[: metadata.n_own])
    dropped = [name for name in failures.biased if options.automatic and name not in own]
    notes += _failure_notes(metadata, failures, dropped)
    left_out |= dict.fromkeys(failures.not_finite, "not finite at some draws")
    left_out |= dict.fromkeys(dropped, "their mean is not zero")

    # 3. Start again without those that failed.
    if failures.not_finite or dropped:
        a_score_failed = bool({*failures.not_finite, *dropped} & set(metadata.score_names))
        candidates = _without(metadata, left_out, no_products=a_score_failed)
        basis, sums = build_and_sum(candidates)
    if not basis.size and (metadata.score_names or metadata.precomputed_names):
        notes.append(nothing_usable(too_few_draws=candidates.size > 0))

    unexplained = (set(failures.biased) & set(metadata.score_names)) - set(metadata.distrusted)
    offset = max((failures.biased[name] for name in unexplained), default=0.0)
    return Screened(basis, sums, left_out, offset)


def nothing_usable(too_few_draws: bool = False) -> str:
    """Return the warning for when there was something to make control variates of, in vain."""
    cause = " with so few draws" if too_few_draws else ""
    return (
        f"No control variate is usable{cause}, so all draws weigh the same. Pass "
        "conditional_means=... or your own control_variates=... to gain accuracy."
    )


def _without(metadata: Metadata, names: Collection[str], no_products: bool = False) -> _Candidates:
    """Return the columns of all variables but these. Some derived products hold scores."""
    columns = zip(metadata.precomputed_names, metadata.precomputed_kinds, strict=True)
    precomputed = [
        j
        for j, (name, kind) in enumerate(columns)
        if kind == OWN or not (name in names or (no_products and kind == PRODUCTS))
    ]
    coordinates = [j for j, name in enumerate(metadata.score_names) if name not in names]
    return _Candidates(np.array(precomputed, dtype=int), np.array(coordinates, dtype=int))


def _families_to_test(options: Options, k: int, n: int) -> Sequence[str]:
    """Return the families whose means show a fault in k scores, on n draws."""
    if options.automatic:
        can_precondition = k <= min(n / DRAWS_PER_PRECONDITIONED, MOST_PRECONDITIONED)
        return BY_COORDINATE if can_precondition else NAMED_SETS["diagonal"]
    families = NAMED_SETS.get(options.control_variates, ())
    # A monomial mixes the variables, so its failure would not say whom to blame.
    return NAMED_SETS["diagonal"] if set(families) & set(POLYNOMIAL) else families


def _leads_with(basis: Basis, candidates: _Candidates, families: Sequence[str]) -> bool:
    """Tell whether the leading columns of a basis are these families of all the candidates."""
    has_all = _Candidates(basis.precomputed, basis.coordinates).size == candidates.size
    same_families = tuple(basis.families[: len(families)]) == tuple(families)
    return has_all and (same_families or not len(candidates.coordinates))


def _distrust_notes(metadata: Metadata, kept: bool) -> list[str]:
    notes = []
    for reason in sorted(set(metadata.distrusted.values())):
        names = [name for name in metadata.distrusted if metadata.distrusted[name] == reason]
        notes.append(
            f"The scores of {listed(names)} do not make valid control variates ({reason}). "
            f"{KEPT if kept else LEFT_OUT}"
        )
    return notes


def _failure_notes(metadata: Metadata, failures: Failures, dropped: list[str]) -> list[str]:
    notes = []
    if failures.not_finite:
        notes.append(
            f"The control variates of {listed(failures.not_finite)} are not finite at some draws, "
            "as when draws round to the edge of their support, and were left out."
        )
    kept = [name for name in failures.biased if name not in dropped]
    for names, fate in ((kept, KEPT), (dropped, LEFT_OUT)):
        if names:
            notes.append(
                f"The control variates of {listed(names)} do not have mean zero. {fate} "
                f"{_likely_causes(metadata, names)} A chain that has not converged looks the same."
            )
    return notes


def _likely_causes(metadata: Metadata, names: list[str]) -> str:
    columns = zip(metadata.precomputed_names, metadata.precomputed_kinds, strict=True)
    kinds = {kind for name, kind in columns if name in names}
    causes = []
    if kinds & {OWN, GIVEN_MEANS}:
        causes.append("Check their formula.")
    if kinds & set(DERIVED_KINDS):
        causes.append("Check that the model and its data are those that were sampled.")
    if SCORES in kinds or set(names) & set(metadata.score_names):
        causes.append(
            "Either the scores are wrong (another model or data, a jump or hard edge in the "
            "density), or these are not draws of the posterior (an approximation). The error bars "
            "allow for the latter."
        )
    return " ".join(causes)
