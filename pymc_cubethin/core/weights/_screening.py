"""Leave out the control variates that fail, and tell the caller which and why."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._chains import GIVEN, LONE, OWN, PRODUCTS, TIERS, Chains, Chunk, Metadata
from .._options import Options
from .._warnings import listed
from ..control_variates._basis import DEGREES, LADDER, SETS, Basis
from ..control_variates._validity import batch_means, offenders
from ._jackknife import Jackknife
from ._selection import ladder

DRAWS_PER_MIXED, MOST_MIXED = 16, 300  # coordinates for which P can be fitted, and in time
KEPT, LEFT_OUT = "They were kept as asked, so the result may be biased.", "They were left out."
REMEDY = "Pass conditional_means=... or your own control_variates=... to gain accuracy."


class Screened(NamedTuple):
    basis: Basis
    jackknife: Jackknife
    offset: (
        float  # by how many sd the draws are off, if scores that fail are right and they are not
    )
    left_out: dict[str, str]  # variable: why


def sound_basis(
    chains: Chains, live: Array, pilot: Chunk, options: Options, notes: list[str]
) -> Screened:
    """Return the sound control variates, with their moments.

    A named set, and the caller's own, stay as asked.
    """
    legend, auto, n = chains.legend, options.control_variates == "auto", int(np.count_nonzero(live))
    options.check_size(len(legend.scored), len(legend.ready), n)
    families: Sequence[str] = SETS["diagonal"] if auto else SETS.get(options.control_variates, ())

    for reason in sorted(set(legend.distrusted.values())):
        names = [name for name, why in legend.distrusted.items() if why == reason]
        notes.append(
            f"The scores of {listed(names)} do not make valid control variates ({reason}). "
            f"{LEFT_OUT if auto else KEPT}"
        )
    left_out = dict(legend.distrusted if auto else {})

    ready, coordinates = _without(legend, left_out)
    tested = SETS["diagonal"] if set(families) & set(DEGREES) else families
    if auto and len(coordinates) <= min(n / DRAWS_PER_MIXED, MOST_MIXED):
        tested = LADDER[:-1]

    def fitted(ready: Array, coordinates: Array) -> tuple[Basis, Jackknife]:
        if auto:
            basis = ladder(pilot, n, legend, ready, coordinates, options.precise)
        else:
            basis = Basis.fitted(pilot, ready, coordinates, families)
        with np.errstate(all="ignore"):
            return basis, Jackknife.accumulated(chains, live, pilot, basis)

    # Usually all pass, and the columns to test lead those to fit, so one pass serves both.
    basis, jackknife = fitted(ready, coordinates)
    whole = len(basis.ready) + len(basis.coordinates) == len(ready) + len(coordinates)
    if whole and (tuple(basis.families[: len(tested)]) == tuple(tested) or not len(coordinates)):
        leading = replace(basis, families=basis.families[: len(tested)])
        means = jackknife.batch_means[:, : leading.ends[-1]]
    else:
        leading = Basis.fitted(pilot, ready, coordinates, tested)
        means = batch_means(chains, live, leading)
    found = offenders(legend, pilot, leading, means)
    broken, biased = found.broken, found.biased
    if broken:
        notes.append(
            f"The control variates of {listed(broken)} are not finite at some draws, as when "
            "draws round to the edge of their support, and were left out."
        )
    own = set(legend.ready[: legend.own])
    for kept in (True, False):
        if names := [name for name in biased if (not auto or name in own) == kept]:
            notes.append(_biased_note(names, kept, legend))

    left_out |= dict.fromkeys(broken, "not finite at some draws")
    left_out |= dict.fromkeys(sorted(set(biased) - own) if auto else (), "their mean is not zero")
    if broken or (auto and biased):
        ready, coordinates = _without(legend, left_out)
        if {*broken, *biased} & set(legend.scored):  # some products hold those scores
            ready = ready[[legend.kinds[j] != PRODUCTS for j in ready]]
        basis, jackknife = fitted(ready, coordinates)
    if not basis.ends[-1] and (legend.scored or legend.ready):
        cause = " with so few draws" if len(ready) + len(coordinates) else ""
        notes.append(f"No control variate is usable{cause}, so all draws weigh the same. {REMEDY}")
    unexplained = set(biased) & set(legend.scored) - set(legend.distrusted)
    return Screened(
        basis, jackknife, max((biased[name] for name in unexplained), default=0.0), left_out
    )


def _without(legend: Metadata, names: Collection[str]) -> tuple[Array, Array]:
    """Return the ready-made columns, and the scores, of all variables but these."""
    ready = [j for j, name in enumerate(legend.ready) if j < legend.own or name not in names]
    scores = [j for j, name in enumerate(legend.scored) if name not in names]
    return np.array(ready, dtype=int), np.array(scores, dtype=int)


def _biased_note(names: list[str], kept: bool, legend: Metadata) -> str:
    causes = []
    kinds = {kind for name, kind in zip(legend.ready, legend.kinds, strict=True) if name in names}
    if kinds & {OWN, GIVEN}:
        causes.append("Check their formula.")
    if kinds & set(TIERS):
        causes.append("Check that the model and its data are those that were sampled.")
    if set(names) & set(legend.scored) or LONE in kinds:
        causes.append(
            "Either the scores are wrong (another model or data, a jump or hard edge in the "
            "density), or these are not draws of the posterior (an approximation). The error bars "
            "allow for the latter."
        )
    return (
        f"The control variates of {listed(names)} do not have mean zero. "
        f"{KEPT if kept else LEFT_OUT} {' '.join(causes)} "
        "A chain that has not converged looks the same."
    )
