"""Read from a model's graph which scores cannot make control variates.

Stein's identity needs a density that is continuous, and that vanishes at the edge of the
unconstrained space. The test on the draws catches what is not visible here.
"""

from collections.abc import Iterable, Iterator

import pymc as pm
import pytensor.scalar as ps
from pymc.distributions.transforms import _default_transform
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor.shape import Shape, Shape_i

from ..core._arrays import Array

JUMPS = (ps.Floor, ps.Ceil, ps.Trunc, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero, ps.IntDiv)


def suspects(model: pm.Model) -> dict[str, str]:
    """Return the continuous variables whose scores are invalid, each with the reason."""
    found = {}
    for reason, variables in (
        ("a jump or a hard constraint in the density", _behind_jumps(model)),
        ("an edge of another variable's support", _behind_edges(model)),
        ("bounded, with no transform", filter(lambda rv: _is_bare(model, rv), model.free_RVs)),
        ("circular", (rv for rv in model.free_RVs if _transform(model, rv) == "circular")),
        ("LKJCorr, whose density has a hard edge in PyMC 5", _old_lkj(model)),
    ):
        found.update({rv.name: reason for rv in variables if is_continuous(rv)})
    return found


def compared(graph: Iterable[Variable], stop: Iterable[Variable] = ()) -> set[Variable]:
    """Return all that enters an inequality among these variables, which may mark an edge."""
    tests = [v for v in graph if isinstance(_scalar_op(v), ps.LT | ps.LE | ps.GT | ps.GE)]
    return upstream(tests, stop)


def current_value(variable: Variable | None) -> Array | None:
    """Return the value of a constant or shared variable, and None for any other."""
    if isinstance(variable, SharedVariable):
        return variable.get_value(borrow=True)
    return variable.data if isinstance(variable, Constant) else None


def is_continuous(variable: Variable) -> bool:
    return str(variable.type.dtype).startswith("float")


def upstream(outputs: Iterable[Variable], stop: Iterable[Variable] = ()) -> set[Variable]:
    """Return the variables whose values, and not just shapes, the outputs depend on."""
    seen, stack, ends = set(), list(outputs), set(stop)
    while stack:
        variable = stack.pop()
        if variable not in seen:
            seen.add(variable)
            node = variable.owner
            if node and variable not in ends and not isinstance(node.op, Shape | Shape_i):
                stack.extend(node.inputs)
    return seen


def density_graph(model: pm.Model) -> set[Variable]:
    """Return the variables of the model, as written, that enter its density."""
    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    return upstream([*model.basic_RVs, *model.potentials, *observed])


def free_parents(model: pm.Model, outputs: Iterable[object]) -> set[Variable]:
    variables = [output for output in outputs if isinstance(output, Variable)]
    return upstream(variables, model.basic_RVs) & set(model.free_RVs)


def _scalar_op(variable: Variable) -> object:
    return getattr(variable.owner and variable.owner.op, "scalar_op", None)


def _behind_jumps(model: pm.Model) -> Iterator[Variable]:
    for variable in density_graph(model):
        op = _scalar_op(variable)
        if isinstance(op, JUMPS):
            yield from free_parents(model, variable.owner.inputs)
        elif isinstance(op, ps.Switch):
            # Branches that move with the condition may well meet, as in a hinge.
            condition, *branches = variable.owner.inputs
            yield from free_parents(model, [condition]) - free_parents(model, branches)


def _behind_edges(model: pm.Model) -> Iterator[Variable]:
    for rv in model.basic_RVs:
        if model.rvs_to_transforms.get(rv) is None and is_continuous(rv) and rv.owner:
            bounds = getattr(_default_transform(rv.owner.op, rv), "args_fn", None)
            if bounds is not None:
                yield from free_parents(model, bounds(*rv.owner.inputs))


def _is_bare(model: pm.Model, rv: Variable) -> bool:
    unbounded = _transform(model, rv) in (None, "ordered")
    return bool(unbounded and rv.owner and _default_transform(rv.owner.op, rv) is not None)


def _old_lkj(model: pm.Model) -> Iterator[Variable]:
    for rv in model.free_RVs:
        if "LKJCorr" in type(rv.owner.op).__name__ and _transform(model, rv) == "interval":
            yield rv


def _transform(model: pm.Model, rv: Variable) -> str | None:
    return getattr(model.rvs_to_transforms.get(rv), "name", None)
