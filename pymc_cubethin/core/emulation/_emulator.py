"""Fit many Gaussian processes to the runs, and let each output blend those that predict it best.

No one kernel suits every simulator, so we try several and judge them by leave-one-out error:

1. Fixed kernels, in each input space, on all the inputs and on the few that matter.
2. Each output keeps the transform (see `core/_transforms.py`) under which those fits were best.
3. Kernels with a learnt metric, on the inputs that have served the most outputs best.
4. A kernel that weighs every input by its relevance (see `_relevance.py`).
5. Each output averages its fits, with weights that fall steeply with their error.

Relevances and metrics are learnt in folds, so no run is judged by a kernel that has seen it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, evenly_spaced
from .._transforms import IDENTITY, Transforms, candidate_transforms
from ._inputs import InputSpace, input_spaces, leading_components
from ._process import AnyKernel, Kernel, learn_kernel, matern, solve, squared_exponential
from ._relevance import RelevanceKernel
from ._screening import Group, relevant_groups

# Each with its length, in units of the inputs' typical radius: for functions that are curved,
# nearly polynomial, and kinked.
FIXED_KERNELS = ((squared_exponential, 2.0), (squared_exponential, 6.0), (matern, 2.0))
MANY_INPUTS = 10  # with more, those that matter are looked for too
RUNS_PER_DIRECTION = 2  # with fewer, neither a trend nor a metric can be learnt
FOLDS = 5  # each metric then sees most of the runs
LEARNING_RUNS = 160  # the most that a metric is learnt from; the cost grows with their cube
RELEVANCE_RUNS = 400  # the same for relevances, which need fewer steps
LEARNING_OUTPUTS = 16  # enough to stand for the others
LEARNING_GROUPS = 2  # outputs of different kinds need different inputs; each group costs as much
EXACT = 1e-4  # of an output's sd; a smaller error leaves nothing to learn
SHARPNESS = 6  # a fit with twice the error of the best gets 2^-6 of its weight
LEAST_WEIGHT = 0.05  # of the best fit's; a fit with less is not worth evaluating at every draw
# A transform implies a bound, so it must win by this much in log likelihood, which chance seldom
# gives.
BOUND_EVIDENCE = 5
GUESSED_BOUND = 1.3  # a shifted logarithm also guesses where, so its error must be this much less
# Runs that pile up beside a transform's bound raise its likelihood without limit. So it is ruled
# out if its error, in the output's own units, is this many times another's.
WORST_IN_OWN_UNITS = 2
LEAST_ERROR = 1e-12  # so that exact fits tie
TINY = 1e-300  # keeps a division defined


class _Inputs(NamedTuple):
    """The inputs in one space."""

    runs: Array  # (n, d)
    pilot: Array  # more draws, which give their covariance


@dataclass(frozen=True)
class _Fit:
    """Some outputs, transformed and standardised, as a sum of one regression for each kernel."""

    space: int
    group: Group
    kernels: Sequence[AnyKernel]
    coefficients: Array  # (kernel, n, output)
    residuals: Array  # (n, output), each from a fit that never saw its run

    @classmethod
    def of(
        cls, space: int, z: Array, t: Array, group: Group, kernels: Sequence[AnyKernel]
    ) -> "_Fit":
        """Average the kernels' fits of t (n, p) on z (n, d). Kernel k must not have seen fold k."""
        solutions = [solve(kernel, z[:, group.inputs], t[:, group.outputs]) for kernel in kernels]
        coefficients = np.array([solution.coefficients for solution in solutions]) / len(kernels)
        residuals = np.array([solution.residuals for solution in solutions])
        runs = np.arange(len(z))
        return cls(space, group, kernels, coefficients, residuals[runs % len(kernels), runs])

    @cached_property
    def errors(self) -> Array:
        """The size (output,) of the residuals."""
        return _size(self.residuals)

    def narrowed(self, positions: Array, outputs: Array, weights: Array | float = 1.0) -> "_Fit":
        """Keep the outputs at these positions, under new numbers, and multiply them by weights."""
        return replace(
            self,
            group=Group(self.group.inputs, outputs),
            coefficients=self.coefficients[..., positions] * weights,
            residuals=self.residuals[:, positions] * weights,
        )


