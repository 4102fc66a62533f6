"""Work out what a model may have been when it was sampled, from what its trace holds.

Three things may have happened to the model since:

- Free variables were added, as for a forecast. The trace has no draws of them.
- Observed variables were added. The trace has no data for them.
- `pm.set_data` replaced data. The trace has the old values.

The last two are not certain, since people also drop data from a trace, and a prediction can
overwrite the trace's copy. So there can be several views (`_sampled.py`), and
`pipeline/_pairing.py` picks the one whose log density agrees with the sampler's.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable

from ..core._arrays import Array
from ..core._layout import WAY_OUT, Layout
from ..core._rounding import last_digit
from ..core._warnings import listed
from ._sampled import Sampled
from ._structure import current_value, value_ancestors
from ._variables import layout, model_data

# It takes the name of a group and the layout of a variable, and returns None if the trace lacks
# that data. Otherwise it returns the stored values, and their length along each dimension whose
# labels or length in the model are not the stored ones.
DataLookup = Callable[[str, Layout], tuple[Array, dict[str, int]] | None]

# Data counts as unchanged within these relative differences, which a cast or a formula can leave.
SINGLE_PRECISION_ROUNDING = 1e-6
DOUBLE_PRECISION_ROUNDING = 1e-12
TEXT_ROUNDING = 1e-5  # six digits


def possible_views(
    model: pm.Model,
    drawn: Collection[str],
    stored_observed: Collection[str],
    look_up: DataLookup,
    advice: str,
) -> list[Sampled]:
    """Return the views of a model that may have been sampled, the likeliest first.

    The trace has draws of the variables named in `drawn`, and the observations of those in
    `stored_observed`. `advice` ends the error that is raised if necessary draws are missing.
    """
    whole = Sampled.whole(model)
    if not whole.free:
        raise ValueError(f"The model has no free variables. {WAY_OUT}")

    added = _observed_but_not_stored(whole, stored_observed)
    without_added = replace(whole, observed=[rv for rv in whole.observed if rv.name not in added])
    views = [_without_undrawn(without_added, drawn, advice)]
    if added and all(rv.name in drawn for rv in whole.free):
        views.append(whole)  # their data may just have been dropped from the trace

    with_stored_data = []
    with_present_data = []
    for view in views:
        restored = _with_stored_data(view, look_up)
        with_stored_data.append(restored)
        if restored.restored_data:
            with_present_data.append(view)
    return with_stored_data + with_present_data


def _observed_but_not_stored(view: Sampled, stored_observed: Collection[str]) -> set[str]:
    """Return the names of the observed variables that seem to have been added after sampling."""
    if not stored_observed:  # a trace without the group shows nothing
        return set()
    all_data = model_data(view.model, view.used_variables)
    expected = {data.variable.name for data in all_data if data.group == "observed_data"}
    return expected - set(stored_observed)


def _without_undrawn(view: Sampled, drawn: Collection[str], advice: str) -> Sampled:
    """Leave out the free variables that have no draws, and the terms that depend on them.

    Raise if that would change the posterior of the drawn variables. It does not for a variable
    that only descends from them, since its density integrates to one.
    """
    undrawn = {rv for rv in view.free if rv.name not in drawn}
    if not undrawn:
        return view
    parents = {term: view.parents(term) for term in view.terms}

    # The free variables of each factor of the density that does not simply integrate to one.
    likelihood_terms = [*view.observed, *view.potentials]
    in_likelihood = value_ancestors(likelihood_terms)
    factors = [parents[term] for term in likelihood_terms]
    for rv in view.free:
        if rv not in undrawn or rv in in_likelihood:
            factors.append(parents[rv] | {rv})

    # An undrawn variable is needed if it shares such a factor with a drawn one.
    needed = set()
    for factor in factors:
        if factor - undrawn:
            needed |= factor & undrawn
    if len(undrawn) == len(view.free):
        needed = undrawn  # with none drawn, there is no posterior left
    if needed:
        names = [rv.name for rv in view.free if rv in needed]
        raise ValueError(
            f"{listed(names)} is in the model but not in idata.posterior, so the gradient "
            f"cannot be evaluated. {advice}"
        )

    left_out = undrawn | {term for term in view.terms if parents[term] & undrawn}
    return Sampled(
        view.model,
        free=[rv for rv in view.free if rv not in left_out],
        observed=[rv for rv in view.observed if rv not in left_out],
        potentials=[term for term in view.potentials if term not in left_out],
    )


def _with_stored_data(view: Sampled, look_up: DataLookup) -> Sampled:
    """Return the view with the trace's copy of any data that differs from the model's."""
    model = view.model
    restored: dict[Any, Array] = {}
    stored_lengths: dict[str, int] = {}  # of the dimensions that have changed

    for data in model_data(model, view.used_variables):
        in_trace = look_up(data.group, layout(model, data.variable))
        if in_trace is None:
            continue
        stored, lengths = in_trace
        stored_lengths |= lengths
        current = data.current_values()
        if stored.size == current.size == 1:  # a scalar may have been stored as a vector
            stored = stored.reshape(current.shape)
        is_numeric = stored.dtype.kind in "biuf"
        if not is_numeric or _same_to_rounding(stored, current):
            continue

        # The holder is the graph's node for the data. A bare constant cannot be replaced.
        can_change = isinstance(data.holder, SharedVariable) or data.holder.owner is not None
        if not can_change or stored.ndim != current.ndim:
            raise ValueError(
                f"The model's data {data.variable.name!r} differs from idata.{data.group}, and is "
                f"not a pm.Data of the same dimensions, so it cannot be restored. {WAY_OUT}"
            )
        restored.setdefault(data.holder, stored.astype(current.dtype))

    # The length of a dimension is itself a shared variable, which sets the shapes of variables.
    for dim, stored_length in stored_lengths.items():
        length = model.dim_lengths.get(dim)
        if isinstance(length, SharedVariable) and current_value(length) != stored_length:
            restored[length] = np.array(stored_length, dtype=length.dtype)
    return replace(view, restored_data=restored, changed_dims=set(stored_lengths))


def _same_to_rounding(stored: Array, current: Array) -> bool:
    if stored.shape != current.shape:
        return False
    if np.array_equal(stored, current):
        return True
    single_precision = np.float32 in (stored.dtype, current.dtype)
    tolerance = SINGLE_PRECISION_ROUNDING if single_precision else DOUBLE_PRECISION_ROUNDING
    went_through_text = last_digit(stored.reshape(-1, 1)).any()  # it ends after few digits
    if went_through_text:
        tolerance = TEXT_ROUNDING
    return np.allclose(stored, current, rtol=tolerance, atol=0, equal_nan=True)
