"""The public functions. Those that need only a result are written in `results`."""

import logging
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .containers._supplied import Supplied
from .containers._targets import Targets, warn_of_weights
from .containers._trace import Trace
from .core._arrays import Seed
from .core._checks import checked_flag, checked_sample_size, generator
from .core._options import Options
from .core._thin import select, weigh
from .core._threads import one_blas_thread
from .core._warnings import reporting
from .core.weights._error_bars import estimate
from .pipeline._reading import read_chains
from .pipeline._sources import choose_source, match_model
from .pipeline._writing import write_result
from .results._comparison import comparison_table, stein_discrepancies
from .results._description import WHO_USES_WEIGHTS, describe
from .results._emulation import emulate
from .results._expectation import expectation
from .results._provenance import Provenance, earlier_draws, warn_of_forgotten_weights
from .results._quantile import quantile
from .results._running import run_each
from .results._summary import summary

__all__ = [
    "compare",
    "describe",
    "emulate",
    "expectation",
    "quantile",
    "reweight",
    "run_each",
    "summary",
    "thin_cube",
]

ByVariable = Mapping[str, Any] | Callable[[Any], Mapping[str, Any]] | None
VarNames = str | Sequence[str] | None


@one_blas_thread()
def thin_cube(
    idata: Any,
    model: Any = None,
    M: int = 100,
    *,
    scores: ByVariable = None,
    log_density: Any = None,
    parameters: VarNames = None,
    sample_weights: Any = None,
    keep: Any = None,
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
    """Choose M draws that keep the accuracy of all the chains. Also ``az.thin_cube``.

    Parameters
    ----------
    idata : DataTree, InferenceData, Dataset or DataFrame
        The result of ``pm.sample``, which may be opened lazily, with or without Dask. Or a table
        with a row for each draw; arrays and functions in the other arguments then follow its rows.
    model : pymc.Model or an object that holds one, optional
        The model that was sampled; by default, that of the ``with`` block. Without one,
        gradients that nutpie stored are used, and failing those the sample matches the chain.
    M : int
        How many draws to keep, over all chains.
    scores : mapping or callable, optional
        Your own gradient of the log density, in place of the model's. Maps variables of
        ``posterior`` or ``unconstrained_posterior`` to arrays, like `conditional_means`.
    log_density : array_like, DataArray, str or callable, optional
        The log posterior density at each draw, up to a constant: an array (chain, draw), the name
        of a variable, or a function of the posterior. It gives control variates where there is no
        gradient. By default, what ``az.from_emcee`` stored.
    parameters : str or list of str, optional
        The variables that `log_density` is the density of; by default, all.
    sample_weights : array_like, DataArray, str or callable, optional
        The draws' own weights, as from nested or importance sampling, in the same forms. They must
        not be negative, and may have any scale.
    keep : DataTree, InferenceData, Dataset or DataFrame, optional
        An earlier result on these draws. The M draws include all of its draws.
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
        Improve the sample by exchanging draws. False gives the paper's unbiased design.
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
    DataTree, InferenceData, Dataset or DataFrame
        Like `idata`, with one chain of M draws and their weights in the coordinate
        ``cube_weight``. A table's kept rows keep their index, and get that column. `idata` is not
        changed.

    Warns
    -----
    CubeThinWarning
        If something was left out, or a kept draw has a negative weight.

    Notes
    -----
    This is cube thinning [1]_. Control variates h, functions whose posterior mean is zero, give
    every draw a weight w with ``Σ w = 1`` and ``Σ w h = 0``. The cube method [2]_ then keeps each
    draw with probability ``M |w| / Σ |w|``, so that the kept draws nearly meet the same equations.
    The refinement is our own: it exchanges draws to lower their maximum mean discrepancy from the
    weighted chains.

    References
    ----------
    .. [1] Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017.
    .. [2] Deville and Tillé (2004), Efficient balanced sampling: the cube method, Biometrika 91,
       893-912.

    Examples
    --------
    For a standard normal, whose score is -x, 100 kept draws have a better mean than all 4000:

    >>> import xarray as xr
    >>> x = np.random.default_rng(1).normal(size=(4, 1000))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> thinned = thin_cube(posterior, M=100, scores={"x": -x}, random_seed=1)
    >>> thinned["x"].shape, bool(abs(thinned["x"].mean()) < abs(x.mean()) / 10)
    ((1, 100), True)
    """
    _check_model_position(model)
    trace = Trace.read(idata)
    options = Options.checked(control_variates, weights, burn_in, trace.shape[1])
    M = checked_sample_size(M, trace.size)
    refine = checked_flag("refine", refine)
    rng = generator(random_seed)
    earlier = earlier_draws(trace, keep, M, options)

    with reporting() as notes:
        supplied = Supplied.read(
            trace,
            notes,
            control_variates=control_variates,
            conditional_means=conditional_means,
            scores=scores,
            log_density=log_density,
            parameters=parameters,
            sample_weights=sample_weights,
        )
        targets = Targets.read(trace, var_names, quantities, supplied.holders)
        if sample_weights is None:
            warn_of_weights(trace, var_names, notes)
            warn_of_forgotten_weights(keep, notes)
        source = choose_source(trace, model, supplied, options, notes)
        chains = read_chains(trace, targets, supplied, source, options, M, progressbar, notes)
        weighted = weigh(chains, options, notes)
        estimates = estimate(weighted, notes)
        sample = select(weighted, estimates, M, refine, options, rng, notes, earlier)

        n_negative = np.count_nonzero(sample.weights < 0)
        if n_negative:
            notes.append(
                f"{n_negative} of the {M} kept draws have a negative weight. {WHO_USES_WEIGHTS} "
                'For equal weights, pass weights="positive".'
            )
        return write_result(trace, targets, source, options, weighted, estimates, sample, notes)


@one_blas_thread()
def reweight(
    idata: Any,
    model: Any = None,
    *,
    scores: ByVariable = None,
    log_density: Any = None,
    parameters: VarNames = None,
    sample_weights: Any = None,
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
    idata, model, scores, log_density, parameters, sample_weights
        As in `thin_cube`.
    control_variates, conditional_means, burn_in, progressbar
        Likewise.
    weights : {"signed", "positive"}
        With "positive", no weight is negative.

    Returns
    -------
    DataTree, InferenceData, Dataset or DataFrame
        Like `idata`, with all draws in one chain. Burn-in is kept, with weight 0.

    Notes
    -----
    The weights are those closest to 1/N under which every control variate has mean zero. For any
    function f, ``Σ w f`` is then the intercept of a least-squares fit of f on the control variates
    [1]_. As no draws are dropped, "auto" also tries the polynomial control variates of [2]_.

    References
    ----------
    .. [1] Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017.
    .. [2] Mira, Solgi and Imparato (2013), Zero variance Markov chain Monte Carlo for Bayesian
       estimators, Statistics and Computing 23, 653-662.

    Examples
    --------
    The variance of a normal comes out exactly:

    >>> import xarray as xr
    >>> x = np.random.default_rng(1).normal(size=(4, 1000))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> weighted = reweight(posterior, scores={"x": -x})
    >>> round(float((weighted["cube_weight"] * weighted["x"] ** 2).sum()), 8)
    1.0
    """
    _check_model_position(model)
    trace = Trace.read(idata)
    options = Options.checked(control_variates, weights, burn_in, trace.shape[1], thinning=False)

    with reporting() as notes:
        supplied = Supplied.read(
            trace,
            notes,
            control_variates=control_variates,
            conditional_means=conditional_means,
            scores=scores,
            log_density=log_density,
            parameters=parameters,
            sample_weights=sample_weights,
        )
        targets = Targets.read(trace, None, None, supplied.holders)
        if sample_weights is None:
            warn_of_weights(trace, None, notes)
        source = choose_source(trace, model, supplied, options, notes)
        chains = read_chains(trace, targets, supplied, source, options, 0, progressbar, notes)
        weighted = weigh(chains, options, notes)
        estimates = estimate(weighted, notes)
        # This is no fault, so it is no warning. Python shows it unless logging is set up otherwise.
        logging.getLogger("pymc_cubethin").warning(WHO_USES_WEIGHTS)
        return write_result(trace, targets, source, options, weighted, estimates, None, notes)


@one_blas_thread()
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
    idata : DataTree, InferenceData, Dataset or DataFrame
        The draws that were thinned.
    thinned : DataTree, InferenceData, Dataset or DataFrame
        The result of `thin_cube`.
    model : pymc.Model or an object that holds one, optional
        Adds the Stein discrepancy.
    var_names : str or list of str, optional
        The variables to compare; up to 256 evenly spaced elements of them are used.

    Returns
    -------
    pandas.DataFrame
        A row for each method.

    Notes
    -----
    The last three columns are the criteria of [1]_. Their formulas are given with
    `core.energy_distance`, `core.star_discrepancy` and `core.kernel_stein_discrepancy`.

    References
    ----------
    .. [1] Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017.

    Examples
    --------
    >>> import xarray as xr
    >>> x = np.random.default_rng(1).normal(size=(4, 1000))
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), x)})
    >>> table = compare(posterior, thin_cube(posterior, M=100, random_seed=1))
    >>> table["mean_error"].idxmin()
    'cube thinning'
    """
    provenance = Provenance.read(idata, thinned)
    with reporting() as notes:
        matched = None if model is None else match_model(model, provenance.trace, notes)
        table, samples = comparison_table(provenance, var_names, notes)
        if matched is not None:
            rows = np.concatenate([sample.rows for sample in samples])
            scored = matched.scores_at(provenance.reader, rows)
            table["stein_discrepancy"] = stein_discrepancies(scored, samples, notes)
        return table


def _check_model_position(model: Any) -> None:
    """Catch `thin_cube(idata, 100)`, which puts M where the model goes."""
    if isinstance(model, Real | str | np.ndarray):
        raise TypeError(
            f"The second argument is the model, got {model!r}. To give the number of draws "
            "without a model, write M=..."
        )
