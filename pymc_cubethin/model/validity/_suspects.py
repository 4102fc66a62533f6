"""Read from the graph of a log density which variables may have invalid scores.

Scores are invalid if their mean is not zero, as where the density jumps or a gradient is wrong.
This takes only the graph, and the values of some of its nodes at a few points. It compiles nothing.
Most models have no suspects, and then `_distrust.py` need not search their density at all.

Draws are unconstrained, as a table (n, d). Variables are known by their position among the inputs.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pytensor.gradient import DisconnectedGrad, GradClip, GradScale, UndefinedGrad, ZeroGrad
from pytensor.graph.basic import Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.scan.op import Scan

from ..._upstream import (
    core_op_of,
    is_from_pymc,
    is_from_pytensor,
    overrides_gradient,
    scalar_op_of,
)
from ...core._arrays import Array, evenly_spaced
from .._density import Density
from .._structure import is_continuous, value_ancestors
from ._steps import ramp_arguments, steps

# A ramp is steep if the posterior is this many times as wide. So few draws may then fall on it that
# the scores miss its rise, as they would miss a jump.
STEEP = 100
RAMP_DRAWS = 4  # the range of so many draws shows the posterior's width well enough for that
GRADIENT_ALTERING_OPS = (DisconnectedGrad, GradClip, GradScale, UndefinedGrad, ZeroGrad)
NOT_TRUNCATED = -1  # PyTensor's value of `truncate_gradient` for the whole gradient of a scan


class Suspects(NamedTuple):
    """The variables that lead to each kind of doubtful operation."""

    step: set[int]  # a discontinuous one, which the posterior may reach
    steep_ramp: set[int]  # a smoothed step that is far narrower than the posterior
    manual_gradient: set[int]  # one whose gradient someone wrote or altered by hand


def find_suspects(density: Density, draws: Array, scores_were_stored: bool) -> Suspects:
    """Return the suspects of each kind, given finite draws (n, d)."""
    return Suspects(
        step=_entering_steps(density, draws, scores_were_stored),
        steep_ramp=_entering_steep_ramps(density, draws),
        manual_gradient=_inputs_of(density, _manual_gradients(density.logp.outputs)),
    )


def corners(draws: Array) -> Array:
    """Return (2, d): a point one sd below all the draws in every column, and one as far above.

    A column of integers keeps the value of the first draw, as it may be used as an index.
    """
    is_integer = (draws == draws.round()).all(axis=0)
    sd = np.where(is_integer, 0, draws.std(axis=0))
    below = draws.min(axis=0) - sd
    above = draws.max(axis=0) + sd
    return np.where(sd > 0, [below, above], draws[0])


def _entering_steps(density: Density, draws: Array, scores_were_stored: bool) -> set[int]:
    """Return the continuous variables that enter a step which the posterior may reach."""
    continuous = {k for k, u in enumerate(density.logp.inputs) if is_continuous(u)}
    all_steps = steps(value_ancestors(density.logp.outputs))
    relevant = [step for step in all_steps if _inputs_of(density, [step]) & continuous]

    # Most steps are PyMC's checks of arguments, which hold wherever a transform can lead. Such a
    # step has the same result at a draw and at both corners.
    results = _values_at(density, relevant, np.vstack([draws[0], corners(draws)]))
    may_switch = [step for step in relevant if step not in results or _varies(results[step])]
    suspects = _inputs_of(density, may_switch)

    # A step that the model's author wrote may switch anywhere, and not just towards a corner.
    suspects |= {k for k in continuous if density.enters_written_step[k]}

    # Without a transform, a check can fail in a direction that the corners miss. The search would
    # build the gradient, which stored scores have spared us. Then the test of means has to serve.
    if not scores_were_stored:
        suspects |= {k for k in _inputs_of(density, relevant) if not density.is_transformed[k]}
    return suspects & continuous


def _entering_steep_ramps(density: Density, draws: Array) -> set[int]:
    """Return the variables that enter a ramp whose argument spans more than STEEP.

    A ramp, such as a sigmoid, rises over about one unit of its argument.
    """
    arguments = ramp_arguments(value_ancestors(density.logp.outputs))
    points = draws[evenly_spaced(len(draws), RAMP_DRAWS)]
    steep = []
    for argument, values in _values_at(density, arguments, points).items():
        with np.errstate(all="ignore"):
            span = np.ptp(values, axis=0)
        if (span > STEEP).any():
            steep.append(argument)
    return _inputs_of(density, steep)


def _manual_gradients(outputs: Iterable[Variable]) -> list[Variable]:
    """Return the variables of a graph that are computed by an Op with a manual gradient."""
    computed = [variable for variable in value_ancestors(outputs) if variable.owner]
    return [variable for variable in computed if _has_manual_gradient(variable.owner.op)]


def _has_manual_gradient(op: Any) -> bool:
    """Tell whether an Op's gradient is anything but the exact one that PyTensor or PyMC derives."""
    op = core_op_of(op)
    implementation = scalar_op_of(op) or op
    if not (is_from_pytensor(implementation) or is_from_pymc(implementation)):
        return True
    if isinstance(op, GRADIENT_ALTERING_OPS) or overrides_gradient(op):
        return True
    if isinstance(op, Scan) and op.truncate_gradient != NOT_TRUNCATED:
        return True
    return isinstance(op, HasInnerGraph) and bool(_manual_gradients(op.inner_outputs))


def _inputs_of(density: Density, variables: Iterable[Variable]) -> set[int]:
    """Return the positions of the density's inputs that any of these variables depends on."""
    ancestors = value_ancestors(variables)
    return {k for k, u in enumerate(density.logp.inputs) if u in ancestors}


def _values_at(
    density: Density, variables: list[Variable], points: Array
) -> dict[Variable, list[Array]]:
    """Return each variable's values at a few points, where those are quick to get uncompiled.

    Variables that need a scan are left out, and all are if the evaluation fails.
    """
    if _needs_scan(variables):
        variables = [variable for variable in variables if not _needs_scan([variable])]
    by_point = density.interpret(variables, points)
    if not by_point:
        return {}
    return {variable: [values[k] for values in by_point] for k, variable in enumerate(variables)}


def _needs_scan(variables: list[Variable]) -> bool:
    return any(v.owner and isinstance(v.owner.op, Scan) for v in value_ancestors(variables))


def _varies(arrays: list[Array]) -> bool:
    return not all(np.array_equal(arrays[0], other) for other in arrays[1:])
