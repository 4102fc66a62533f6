"""Pair a model with a trace, and check that the draws came from that model.

The model may have changed since it was sampled, so `model/_views.py` lists what it may have been.
Here each such view is joined to the trace's variables, and the one that agrees with the sampler's
log density is chosen. `_matching.py` then gets scores and conditional means from it.

Importing this module imports PyMC.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._upstream import is_bambi_model
from ..containers._alignment import aligned, stored_data
from ..containers._columns import Columns
from ..containers._readers import Reader, reader_for
from ..containers._sampler_stats import data_was_rewritten, stored_logp
from ..containers._trace import SAMPLE_DIMS, Trace
from ..core._arrays import Array, evenly_spaced
from ..core._layout import WAY_OUT
from ..core._rounding import last_digit
from ..model._agreement import StoredLogp, check_support, excuse_or_raise, logp_gap
from ..model._bambi import Restoration
from ..model._evaluator import Evaluator
from ..model._sampled import Sampled
from ..model._structure import is_continuous
from ..model._views import possible_views
from ..model._wrappers import pymc_model
from ..model.validity._distrust import SATURATED

QUICK_CHECK_DRAWS = 8  # few, since each is evaluated on its own and uncompiled

# What to do if the posterior lacks a variable of the model.
ADVICE = "Sample again without var_names=..., or pass control_variates='none'."
BAMBI_ADVICE = "Pass the Bambi model itself, not its backend, or fit with omit_offsets=False."


def pair(model_or_holder: Any, trace: Trace) -> "Pairing":
    """Return the first view of the model that agrees with the trace, or else the likeliest one."""
    model = pymc_model(model_or_holder)
    posterior = trace.posterior
    drawn = {str(name) for name in posterior if set(SAMPLE_DIMS) <= set(posterior[name].dims)}

    if is_bambi_model(model_or_holder):
        restoration = Restoration.of(model_or_holder, model, drawn)
        data_groups = {}  # Bambi stores data in another form than its PyMC model has
    else:
        restoration = Restoration()
        data_groups = dict(trace.groups)
    made_by_bambi = posterior.attrs.get("modeling_interface") == "bambi"

    likeliest, *alternatives = possible_views(
        model,
        drawn=drawn | set(restoration.offsets),
        stored_observed=set(map(str, data_groups.get("observed_data", ()))),
        look_up=partial(stored_data, data_groups),
        advice=BAMBI_ADVICE if made_by_bambi else ADVICE,
    )
    pairing = Pairing(likeliest, restoration, trace)
    if not alternatives or pairing.passes_quick_check():
        return pairing
    for view in alternatives:
        try:
            alternative = Pairing(view, restoration, trace)
            if alternative.passes_quick_check():
                return alternative
        except ValueError:  # its shapes or labels do not fit the draws
            continue
    return pairing  # the full check, on the scored draws, will say what is wrong


class Pairing:
    """One view of a model, with the variables of a trace that it needs.

    A "stored table" has a row for each of n draws, and those variables side by side.
    """

    def __init__(self, view: Sampled, restoration: Restoration, trace: Trace) -> None:
        self.view = view
        self.trace = trace
        names = dict.fromkeys(name for rv in view.free for name in restoration.sources(rv.name))
        # The columns of a stored table, with each variable's elements in the model's order.
        self.variables = [aligned(view.layout(name), trace.posterior[name]) for name in names]
        shapes = {variable.name: variable.shape for variable in self.variables}
        with self.explaining_errors():
            self.evaluator = Evaluator.of(view, restoration, shapes, trace.size)

    def passes_quick_check(self) -> bool:
        """Tell whether the log density at a few draws is finite, and agrees with any stored one."""
        reader = reader_for(self.trace)
        rows = evenly_spaced(self.trace.size, QUICK_CHECK_DRAWS)
        table = reader.take(reader.read(self.variables), rows)
        logp = self._uncompiled_logp(table)
        if not np.isfinite(logp).any():
            return False
        return logp_gap(logp, self._stored_logp(reader, rows, table)) == 0

    @property
    def data_is_unconfirmed(self) -> bool:
        """Whether `pm.set_data` may have changed the model's data, and left no sign of it."""
        has_data = any(data in self.view.used_variables for data in self.view.model.data_vars)
        return has_data and self._comparable_logp() is None and data_was_rewritten(self.trace)

    def check(self, reader: Reader, rows: Array, table: Array, logp: Array) -> list[str]:
        """Raise if the draws are not from this model. Return a warning if they may not be.

        `table` is the stored table at these rows (n,), and `logp` (n,) the model's log density.
        """
        check_support(table, self.evaluator.unconstrain(table), logp)
        stored = self._stored_logp(reader, rows, table)
        if logp_gap(logp, stored) == 0:
            return []
        return [excuse_or_raise(logp, stored, self.view.ignored_free_names, self._data_advice())]

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Explain the errors that a model raises if `pm.set_data` gave it data of another size."""
        try:
            yield
        except (AssertionError, IndexError, ValueError) as error:
            advice = self._data_advice()
            if not advice:
                raise
            raise ValueError(
                f"The model cannot be evaluated at these draws. {advice}{WAY_OUT}"
            ) from error

    def _data_advice(self) -> str:
        """Return a sentence on the data that may have changed unseen, or "" if there is none."""
        groups = self.trace.groups
        return self.view.set_data_advice(
            stored_constants=set(map(str, groups.get("constant_data", ()))),
            stored_observed=set(map(str, groups.get("observed_data", ()))),
        )

    def _uncompiled_logp(self, table: Array) -> Array:
        """Return the log density (n,) at a few stored draws; or nothing, if that fails."""
        density = self.evaluator.density
        return np.ravel(density.interpret(density.logp.outputs, self.evaluator.unconstrain(table)))

    def _comparable_logp(self) -> Columns | None:
        """Return the sampler's log density, if it should equal this view's."""
        # With a discrete variable, another step method has moved each draw since NUTS stored it.
        all_continuous = all(is_continuous(rv) for rv in self.view.free)
        if all_continuous and self.evaluator.density.all_terms_usable:
            return stored_logp(self.trace)
        return None

    def _stored_logp(self, reader: Reader, rows: Array, table: Array) -> StoredLogp:
        """Return the sampler's log density at these rows (n,), whose stored table is given."""
        stored = self._comparable_logp()
        if stored is None:
            return StoredLogp(np.full(len(rows), np.nan), single_precision=False)
        values = reader.take(reader.read([stored]), rows)[:, 0]

        # Very near a bound, the stored draw has too few digits to give the sampler's point back.
        unconstrained = self.evaluator.unconstrain(table)
        is_transformed = np.array(self.evaluator.density.is_transformed)[self.evaluator.owner]
        is_saturated = (np.abs(unconstrained[:, is_transformed]) > SATURATED).any(axis=1)

        dtypes = [columns.array.dtype for columns in (stored, *self.variables)]
        rounding = np.median(last_digit(values[:, None])) + self._effect_of_rounding(table)
        return StoredLogp(np.where(is_saturated, np.nan, values), np.float32 in dtypes, rounding)

    def _effect_of_rounding(self, table: Array) -> float:
        """Return how far the log density typically moves if each draw's last digit is off by one.

        That is about four times what rounding to those digits does.
        """
        rows = evenly_spaced(len(table), QUICK_CHECK_DRAWS)
        units = last_digit(table)[rows]
        if not units.any():
            return 0.0
        signs = np.random.default_rng(0).choice([-1, 1], units.shape)
        logp = self._uncompiled_logp(np.vstack([table[rows], table[rows] + signs * units]))
        with np.errstate(invalid="ignore"):
            changes = np.abs(np.subtract(*logp.reshape(2, -1)))
        changes = changes[np.isfinite(changes)]
        return float(np.median(changes)) if len(changes) else 0.0
