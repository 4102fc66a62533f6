"""Coordinates and scores from the gradient that nutpie can store, for when there is no model.

The gradient is along the unconstrained coordinates. nutpie can store those too. If it did not, we
recover them from the posterior where the transform is a simple one. A score whose coordinate cannot
be had still has mean zero, so it serves as a control variate on its own.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import logit

from ..containers._by_variable import unconstrained_posterior
from ..containers._columns import Columns
from ..containers._containers import SAMPLE_DIMS
from ..containers._labels import in_automatic_order
from ..containers._readers import Reader
from ..containers._sampler_stats import NUTPIE_DIM, nutpie_vector
from ..containers._supplied import Supplied
from ..containers._trace import Trace
from ..core._arrays import Array, adjacent_slices
from ..core._chains import SCORES, Precomputed
from ..core._passes import Chunked
from ._coordinates import Coordinates, with_other_variables

# nutpie labels a coordinate like "tau_log___0.1": variable, transform, and position in it.
LABEL = re.compile(r"(?P<name>.*?)(?:_(?P<transform>[a-z-]+)__)?(?:_\d+(?:\.\d+)*)?")

Transform = Callable[[Array], Array]
TRANSFORMS: dict[str | None, Transform] = {None: np.asarray, "log": np.log, "logodds": logit}


class _Variable(NamedTuple):
    """The variable that a coordinate belongs to."""

    name: str
    transform: str | None


def nutpie_coordinates(trace: Trace, reader: Reader, supplied: Supplied) -> Coordinates:
    """Return the coordinates of a trace that has nutpie's gradient."""
    gradient = nutpie_vector(trace, "gradient")
    assert gradient is not None
    variables = [_variable_of(str(label), trace) for label in gradient.get_index(NUTPIE_DIM)]
    names = np.array([variable.name for variable in variables])

    positions = nutpie_vector(trace, "unconstrained_draw")
    if positions is None:
        known, draws = _recovered(trace, reader, variables)
    else:
        known = np.arange(len(names))
        draws = reader.read([Columns.whole("unconstrained_draw", positions, [NUTPIE_DIM])])
    unknown = np.setdiff1d(np.arange(len(names)), known)
    score_names = names[known].tolist()
    if len(unknown):
        draws = with_other_variables(trace, reader, supplied, draws, score_names)

    def scores_along(coordinates: Array) -> Chunked:
        return reader.read([Columns("gradient", gradient, {NUTPIE_DIM: coordinates})])

    plain = Precomputed(scores_along(unknown), names[unknown].tolist(), [SCORES] * len(unknown))
    return Coordinates(draws, scores_along(known), score_names, precomputed=[plain])


def _variable_of(label: str, trace: Trace) -> _Variable:
    match = LABEL.fullmatch(label)
    if not match or not match["name"] or label.isdigit():
        return _Variable("the unlabelled coordinates", None)
    if label in trace.names:  # a name like "beta_1"
        return _Variable(label, None)
    return _Variable(match["name"], match["transform"])


def _recovered(trace: Trace, reader: Reader, variables: list[_Variable]) -> tuple[Array, Chunked]:
    """Return which of nutpie's coordinates the stored variables give, and their draws."""
    coordinates_of = defaultdict(list)
    if not trace.made_by_bambi:
        for j, variable in enumerate(variables):
            coordinates_of[variable].append(j)

    known: list[int] = []
    parts = []
    transforms = []
    for variable, coordinates in coordinates_of.items():
        stored = _stored_form(trace, variable)
        if stored is None:
            continue
        array, transform = stored
        dims = in_automatic_order([dim for dim in array.dims if dim not in SAMPLE_DIMS])
        part = Columns.whole(variable.name, array, dims)
        if part.width == len(coordinates):
            known += coordinates
            parts.append(part)
            transforms.append(transform)

    places = adjacent_slices(part.width for part in parts)
    draws = reader.lazy(partial(_transformed, transforms, places), reader.read(parts))
    return np.array(known, dtype=int), draws


def _stored_form(trace: Trace, variable: _Variable) -> tuple[xr.DataArray, Transform] | None:
    """Return a stored array, and the transform that makes it the variable's coordinates."""
    if variable.transform:
        value_name = f"{variable.name}_{variable.transform}__"
        for group in (unconstrained_posterior(trace), trace.posterior):
            if value_name in group:
                return group[value_name], TRANSFORMS[None]
    if variable.name in trace.drawn and variable.transform in TRANSFORMS:
        return trace.posterior[variable.name], TRANSFORMS[variable.transform]
    return None


def _transformed(transforms: list[Transform], places: list[slice], table: Array) -> Array:
    result = np.empty_like(table)
    with np.errstate(all="ignore"):
        for transform, columns in zip(transforms, places, strict=True):
            result[:, columns] = transform(table[:, columns])
    return result
