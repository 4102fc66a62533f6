"""From a trace to a weight for every draw."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, evenly
from .._chains import Chunk, Trace, where
from .._options import Options
from .._warnings import listed
from ..control_variates._basis import SETS, Basis
from ..control_variates._selection import best_rung, ladder
from ..control_variates._validity import offenders
from ._burn_in import find_burn_in
from ._jackknife import Jackknife
from ._positive import positive_coefficients

PILOT_ROWS = 4096  # they fix scales only, which any reasonable value would serve
KEPT, LEFT_OUT = "They were kept as asked, so the result may be biased.", "They were left out."
REMEDY = "Pass conditional_means=... or your own control_variates=... to gain accuracy."


@dataclass(frozen=True)
class Weighting:
    """The weighted chain, and how it was made."""

    weights: Array  # (N,): they sum to 1, and are 0 on burn-in and padding
    burn_in: Array  # (chain,)
    basis: Basis
    columns: Array  # those of the basis that the weights use
    description: str
    jackknife: Jackknife

    @property
    def live(self) -> Array:
        return self.jackknife.labels >= 0

    @property
    def omega(self) -> float:
        return float(np.abs(self.weights).sum())


def weigh(trace: Trace, options: Options, notes: list[str], suspects: set[str]) -> Weighting:
    """Drop burn-in, choose control variates and fit their weights.

    `suspects` are variables whose scores are known to be invalid. Whatever the caller
    should be warned of is added to `notes`.
    """
    live, burn_in = _live_rows(trace, options, notes)
    rows = np.flatnonzero(live)
    options.check_size(len(trace.score_names), len(trace.extra_names), len(rows))
    pilot = trace.take(rows[evenly(len(rows), PILOT_ROWS)])
    basis = _sound_basis(trace, live, pilot, options, notes, suspects)

    jackknife = Jackknife.accumulated(trace, live, pilot, basis)
    moments = jackknife.whole
    columns = moments.independent()
    names = ["own"] * (trace.own > 0) + ["conditional means"] * (len(basis.extras) > trace.own)
    if options.control_variates == "auto":
        ends = np.searchsorted(columns, [trace.own, *basis.ends])
        rung = best_rung(jackknife, columns, ends, tested=2)
        columns = columns[: ends[rung]]
        names = (names if rung else names[: trace.own > 0]) + [*basis.families[: max(rung - 1, 0)]]
    elif basis.families:
        names.append(options.control_variates)

    if options.positive:
        c = positive_coefficients(trace, live, basis, moments, columns)
    else:
        c = moments.coefficients(columns)
    task = partial(_weights, basis, moments.shift, c)
    weights = np.concatenate(list(trace.run(task, trace.chunks, trace.split(live))))
    if options.positive:
        weights = weights.clip(0)
    description = " + ".join(names) or "none"
    return Weighting(weights / weights.sum(), burn_in, basis, columns, description, jackknife)


def _live_rows(trace: Trace, options: Options, notes: list[str]) -> tuple[Array, Array]:
    """Return which rows (N,) are neither padding nor burn-in, and each chain's burn-in."""
    present = np.concatenate(list(trace.run(_present, trace.chunks))).reshape(trace.shape)
    if padding := present.size - np.count_nonzero(present):
        notes.append(
            f"{padding} draws are NaN throughout, as after an interrupted run, and were left out."
        )
    if options.burn_in is None:
        burn_in = find_burn_in(trace, present)
    else:
        burn_in = np.full(len(present), options.burn_in)
    live = present & (np.arange(trace.shape[1]) >= burn_in[:, None])
    if not live.any():
        raise ValueError("No draws are left: all are NaN or burn-in. Check the input and burn_in.")
    return live.ravel(), burn_in


def _sound_basis(
    trace: Trace, live: Array, pilot: Chunk, options: Options, notes: list[str], suspects: set[str]
) -> Basis:
    """Return the control variates to fit, without those that must be left out."""
    auto = options.control_variates == "auto"
    families = SETS["diagonal"] if auto else SETS.get(options.control_variates, ())

    def without(names: set[str]) -> tuple[Array, Array]:
        extras = [j for j, v in enumerate(trace.extra_names) if j < trace.own or v not in names]
        scores = [j for j, v in enumerate(trace.score_names) if v not in names]
        return np.array(extras, dtype=int), np.array(scores, dtype=int)

    left_out = suspects if auto else set()
    tested = Basis.fitted(pilot, *without(left_out), families)
    broken, biased = offenders(trace, live, pilot, tested)
    if broken:
        notes.append(
            f"The control variates of {listed(broken)} are not finite at some draws, as when "
            "draws round to the edge of their support, and were left out."
        )
    own = set(trace.extra_names[: trace.own])
    for kept in (True, False):
        if names := [name for name in biased if (not auto or name in own) == kept]:
            notes.append(_biased_note(names, kept, trace))

    extras, coordinates = without(left_out.union(broken, biased if auto else ()))
    if auto:
        basis = ladder(pilot, int(live.sum()), trace.own, extras, coordinates)
    else:
        basis = Basis.fitted(pilot, extras, coordinates, families)
    if not basis.ends[-1]:
        cause = " with so few draws" if len(extras) + len(coordinates) else ""
        notes.append(f"No control variate is usable{cause}, so all draws weigh the same. {REMEDY}")
    return basis


def _biased_note(names: list[str], kept: bool, trace: Trace) -> str:
    causes = []
    if set(names) & set(trace.extra_names):
        causes.append("Check their formula.")
    if set(names) & set(trace.score_names):
        causes.append(
            "Check that the draws come from this model and data, and that its density has no "
            "jump or hard edge."
        )
    return (
        f"The control variates of {listed(names)} do not have mean zero. "
        f"{KEPT if kept else LEFT_OUT} {' '.join(causes)} "
        "A chain that has not converged looks the same."
    )


def _present(chunk: Chunk) -> Array:
    present = ~np.isnan(chunk.draws[:, 0])
    return present if present.all() else ~np.isnan(chunk.draws).all(1)


def _weights(basis: Basis, shift: Array, c: Array, chunk: Chunk, live: Array) -> Array:
    weights, rows = np.zeros(len(live)), where(live)
    weights[rows] = c[0] + (basis(chunk[rows]) - shift) @ c[1:]
    return weights
