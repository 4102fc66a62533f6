"""The public functions. Each checks its input, then calls the steps in order."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .containers._trace import Trace
from .core._arrays import Seed
from .core._options import Options, flag, generator, sample_size
from .core._thin import select, weigh
from .core._warnings import reporting
from .pipeline._pipeline import Job, Request, check_model_position
from .pipeline._sources import match
from .results._comparison import errors, stein_discrepancies
from .results._description import description
from .results._emulation import emulated
from .results._provenance import Provenance
from .results._registration import arviz_summary
from .results._statistics import Expectation, expect
from .results._summary import dispatch

ByVariable = Mapping[str, Any] | Callable[[Any], Mapping[str, Any]] | None
VarNames = str | Sequence[str] | None


def thin_cube(
    idata: Any,
    model: Any = None,
    M: int = 100,
    *,
    scores: ByVariable = None,
    quantities: Any = None,
    control_variates: str | ArrayLike = "auto",
    conditional_means: ByVariable | str = None,
    weights: str = "signed",
    refine: bool = True,
    burn_in: int | str = "auto",
    var_names: VarNames = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Any:
    """Choose M draws that keep the accuracy of the whole run. Also ``az.thin_cube``.

    Parameters
    ----------
    idata : DataTree, InferenceData or Dataset
        The result of ``pm.sample``. It may be opened lazily, with or without Dask.
    model : pymc.Model or an object that holds one, optional
        The model that was sampled; by default, that of the ``with`` block. Without one,
        gradients that nutpie stored are used, and failing those the sample matches the chain.
    M : int
        How many draws to keep, over all chains.
    scores : mapping or callable, optional
        Your own gradient of the log density, in place of the model's. Maps variables of
        ``posterior`` or ``unconstrained_posterior`` to arrays, like `conditional_means`.
    quantities : array_like, DataArray, Dataset, str, callable, or a list or dict of these
        Anything with a value for each draw that the sample should match too. A string names
        a variable or a group, and a function takes the posterior.
    control_variates : str or array_like
        The set to build from the scores. "auto" chooses by held-out error, and "none" goes
        without. For d coordinates, "score", "diagonal" and "full" have d, 2d and d + d² members;
        "cubic" and "quartic" have one for each monomial up to that degree. Or your own functions
        of mean zero, as an array or DataArray over chain and draw.
    conditional_means : "auto", mapping or callable, optional
        "auto" derives them for the model's discrete variables; by default that is done where it
        is cheap. For your own Gibbs sampler, map some variables to their mean given all the
        others: an array or DataArray shaped like the variable, the name of another posterior
        variable, or "auto". Or give a function of the posterior that returns such a mapping.
        Beside your own means alone, the model's scores need a set named in `control_variates`.
    weights : {"signed", "positive", "calibrated"}
        With "positive", every kept draw weighs 1/M. "calibrated" makes the weights unequal, for
        far better means and variances; only ``az.summary`` and this package use them.
    refine : bool
        Improve the sample by swaps. False gives the paper's unbiased design.
    burn_in : "auto" or int
        Draws to drop from the start of each chain. "auto" drops a transient if there is one.
    var_names : str or list of str, optional
        The variables to represent best. All are returned.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool
        Show progress while scores are evaluated.

    Returns
    -------
    DataTree, InferenceData or Dataset
        Like `idata`, with one chain of M draws and their weights in the coordinate
        ``cube_weight``. `idata` is not changed.

    Warns
    -----
    CubeThinWarning
        If something was left out, or a kept draw has a negative weight.
    """
    check_model_position(model)
    trace = Trace.read(idata)
    options = Options.checked(control_variates, weights, burn_in, trace.shape[1])
    M, refine, rng = sample_size(M, trace.size), flag("refine", refine), generator(random_seed)
    with reporting() as notes:
        sources = model, control_variates, conditional_means, scores
        job = Job.read(trace, Request(*sources, progressbar, var_names, quantities), options, notes)
        weighted, estimates = weigh(job.chains, options, notes)
        rows, kept = select(weighted, estimates, M, refine, options, rng)
        if negative := np.count_nonzero(kept < 0):
            notes.append(
                f"{negative} of the {M} kept draws have a negative weight. az.summary and "
                "pymc_cubethin.expectation use the weights, but other ArviZ and PyMC functions "
                'ignore them. For equal weights, pass weights="positive".'
            )
        settings = {"method": "thin_cube", "weighting": weights, "refine": int(refine)}
        return job.write(weighted, estimates, (rows, kept), settings, notes)


def reweight(
    idata: Any,
    model: Any = None,
    *,
    scores: ByVariable = None,
    control_variates: str | ArrayLike = "auto",
    conditional_means: ByVariable | str = None,
    weights: str = "signed",
    burn_in: int | str = "auto",
    progressbar: bool = True,
) -> Any:
    """Give every draw its regression weight, without thinning.

    ``az.summary`` of the result is the control-variate estimate. The weights are unequal,
    and other ArviZ and PyMC functions ignore them.

    Parameters
    ----------
    idata, model, scores, control_variates, conditional_means, burn_in, progressbar
        As in `thin_cube`.
    weights : {"signed", "positive"}
        With "positive", no weight is negative.

    Returns
    -------
    DataTree, InferenceData or Dataset
        Like `idata`, with all draws in one chain. Burn-in is kept, with weight 0.
    """
    check_model_position(model)
    trace = Trace.read(idata)
    options = Options.checked(control_variates, weights, burn_in, trace.shape[1], thinning=False)
    with reporting() as notes:
        request = Request(model, control_variates, conditional_means, scores, progressbar)
        job = Job.read(trace, request, options, notes)
        settings = {"method": "reweight", "weighting": weights}
        weighted, estimates = weigh(job.chains, options, notes)
        return job.write(weighted, estimates, None, settings, notes)


def describe(thinned: Any) -> str:
    """Say in a few lines how a result was made, and what its draws are worth.

    Parameters
    ----------
    thinned : DataTree, InferenceData or Dataset
        The result of `thin_cube`, `reweight` or `emulate`, also after saving and loading.

    Returns
    -------
    str
        The control variates that were used, those left out and why, the burn-in, and the
        number of independent draws that would estimate the means as well.
    """
    return description(thinned)


def summary(data: Any, *args: Any, **kwargs: Any) -> Any:
    """Return ``az.summary``, weighted if the draws are.

    For weighted draws, ``mcse_mean`` is the chain's error and the thinning's together,
    ``ess_mean`` is the number of independent draws that it implies, and ``r_hat`` is that
    of the source chains. Anything else goes to ArviZ untouched.

    Parameters
    ----------
    data : DataTree, InferenceData or Dataset
        The draws.
    *args, **kwargs
        As in the installed ArviZ. One that cannot be honoured with weights is an error.

    Returns
    -------
    pandas.DataFrame or xarray.Dataset
    """
    return dispatch(arviz_summary(), data, *args, **kwargs)


def expectation(thinned: Any, values: Any) -> Expectation:
    """Return the weighted mean of anything computed from the kept draws, and its error.

    The error is conservative: it is that of M independent draws from the source chain, and
    takes no credit for the balancing. It covers a simulator's own noise too. An event too rare to
    show among the kept draws is covered only if it is given as booleans, or as 0 and 1.

    Parameters
    ----------
    thinned : DataTree, InferenceData or Dataset
        The result of `thin_cube` or `reweight`.
    values : array_like, DataArray, Dataset or callable
        One value for each kept draw: an array of shape (M, ...) or (1, M, ...), labelled
        data over the kept draws, or a function of the posterior that returns either.

    Returns
    -------
    mean, se : ndarray, DataArray or Dataset
        A named tuple. Each is shaped and labelled like one draw of `values`.
    """
    return expect(thinned, values)


def emulate(
    idata: Any, thinned: Any, values: Any, *, var_names: VarNames = None, random_seed: Seed = None
) -> xr.Dataset:
    """Learn a costly function from its runs on the kept draws, and read it off at every draw.

    For a smooth function, the intervals of the result are nearly those of running every draw.
    Each output is checked by predicting every run without it. One that fails gets the kept
    runs' own distribution instead.

    Parameters
    ----------
    idata : DataTree, InferenceData or Dataset
        The draws that were thinned, or the result of `reweight` on them, whose weights carry over.
    thinned : DataTree, InferenceData or Dataset
        The result of `thin_cube`.
    values : array_like, DataArray, Dataset or callable
        The function's value at each kept draw, as for `expectation`.
    var_names : str or list of str, optional
        The variables that the values depend on; by default, all.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    xarray.Dataset
        The variables of `values` (``"values"`` for an array) over the chains and draws of `idata`.
        Kept draws hold their true values. Each variable's leave-one-out R² is in the coordinate
        ``<name>_r2``. In ``az.summary``, ``mcse_mean`` includes the emulator's error.

    Warns
    -----
    CubeThinWarning
        Naming the outputs that fell back on the kept runs, and whatever is the same in all runs.
    """
    rng = generator(random_seed)
    with reporting() as notes:
        return emulated(idata, thinned, values, var_names, rng, notes)


def compare(
    idata: Any, thinned: Any, model: Any = None, *, var_names: VarNames = None
) -> pd.DataFrame:
    """Set a result beside plain thinning of the same size. Smaller is better throughout.

    All columns but the last are measured against the draws of `idata` after burn-in,
    equally weighted. That reference has Monte Carlo error of its own, which cube thinning
    removes in part, so its errors cannot fall much below the reference's. The table prints
    that error, and the columns where it hides the difference; they are also in
    ``attrs["reference_error"]`` and ``attrs["undecided"]``.

    ``mean_error``, ``sd_error``, ``quantile_error``
        Root mean square over the variables' elements, in posterior sd. The quantiles are
        at 5.5%, 50% and 94.5%.
    ``energy_distance``, ``star_discrepancy``
        Between whitened values.
    ``stein_discrepancy``
        Against the model's own density, in standardised unconstrained space.

    Parameters
    ----------
    idata : DataTree, InferenceData or Dataset
        The draws that were thinned.
    thinned : DataTree, InferenceData or Dataset
        The result of `thin_cube`.
    model : pymc.Model or an object that holds one, optional
        Adds the Stein discrepancy.
    var_names : str or list of str, optional
        The variables to compare; up to 256 evenly spaced elements of them are used.

    Returns
    -------
    pandas.DataFrame
        A row for each method.
    """
    provenance = Provenance.read(idata, thinned)
    with reporting() as notes:
        matched = None if model is None else match(model, provenance.trace, notes)
        table, samples = errors(provenance, var_names, notes)
        if matched is not None:
            rows = np.concatenate([rows for rows, _ in samples])
            scored = matched.scores_at(provenance.reader, rows)
            table["stein_discrepancy"] = stein_discrepancies(scored, samples, notes)
        return table
