"""The panels of `plot_weights` that show each chain's weights against the draw."""

from typing import Any, NamedTuple

import numpy as np

from ..core._arrays import Array

MOST_POINTS = 4000  # of a chain, drawn one by one; more would be a solid block of colour
BINS = 500  # for a longer chain; about the width of a panel in pixels
MOST_NAMED = 4  # chains in the title of one panel
NEGATIVE_COLOUR = "#d62728"
BURN_IN_COLOUR = "0.85"


class SourceChain(NamedTuple):
    """The draws of a result that came from one chain."""

    name: str
    rows: Array  # of the result, in the order of their draws


def source_chains(chain_labels: Array, draw_labels: Array) -> list[SourceChain]:
    """Group the draws of a result by the labels (n,) of the chain and draw that they came from.

    Where several chains had the same label, a new one begins wherever the draws start again.
    """
    chains = []
    for label in dict.fromkeys(chain_labels.tolist()):
        rows = np.flatnonzero(chain_labels == label)
        draws = draw_labels[rows]
        if len(set(draws.tolist())) == len(rows):
            parts = [rows[np.argsort(draws)]]
        else:
            parts = np.split(rows, np.flatnonzero(draws[1:] < draws[:-1]) + 1)
        for k, part in enumerate(parts, start=1):
            chains.append(SourceChain(f"{label} #{k}" if len(parts) > 1 else str(label), part))
    return chains


def draw_weight_traces(
    panels: Array, chains: list[SourceChain], draws: Array, weights: Array, has_burn_in: bool
) -> None:
    """Deal the chains out among the panels, and draw their weights (n,) against their draws."""
    for k, panel in enumerate(panels):
        shown = chains[k :: len(panels)]
        for j, (_, rows) in enumerate(shown):
            _draw_chain(panel, draws[rows], weights[rows], f"C{j}", has_burn_in)
        panel.set(title=_title([chain.name for chain in shown], len(chains)), xlabel="draw")


def _title(names: list[str], n_chains: int) -> str:
    if len(names) == 1:
        return f"chain {names[0]}"
    if len(names) > MOST_NAMED:
        names = [*names[:2], "…", names[-1]]
    return f"chains {', '.join(names)} (of {n_chains})"


def _draw_chain(panel: Any, draws: Array, weights: Array, colour: str, has_burn_in: bool) -> None:
    start = int(np.argmax(weights != 0)) if weights.any() else len(weights)
    if start and has_burn_in:
        end_of_burn_in = draws[min(start, len(draws) - 1)]
        panel.axvspan(draws[0], end_of_burn_in, color=BURN_IN_COLOUR, label="burn-in")
    draws = draws[start:]
    weights = least = weights[start:]

    if len(weights) > MOST_POINTS:
        starts = np.arange(BINS) * len(weights) // BINS
        draws = draws[starts]
        least = np.minimum.reduceat(weights, starts)
        greatest = np.maximum.reduceat(weights, starts)
        panel.fill_between(draws, least, greatest, color=colour, alpha=0.35, linewidth=0)
        weights = np.add.reduceat(weights, starts) / np.diff(starts, append=len(weights))
    panel.plot(draws, weights, color=colour, linewidth=0.6)

    negative = least < 0
    if negative.any():
        style = {"s": 9, "color": NEGATIVE_COLOUR, "zorder": 3}
        panel.scatter(draws[negative], least[negative], label="negative", **style)
