"""The draws as inputs of a regression, and which of them matter."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, location_scale, squeezed, standardise, tame
from ._scales import Scales

FAR = 8.0  # in sd
RANK = 1e-9  # directions with less variance than this are rounding
MOST_RELEVANT = 16  # inputs of one group of outputs
MOST_TERMS = 24
CHANCE = 0.05  # that a useless term is picked


@dataclass(frozen=True)
class Space:
    """Maps draws (n, d) to standardised inputs: as they are, or with their bounds removed."""

    scales: Scales
    centre: Array
    scale: Array

    @classmethod
    def both(cls, pilot: Array) -> list["Space"]:
        """Return the two spaces, or one if nothing has bounds."""
        free, plain = Scales.unbounded(pilot), Scales.plain(pilot.shape[1])
        choices = [free, plain] if free.kinds.any() else [plain]
        return [cls(scales, *location_scale(scales.forward(pilot))) for scales in choices]

    def __call__(self, draws: Array) -> Array:
        return squeezed(standardise(tame(self.scales.forward(draws)), self.centre, self.scale), FAR)


def whitening(z: Array, most: int) -> Array:
    """Return a map (d, r) from inputs (n, d) to at most `most` leading directions, of unit sd."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(z.T)))
    kept = np.flatnonzero(variances > RANK * variances[-1])[-most:]
    return axes[:, kept] / np.sqrt(variances[kept])


def relevant_groups(z: Array, y: Array) -> list[tuple[Array, Array]]:
    """Return groups of outputs, each after the few inputs that explain them."""
    groups: list[tuple[set[int], list[int]]] = []
    terms = np.hstack([z, z * z])
    for output, column in enumerate(y.T):
        if not 0 < len(inputs := _relevant(z, terms, column)) <= MOST_RELEVANT:
            continue
        room = [group for group in groups if len(group[0] | inputs) <= MOST_RELEVANT]
        if not room:
            groups.append((inputs, [output]))
            continue
        known, outputs = min(room, key=lambda group: len(inputs - group[0]))
        known |= inputs
        outputs.append(output)
    return [(np.array(sorted(inputs)), np.array(outputs)) for inputs, outputs in groups]


def _relevant(z: Array, terms: Array, y: Array) -> set[int]:
    """Select terms forward: inputs, their squares, and each chosen term times every input."""
    n, d = z.shape
    basis, residual = np.full((n, 1), n**-0.5), y - y.mean()
    blocks, sizes = [terms], [(terms**2).sum(0) - terms.sum(0) ** 2 / n]
    chosen: set[int] = set()
    for step in range(min(MOST_TERMS, n // 3)):
        left, total = np.concatenate(sizes), residual @ residual
        gains = np.concatenate([residual @ block for block in blocks]) ** 2 / left.clip(1e-6 * n)
        # A product of two inputs that are both chosen is one of few, and needs less evidence.
        known = np.isin(np.arange(len(gains)) % d, list(chosen))
        bars = 2 * np.log(np.where(known, known.sum(), len(gains)) / CHANCE)
        evidence = -(n - step - 2) * np.log((1 - gains / (total + 1e-300)).clip(1e-300)) - bars
        if total < 1e-14 * n or evidence[best := int(evidence.argmax())] < 0:
            break
        term = np.hstack([block[:, best % d :: d] for block in blocks])[:, best // d]
        direction = term - basis @ (basis.T @ term)
        direction /= np.linalg.norm(direction)
        basis = np.column_stack([basis, direction])
        residual = residual - direction * (direction @ residual)
        sizes = [size - (direction @ block) ** 2 for size, block in zip(sizes, blocks, strict=True)]
        if len(blocks) <= MOST_TERMS // 4:
            blocks.append(products := z * term[:, None] / term.std())
            sizes.append((products**2).sum(0) - ((basis.T @ products) ** 2).sum(0))
        chosen.add(best % d)
    return chosen