@dataclass(frozen=True)
class Emulator:
    """Calling it on draws (N, d) predicts the transformed outputs (N, p)."""

    spaces: list[InputSpace]
    runs: list[Array]  # the inputs (n, d) of the runs, in each space
    fits: list[_Fit]  # each already multiplied by its weight in the blend
    transforms: Transforms  # of the outputs
    centre: Array  # (p,): of the transformed outputs
    sd: Array
    residuals: Array  # (n, p): leave-one-out, of the transformed outputs

    @classmethod
    def fitted(cls, pilot: Array, x: Array, y: Array) -> "Emulator":
        """Learn outputs y (n, p), none constant, from inputs x (n, d) that are like the pilot's."""
        spaces = input_spaces(pilot)
        inputs = [_Inputs(space(x), space(pilot)) for space in spaces]

        output_of, transforms = candidate_transforms(y)
        t = transforms.forward(y[:, output_of])
        centre = t.mean(axis=0)
        sd = t.std(axis=0).clip(TINY)
        t = (t - centre) / sd
        # From the log of an error in t to that of one in y, so that transforms can be compared
        log_scales = np.log(sd) + transforms.log_slope(y[:, output_of]).mean(axis=0)
        log_scales += np.where(transforms.kinds == IDENTITY, 0, BOUND_EVIDENCE / len(y))
        log_scales += np.where(transforms.origin == 0, 0, np.log(GUESSED_BOUND))

        fits = list(_with_fixed_kernels(inputs[:-1], t))
        residuals = _best_residuals(fits, t.shape)
        left_out = centre + sd * (t - residuals)
        with np.errstate(over="ignore"):
            own_errors = _size(y[:, output_of] - transforms.backward(left_out))
        log_errors = np.log(_size(residuals)) + log_scales
        best = _best_transforms(output_of, log_errors, own_errors)
        fits = _only_columns(fits, best)

        for group in _most_successful_groups(fits, len(best)):
            fits += _with_learnt_kernels(inputs[:-1], t[:, best], group)
        fits.append(_with_relevances(inputs, t[:, best]))
        fits = _blended(fits, len(best))
        residuals = np.zeros(y.shape)
        for fit in fits:
            residuals[:, fit.group.outputs] += fit.residuals
        runs = [in_space.runs for in_space in inputs]
        return cls(
            spaces, runs, fits, transforms[best], centre[best], sd[best], residuals * sd[best]
        )

    def __call__(self, x: Array) -> Array:
        standardised = np.zeros((len(x), len(self.sd)))
        in_spaces = [space(x) for space in self.spaces]
        for fit in self.fits:
            draws = in_spaces[fit.space][:, fit.group.inputs]
            runs = self.runs[fit.space][:, fit.group.inputs]
            parts = zip(fit.kernels, fit.coefficients, strict=True)
            standardised[:, fit.group.outputs] += sum(k(draws, runs) @ c for k, c in parts)
        return self.centre + self.sd * standardised


def _with_fixed_kernels(inputs: list[_Inputs], t: Array) -> Iterator[_Fit]:
    """Yield a linear fit of t (n, p), and one for each fixed kernel, for each space and group."""
    n, d = inputs[0].runs.shape
    groups = [Group(np.arange(d), np.arange(t.shape[1]))]
    if d > MANY_INPUTS:
        groups += relevant_groups(inputs[0].runs, t)
    for space, (runs, pilot) in enumerate(inputs):
        for group in groups:
            most_directions = n // RUNS_PER_DIRECTION if len(group.inputs) > n else n
            whitening = leading_components(pilot[:, group.inputs], most_directions)
            whitening = whitening / np.sqrt(whitening.shape[1])  # so the typical radius is 1
            yield _Fit.of(space, runs, t, group, [Kernel(whitening)])
            for stationary, length in FIXED_KERNELS:
                kernel = Kernel(whitening, whitening / length, stationary)
                yield _Fit.of(space, runs, t, group, [kernel])


def _with_relevances(inputs: list[_Inputs], t: Array) -> _Fit:
    """Return a fit of t (n, p) with learnt relevances.

    It is on the normal scores. In the other spaces, the square of a far draw would run away.
    """
    z = inputs[-1].runs
    everything = Group(np.arange(z.shape[1]), np.arange(t.shape[1]))
    training_sets = _training_sets(len(z), RELEVANCE_RUNS)
    kernels = [RelevanceKernel.learnt(z[i], t[i]) for i in training_sets]
    return _Fit.of(len(inputs) - 1, z, t, everything, kernels)


