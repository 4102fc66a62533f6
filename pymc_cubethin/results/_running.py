"""`run_each`: call a simulator at each kept draw, and lose no run that has finished."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from copy import deepcopy
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from rich.progress import MofNCompleteColumn, Progress

from ..containers._draw_labels import KnownDraws
from ..containers._fingerprints import check_fingerprints, fingerprints
from ..containers._format import ERROR, FINGERPRINT, WEIGHT
from ..containers._labelled_runs import read_labelled
from ..containers._names import with_original_names
from ..containers._run_outputs import Outputs, as_outputs, runs_dataset
from ..containers._taking import flat_draws
from ..containers._weights import single_result
from ..containers.tables._cells import SampleColumns, is_saved_index
from ..core._checks import checked_flag
from ..core._warnings import listed, reporting

NOT_RUN = "not run: interrupted"
ZERO_WEIGHT = "not run: it has no weight"

Parameters = Mapping[Any, Any]


class _Outcome(NamedTuple):
    outputs: Outputs | None
    error: str = ""


def run_each(
    thinned: Any,
    function: Callable[[Parameters], Any],
    *,
    done: xr.Dataset | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Run a simulator once at each distinct kept draw.

    A run that raises is recorded, and the others go on. After Ctrl-C, or the death of a worker, the
    runs that have finished are returned. Pass them as `done` to run only the remaining draws.

    Parameters
    ----------
    thinned : DataTree, InferenceData, Dataset or DataFrame
        The result of `thin_cube`.
    function : callable
        It gets one parameter set: a dict from each variable, or column, to its value. It returns a
        number, an array, a mapping of those, or a pandas or xarray object.
    done : xarray.Dataset, optional
        What an earlier call returned, also from a netCDF file. Its finished runs are not repeated.
        It may be for a smaller sample that `thinned` includes: see ``keep`` in `thin_cube`.
    executor : concurrent.futures.Executor, optional
        Where to run: threads, processes, or a Dask client. Its workers must be able to import this
        package. By default, the runs are made here, one after another.
    progressbar : bool
        Show progress.

    Returns
    -------
    xarray.Dataset
        The outputs over the kept draws, for `emulate`, `expectation` or `quantile`. A run that is
        missing holds NaN, and the coordinate ``cube_error`` says why.

    Warns
    -----
    CubeThinWarning
        If runs are missing.

    Notes
    -----
    An output without a name is called ``"values"``. A DataFrame's columns become variables along
    its index, and so does a Series, unless its index holds names.

    Examples
    --------
    >>> import pandas as pd
    >>> import pymc_cubethin
    >>> draws = pd.DataFrame({"rate": np.random.default_rng(1).gamma(3, size=1000)})
    >>> kept = pymc_cubethin.thin_cube(draws, M=50, random_seed=1)
    >>> def simulate(parameters):
    ...     return {"left": np.exp(-parameters["rate"] * np.arange(10))}
    >>> run_each(kept, simulate, progressbar=False)["left"].shape
    (1, 50, 10)
    """
    posterior = single_result(thinned, "thinned")
    executor = _checked_executor(executor)
    progressbar = checked_flag("progressbar", progressbar)
    if not callable(function):
        raise TypeError(f"function must take one parameter set, got {type(function).__name__}.")
    known = KnownDraws.kept(thinned, posterior)
    draws = flat_draws(posterior, np.arange(len(known.labels)))
    has_weight = np.isin(known.identity, known.identity[posterior[WEIGHT].values.ravel() != 0])

    with reporting() as notes:
        # These two are keyed by the identity of a draw.
        outcomes = _earlier_outcomes(done, known, draws, notes)
        calls = {
            identity: partial(_attempt, function, _parameters(thinned, known, draws, position))
            for identity, position in zip(
                *np.unique(known.identity, return_index=True), strict=True
            )
            if identity not in outcomes and has_weight[position]
        }
        _make_runs(calls, executor, progressbar, outcomes)

        by_draw = [
            outcomes.get(identity, _Outcome(None, NOT_RUN if is_weighted else ZERO_WEIGHT))
            for identity, is_weighted in zip(known.identity, has_weight, strict=True)
        ]
        outputs, errors = zip(*by_draw, strict=True)
        result = runs_dataset(outputs, errors, known, posterior, fingerprints(draws))
        reasons = result[ERROR].values.ravel()
        is_missing = (reasons != "") & has_weight
        if is_missing.any():
            notes.append(
                f"{is_missing.sum()} of the {has_weight.sum()} runs are missing: those of the kept "
                f"draws {listed(known.names[is_missing])}. The first: {reasons[is_missing][0]}. "
                f"The coordinate {ERROR!r} has each reason. To make only those, "
                "pass this result as done."
            )
        return result


