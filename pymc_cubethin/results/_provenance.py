"""Find the draws of a result in the trace that they came from."""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from ..containers._columns import Columns, total_width
from ..containers._containers import SAMPLE_DIMS
from ..containers._format import DRAW_COORDS, PROVENANCE, SAMPLE_WEIGHTS, WEIGHT
from ..containers._readers import Reader, present_rows, reader_for
from ..containers._taking import take_draws
from ..containers._trace import DrawLabels, Trace
from ..containers._weights import (
    account_of,
    normalised,
    sample_weights_of,
    single_result,
    weighted_group,
)
from ..containers.tables._results import FROM_CSV, check_order, lost_its_record, without_weights
from ..containers.tables._table import Table
from ..core._arrays import Array, evenly_spaced
from ..core._options import Options
from ..core._sample_weights import SampleWeights
from ..core._warnings import reporting
from ..core.cube._extending import Earlier
from ..core.diagnostics._health import RESAMPLED_PER_DRAW
from ._reassessing import reassessed
from ._table_rows import table_rows

# A longer trace is read at evenly spaced draws.
REFERENCE_NUMBERS = 2**23  # 64 MB
REFERENCE_ROWS = 2**18  # their Monte Carlo error is already far below that of any kept sample
COMPARED_DRAWS = 8  # enough to show whether a result is from a trace
SAME_VALUE = 1e-5  # relative; room for saving with six digits

OTHER_DRAWS = "thinned was not made from this idata. Pass the draws it came from."


class WeightedRows(NamedTuple):
    """A sample from a trace."""

    rows: Array  # (n,)
    weights: Array  # (n,), summing to 1

    @classmethod
    def equally(cls, rows: Array) -> "WeightedRows":
        return cls(rows, np.full(len(rows), 1 / len(rows)))


class Reference(NamedTuple):
    """Draws that stand for the whole trace after burn-in, equally weighted."""

    rows: Array  # (n,)
    values: Array  # (n, p)