def _with_learnt_kernels(inputs: list[_Inputs], t: Array, group: Group) -> list[_Fit]:
    """Return fits with learnt metrics, of a group among the outputs t (n, p)."""
    n = len(t)
    if not len(group.outputs) or len(group.inputs) > n // RUNS_PER_DIRECTION:
        return []
    targets = t[:, group.outputs[evenly_spaced(len(group.outputs), LEARNING_OUTPUTS)]]
    training_sets = _training_sets(n, LEARNING_RUNS)

    learnt = []
    for space, (runs, pilot) in enumerate(inputs):
        z = runs[:, group.inputs]
        whitening = leading_components(pilot[:, group.inputs], n)
        for diagonal in (True, False):
            kernels = [learn_kernel(z[i], targets[i], whitening, diagonal) for i in training_sets]
            learnt.append(_Fit.of(space, runs, t, group, kernels))
    return learnt


def _training_sets(n: int, most: int) -> list[Array]:
    """Return, for each fold of n runs, at most `most` of the other runs."""
    n_folds = FOLDS if n <= 2 * most else 2  # half of so many runs is all that is used
    others = (np.flatnonzero(np.arange(n) % n_folds != fold) for fold in range(n_folds))
    return [runs[evenly_spaced(len(runs), most)] for runs in others]


def _best_transforms(output_of: Array, log_errors: Array, own_errors: Array) -> Array:
    """Return each output's best column (p,), among the c that hold its transforms.

    Each column has an error on the likelihood's scale, and one in its output's own units.
    """
    least = np.full(output_of.max() + 1, np.inf)
    np.minimum.at(least, output_of, own_errors)
    ruled_out = own_errors > WORST_IN_OWN_UNITS * least[output_of]
    by_output_then_error = np.lexsort((log_errors, ruled_out, output_of))
    _, firsts = np.unique(output_of[by_output_then_error], return_index=True)
    return by_output_then_error[firsts]


def _best_residuals(fits: list[_Fit], shape: tuple[int, ...]) -> Array:
    """Return each output's residuals (n, p) under its best fit."""
    least = _least_errors(fits, shape[1])
    residuals = np.zeros(shape)
    for fit in fits:
        is_best = fit.errors <= least[fit.group.outputs]
        residuals[:, fit.group.outputs[is_best]] = fit.residuals[:, is_best]
    return residuals


def _size(residuals: Array) -> Array:
    """Return a size (p,) between the mean and the root mean square, which one run can rule."""
    mean_size = np.abs(residuals).mean(axis=0)
    root_mean_square = np.sqrt((residuals**2).mean(axis=0))
    return np.sqrt(mean_size * root_mean_square) + LEAST_ERROR


def _most_successful_groups(fits: list[_Fit], p: int) -> list[Group]:
    """Return the inputs whose fits are best for the most outputs that are not yet exact."""
    least = _least_errors(fits, p)
    served: dict[tuple[int, ...], set[int]] = defaultdict(set)
    for fit in fits:
        is_best = (fit.errors <= least[fit.group.outputs]) & (fit.errors > EXACT)
        served[tuple(fit.group.inputs)].update(fit.group.outputs[is_best].tolist())
    best = sorted(served, key=lambda inputs: -len(served[inputs]))[:LEARNING_GROUPS]
    return [Group(np.array(inputs), np.array(sorted(served[inputs]), dtype=int)) for inputs in best]


def _least_errors(fits: list[_Fit], p: int) -> Array:
    """Return each output's error (p,) under its best fit."""
    least = np.full(p, np.inf)
    for fit in fits:
        least[fit.group.outputs] = np.minimum(least[fit.group.outputs], fit.errors)
    return least


def _only_columns(fits: list[_Fit], chosen: Array) -> list[_Fit]:
    """Narrow the fits to the chosen columns, and number those by their place in `chosen`."""
    narrowed = []
    for fit in fits:
        _, positions, places = np.intersect1d(fit.group.outputs, chosen, return_indices=True)
        if len(positions):
            narrowed.append(fit.narrowed(positions, places))
    return narrowed


def _blended(fits: list[_Fit], p: int) -> list[_Fit]:
    """Return the fits that count, each multiplied by its weight. An output's weights sum to 1."""
    least = _least_errors(fits, p)
    weights = [(least[fit.group.outputs] / fit.errors) ** SHARPNESS for fit in fits]
    totals = np.zeros(p)
    for fit, weight in zip(fits, weights, strict=True):
        weight[weight < LEAST_WEIGHT] = 0
        totals[fit.group.outputs] += weight

    blended = []
    for fit, weight in zip(fits, weights, strict=True):
        used = np.flatnonzero(weight)
        if len(used):
            outputs = fit.group.outputs[used]
            blended.append(fit.narrowed(used, outputs, weight[used] / totals[outputs]))
    return blended