def _checked_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(), or "
            f"None; got {executor!r}."
        )
    return executor


def _earlier_outcomes(
    done: Any, known: KnownDraws, draws: xr.Dataset, notes: list[str]
) -> dict[int, _Outcome]:
    """Return the finished runs of an earlier call."""
    if done is None:
        return {}
    if not isinstance(done, xr.Dataset) or not {ERROR, FINGERPRINT} <= set(done.variables):
        raise TypeError(
            "done must be a Dataset that run_each returned. Open a saved one with "
            "xarray.load_dataset. Runs that you made yourself go straight into emulate."
        )
    try:
        runs, positions, _ = read_labelled(done.compute(), known, notes)
    except ValueError as error:
        raise ValueError(
            "The runs in done belong to other draws than those of thinned. To add runs, thin with "
            "keep=..., so that the new sample includes the earlier one. A table must still have "
            "its index then."
        ) from error
    check_fingerprints(runs, draws.isel(draw=positions), known.names[positions], "done")
    runs = runs.drop_vars(FINGERPRINT)
    return {
        known.identity[position]: _Outcome(as_outputs(runs.isel(draw=k)))
        for k, position in enumerate(positions)
    }


def _parameters(thinned: Any, known: KnownDraws, draws: xr.Dataset, position: int) -> Parameters:
    """Return one kept draw as a dict of copies, without its weight, chain and draw."""
    if not known.is_table:
        variables = with_original_names(draws).data_vars.items()
        return {name: array.values[position].copy() for name, array in variables}
    (row,) = thinned.iloc[[position]].to_dict("records")
    left_out = {WEIGHT, *SampleColumns.of(known.labels).present}
    return {k: deepcopy(v) for k, v in row.items() if k not in left_out and not is_saved_index(k)}


def _attempt(function: Callable[[Parameters], Any], parameters: Parameters) -> _Outcome:
    """Make one run. An exception comes back as text, since not all of them can be pickled."""
    try:
        return _Outcome(as_outputs(function(parameters)))
    except (Exception, SystemExit) as error:
        return _failure(error)


def _failure(error: BaseException) -> _Outcome:
    return _Outcome(None, f"{type(error).__name__}: {error}")


def _make_runs(
    calls: Mapping[int, Callable[[], _Outcome]],
    executor: Executor | None,
    progressbar: bool,
    outcomes: dict[int, _Outcome],
) -> None:
    """Add the outcome of each call to `outcomes`, until Ctrl-C is pressed."""
    futures: dict[Future, int] = {}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(
        *columns, disable=not (progressbar and calls), redirect_stdout=False, redirect_stderr=False
    )
    try:
        if executor is None:
            finished: Iterator[tuple[int, _Outcome]] = ((k, call()) for k, call in calls.items())
        else:
            # Processes are forked here, before the progress bar has a thread.
            _submit(calls, executor, futures, outcomes)
            finished = _as_completed(futures)
        with progress:
            task = progress.add_task("Running", total=len(futures or calls))
            for identity, outcome in finished:
                outcomes[identity] = outcome
                progress.advance(task)
    except KeyboardInterrupt:
        for future, identity in futures.items():
            if not future.cancel() and future.done():
                outcomes[identity] = _outcome_of(future)


def _submit(
    calls: Mapping[int, Callable[[], _Outcome]],
    executor: Executor,
    futures: dict[Future, int],
    outcomes: dict[int, _Outcome],
) -> None:
    """Add a future for each call, or an outcome if a broken executor refuses it."""
    for identity, call in calls.items():
        try:
            futures[executor.submit(call)] = identity
        except Exception as error:
            outcomes[identity] = _failure(error)


def _as_completed(futures: Mapping[Future, int]) -> Iterator[tuple[int, _Outcome]]:
    """Yield the outcomes as they come. The standard function would hang on a cancelled future."""
    finished: SimpleQueue[Future] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    for _ in futures:
        future = finished.get()
        if not future.cancelled() and isinstance(future.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt
        yield futures[future], _outcome_of(future)


def _outcome_of(future: Future) -> _Outcome:
    if future.cancelled():
        return _Outcome(None, NOT_RUN)
    error = future.exception()
    return future.result() if error is None else _failure(error)