@dataclass(frozen=True)
class Provenance:
    """A trace, and where in it the draws of a result are."""

    trace: Trace
    reader: Reader
    kept: WeightedRows  # in order, without those of weight zero
    reference_rows: Array  # after burn-in; resampled, if the draws came with weights
    carried: list[str]  # the variables that only rode along

    @classmethod
    def read(cls, idata: Any, thinned: Any) -> "Provenance":
        """Check that the result `thinned` was made from `idata`."""
        posterior = single_result(thinned, "thinned")
        trace = Trace.read(idata)
        rows = source_rows(trace, trace.labels, thinned, posterior)
        check_order(trace.table, thinned)
        if lost_its_record(thinned):
            with reporting() as notes:
                posterior = posterior.assign_attrs(reassessed(trace, notes))
        weights = normalised(posterior[WEIGHT].values.ravel())
        order = np.argsort(rows, kind="stable")
        order = order[weights[order] != 0]
        kept = WeightedRows(rows[order], weights[order])
        rows = np.flatnonzero(after_burn_in(trace, posterior))
        sample_weights = sample_weights_of(posterior, trace.size)
        if sample_weights:
            rows = sample_weights.resampled(rows, RESAMPLED_PER_DRAW * len(rows))
        return cls(trace, reader_for(trace), kept, rows, account_of(posterior).get("carried", []))

    def select(self, var_names: Any) -> list[str]:
        """Return the variables that a `var_names` argument picks."""
        return self.trace.select(var_names, self.carried)

    def reference(self, parts: list[Columns]) -> Reference:
        """Return these columns at the draws after burn-in, without padding."""
        most = min(REFERENCE_NUMBERS // total_width(parts), REFERENCE_ROWS)
        rows = self.reference_rows[evenly_spaced(len(self.reference_rows), most)]
        values = self.reader.read_rows(parts, rows)
        present = ~np.isnan(values).all(axis=1)
        return Reference(rows[present], values[present])


@dataclass(frozen=True)
class WeightedTrace:
    """All the draws, with the weights under which they stand for the posterior."""

    trace: Trace
    labels: DrawLabels  # of each draw in the trace that was thinned
    weights: Array  # (N,)
    sample_weights: SampleWeights | None  # those that the draws came with
    record: xr.Dataset  # its attributes are those of a result of these draws

    @classmethod
    def read(cls, idata: Any, kept: xr.Dataset | None, notes: list[str]) -> "WeightedTrace":
        """Read the trace that the result `kept` came from, or the result of `reweight` on it."""
        has_record = kept is not None and "cube_burn_in" in kept.attrs
        record = xr.Dataset(attrs=kept.attrs if kept is not None else {})
        if weighted_group(idata, "posterior") is None:
            trace = Trace.read(idata)
            if not has_record:
                record = xr.Dataset(attrs=reassessed(trace, notes))
            counted = after_burn_in(trace, record).ravel() & present_rows(trace)
            given = sample_weights_of(record, trace.size)
            weights = counted * (given.values if given else 1.0)
            return cls(trace, trace.labels, weights / (weights.sum() or 1), given, record)

        posterior = single_result(idata, "idata")
        if posterior.attrs.get("cube_method", "reweight") != "reweight":
            raise ValueError(
                "idata is already thinned. Pass the whole trace first, or the result of reweight "
                "on it, and then the kept draws."
            )
        if not has_record:
            record = xr.Dataset(attrs=posterior.attrs)
        if isinstance(idata, pd.DataFrame):
            trace = Trace.read(without_weights(idata))
            labels = trace.labels
            weights = np.zeros(trace.size)
            weights[cast(Table, trace.table).rows] = posterior[WEIGHT].values.ravel()
        else:
            trace = Trace.read(posterior.drop_vars(DRAW_COORDS).drop_attrs(deep=False))
            weights, chains, draws = (
                trace.conform(posterior[name], posterior.coords).values for name in DRAW_COORDS
            )
            labels = DrawLabels(chains, draws)
        given = sample_weights_of(posterior, trace.size)
        return cls(trace, labels, normalised(weights.ravel()), given, record)


def earlier_draws(trace: Trace, keep: Any, M: int, options: Options) -> Earlier | None:
    """Read the argument `keep` of `thin_cube`."""
    if keep is None:
        return None
    posterior = single_result(keep, "keep")
    weights = posterior[WEIGHT].values.ravel()
    if len(weights) > M:
        raise ValueError(
            f"keep has {len(weights)} draws, more than M={M}. M counts them too, so raise it."
        )
    try:
        rows = source_rows(trace, trace.labels, keep, posterior)
    except ValueError as error:
        raise ValueError(
            "keep was not made from this idata. Pass an earlier result on the same draws."
        ) from error
    is_negative = (weights < 0) & (options.weights != "positive")
    return Earlier(rows, np.where(is_negative, -1.0, 1.0))


def warn_of_forgotten_weights(keep: Any, notes: list[str]) -> None:
    """Warn, in a call without sample weights, if the earlier result `keep` was made with some."""
    if lost_its_record(keep):  # it may be no fault, so it is no warning
        logging.getLogger("pymc_cubethin").warning(
            f"thin_cube counts all draws equally, as {FROM_CSV}. If keep was thinned with "
            "sample_weights, pass them again."
        )
    elif keep is not None and SAMPLE_WEIGHTS in single_result(keep, "keep").attrs:
        notes.append(
            "keep was thinned with sample_weights, and this call has none, so it counts all draws "
            "equally. Pass the same sample_weights again."
        )


def source_rows(trace: Trace, labels: DrawLabels, result: Any, posterior: xr.Dataset) -> Array:
    """Return the row (M,) of each draw of a result, in a trace whose draws have these labels."""
    if isinstance(result, pd.DataFrame):
        found = table_rows(trace, result, posterior)
        if found is None:
            raise ValueError(OTHER_DRAWS)
        return found
    known = pd.MultiIndex.from_arrays([labels.chain.ravel(), labels.draw.ravel()])
    if not known.is_unique:
        raise ValueError("idata repeats chain or draw labels. Number them before thinning.")
    kept = pd.MultiIndex.from_arrays([posterior[name].values.ravel() for name in PROVENANCE])
    rows = known.get_indexer(kept)
    if rows.min() < 0 or not _same_draws(trace, posterior, rows):
        raise ValueError(OTHER_DRAWS)
    return rows


def after_burn_in(trace: Trace, posterior: xr.Dataset) -> Array:
    """Mark the trace's draws (chain, draw) after the burn-in that a result records."""
    n_chains, n_draws = trace.shape
    lengths = np.resize(posterior.attrs.get("cube_burn_in", 0), n_chains)
    return np.arange(n_draws) >= lengths[:, None]


def _same_draws(trace: Trace, posterior: xr.Dataset, rows: Array) -> bool:
    """Tell whether a few kept draws have the trace's values, in one variable that both hold."""
    shared = [name for name in trace.names if name in posterior]
    if not shared:
        return False

    def preference(name: str) -> tuple[bool, int]:
        is_discrete = posterior[name].dtype.kind != "f"  # and so may agree by chance
        return is_discrete, trace.posterior[name].size

    name = min(shared, key=preference)
    compared = np.argsort(rows)[evenly_spaced(len(rows), COMPARED_DRAWS)]

    weights = posterior[WEIGHT]
    positions = np.unravel_index(compared, weights.shape)
    indexers = {dim: xr.Variable("draw", k) for dim, k in zip(weights.dims, positions, strict=True)}
    in_result = posterior[name].reset_coords(drop=True)
    in_result = in_result.drop_vars([*weights.dims, *SAMPLE_DIMS], errors="ignore").isel(indexers)
    in_trace = take_draws(trace.posterior[[name]], rows[compared])[name]
    in_trace = in_trace.squeeze("chain", drop=True).drop_vars("draw")

    # The caller may have sliced either, or changed some elements. One equal element is proof.
    in_result, in_trace = xr.broadcast(*xr.align(in_result, in_trace))
    in_trace = in_trace.transpose(*in_result.dims)
    equal = np.isclose(in_result, in_trace, rtol=SAME_VALUE, atol=0, equal_nan=True)
    any_equal = in_result.copy(data=equal).any(set(in_result.dims) - {"draw"})
    return bool(equal.size and any_equal.all())
