"""Fit many regressions to the runs, and let each output blend those that predict it best."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, evenly_spaced
from ._inputs import Space, relevant_groups, whitening
from ._process import Kernel, fit, learnt, matern, squared_exponential
from ._scales import Scales

LENGTHS = ((squared_exponential, 2.0), (squared_exponential, 6.0), (matern, 2.0))  # times sqrt(d)
MANY_INPUTS = 10  # with more, those that matter are looked for first
FOLDS, LEARNING_RUNS, LEARNING_OUTPUTS, LEARNING_GROUPS = 5, 160, 16, 1
EXACT = 1e-4  # of an output's sd; a smaller error leaves nothing to learn
SHARPNESS = 6  # a fit with twice the error of the best gets 2^-6 of its weight


@dataclass(frozen=True)
class _Fit:
    """Some outputs, on their scales, as the mean of a regression for each kernel."""

    space: int
    inputs: Array
    outputs: Array
    kernels: Sequence[Kernel]
    coefficients: Array  # (kernel, n, outputs)
    residuals: Array  # (n, outputs), each from a fit that never saw its run

    @classmethod
    def of(
        cls, space: int, z: Array, inputs: Array, t: Array, outputs: Array, kernels: list[Kernel]
    ) -> "_Fit":
        """Kernel k must have been chosen without the runs k, k + len(kernels) and so on."""
        found = np.array([fit(kernel, z[:, inputs], t[:, outputs]) for kernel in kernels])
        runs = np.arange(len(z))
        return cls(space, inputs, outputs, kernels, found[:, 0], found[runs % len(found), 1, runs])

    @property
    def errors(self) -> Array:
        """Between the mean size and the root mean square, which one far run would rule."""
        return (
            np.sqrt(np.abs(self.residuals).mean(0) * np.sqrt((self.residuals**2).mean(0))) + 1e-12
        )


@dataclass(frozen=True)
class Emulator:
    spaces: list[Space]
    runs: list[Array]  # in each space
    fits: list[_Fit]  # with their weights in the coefficients
    scales: Scales  # on which each output is predicted
    centre: Array
    sd: Array
    residuals: Array  # (n, p): leave-one-out, on those scales

    @classmethod
    def fitted(cls, pilot: Array, x: Array, y: Array) -> "Emulator":
        """Learn outputs y (n, p), none constant, from inputs x (n, d) that are like the pilot's."""
        spaces = Space.both(pilot)
        runs, pilots = [space(x) for space in spaces], [space(pilot) for space in spaces]

        # Every output is tried on every scale that it can take, and keeps the best.
        columns, scales = Scales.candidates(y)
        t = scales.forward(y[:, columns])
        centre, sd = t.mean(0), t.std(0).clip(1e-300)
        t = (t - centre) / sd
        fits = list(_with_fixed_kernels(runs, pilots, t))
        cost = np.log(_least_errors(fits, len(sd)) * sd) + scales.log_slope(y[:, columns])
        order = np.lexsort((cost, columns))
        best = order[np.searchsorted(columns[order], np.arange(y.shape[1]))]
        fits = [some for fit in fits if len((some := _narrowed(fit, best)).outputs)]

        fits += _with_learnt_kernels(runs, pilots, t[:, best], fits)
        fits, residuals = _blended(fits, y.shape)
        return cls(spaces, runs, fits, scales[best], centre[best], sd[best], residuals * sd[best])

    def __call__(self, x: Array) -> Array:
        """Return the predictions (n, p) on the outputs' scales."""
        result, z = np.zeros((len(x), len(self.sd))), [space(x) for space in self.spaces]
        for one in self.fits:
            a, b = z[one.space][:, one.inputs], self.runs[one.space][:, one.inputs]
            parts = zip(one.kernels, one.coefficients, strict=True)
            result[:, one.outputs] += sum(kernel(a, b) @ c for kernel, c in parts)
        return self.centre + self.sd * result


def _with_fixed_kernels(runs: list[Array], pilots: list[Array], t: Array) -> Iterator[_Fit]:
    n, d = runs[0].shape
    groups = [(np.arange(d), np.arange(t.shape[1]))]
    if d > MANY_INPUTS:
        groups += relevant_groups(runs[0], t)
    for space, (z, pilot) in enumerate(zip(runs, pilots, strict=True)):
        for inputs, outputs in groups:
            white = whitening(pilot[:, inputs], n // 2 if len(inputs) > n else n)
            white /= np.sqrt(white.shape[1])
            kernels = [Kernel(white), *(Kernel(white, white / size, f) for f, size in LENGTHS)]
            for kernel in kernels:
                yield _Fit.of(space, z, inputs, t, outputs, [kernel])


def _with_learnt_kernels(
    runs: list[Array], pilots: list[Array], t: Array, fits: list[_Fit]
) -> Iterator[_Fit]:
    """Learn metrics on the inputs that served the most outputs best."""
    least = _least_errors(fits, t.shape[1])
    served: dict[tuple[int, ...], set[int]] = {}
    for one in fits:
        won = one.outputs[(one.errors <= least[one.outputs]) & (one.errors > EXACT)]
        served.setdefault(tuple(one.inputs), set()).update(won.tolist())
    n = len(t)
    folds = FOLDS if n <= 2 * LEARNING_RUNS else 2
    for key in sorted(served, key=lambda key: -len(served[key]))[:LEARNING_GROUPS]:
        inputs, outputs = np.array(key), np.array(sorted(served[key]), dtype=int)
        if not len(outputs) or len(inputs) > n // 2:
            continue
        targets = t[:, outputs[evenly_spaced(len(outputs), LEARNING_OUTPUTS)]]
        for space, (z, pilot) in enumerate(zip(runs, pilots, strict=True)):
            white = whitening(pilot[:, inputs], n)
            for diagonal in (True, False):
                size = len(inputs) if diagonal else white.shape[1]
                start, kernels = np.eye(size) / (2 * np.sqrt(size)), []
                for fold in range(folds):
                    seen = np.flatnonzero(np.arange(n) % folds != fold)
                    seen = seen[evenly_spaced(len(seen), LEARNING_RUNS)]
                    kernels.append(
                        learnt(z[seen][:, inputs], targets[seen], white, start, diagonal)
                    )
                yield _Fit.of(space, z, inputs, t, outputs, kernels)


def _least_errors(fits: list[_Fit], p: int) -> Array:
    least = np.full(p, np.inf)
    for one in fits:
        least[one.outputs] = np.minimum(least[one.outputs], one.errors)
    return least


def _narrowed(one: _Fit, chosen: Array) -> _Fit:
    """Keep the chosen outputs only, and number them by their place among those."""
    _, own, places = np.intersect1d(one.outputs, chosen, return_indices=True)
    coefficients, residuals = one.coefficients[..., own], one.residuals[:, own]
    return replace(one, outputs=places, coefficients=coefficients, residuals=residuals)


def _blended(fits: list[_Fit], shape: tuple[int, ...]) -> tuple[list[_Fit], Array]:
    """Return the fits that count, each scaled by its weight, and the residuals of their sum."""
    least, total = _least_errors(fits, shape[1]), np.zeros(shape[1])
    weights = [(least[one.outputs] / one.errors) ** SHARPNESS for one in fits]
    for one, weight in zip(fits, weights, strict=True):
        weight[weight < 0.05] = 0
        total[one.outputs] += weight
    scaled, residuals = [], np.zeros(shape)
    for one, weight in zip(fits, weights, strict=True):
        weight, used = weight / total[one.outputs], weight > 0
        residuals[:, one.outputs] += weight * one.residuals
        if used.any():
            coefficients = (one.coefficients * weight)[..., used] / len(one.kernels)
            scaled.append(replace(one, outputs=one.outputs[used], coefficients=coefficients))
    return scaled, residuals
