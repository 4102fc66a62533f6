"""Read a trace once, into the chunks that the core works on."""

from dataclasses import replace

from ..containers._columns import column_names, total_width
from ..containers._log_density import GivenDensity
from ..containers._readers import Reader, reader_for
from ..containers._sampler_stats import approximation, divergences
from ..containers._supplied import Supplied
from ..containers._targets import Targets
from ..containers._trace import Trace
from ..core._arrays import joined
from ..core._chains import (
    Chains,
    LogDensity,
    Metadata,
    gibbs_control_variates,
    own_control_variates,
)
from ..core._options import Options
from ..core.control_variates._families import NUMBERS_PER_SCORE
from ..core.weights._screening import nothing_usable
from ._coordinates import Coordinates, supplied_coordinates, unscored_coordinates
from ._nutpie import nutpie_coordinates
from ._sources import Scores, Source


def read_chains(
    trace: Trace,
    targets: Targets,
    supplied: Supplied,
    source: Source,
    options: Options,
    M: int,
    progressbar: bool,
    notes: list[str],
) -> Chains:
    """Return the chains, with the scores and any conditional means evaluated at every draw.

    M is how many draws will be kept, or 0 for all.
    """
    n_after_burn_in = trace.size - (options.burn_in or 0) * trace.shape[0]
    options.check_size(source.n_scores, supplied.n_precomputed, n_after_burn_in)

    d = len(source.model.evaluator.owner) if source.model else source.n_scores
    if source.scores is Scores.DENSITY and supplied.density:
        d = total_width(supplied.density.parameters)
    control_width = supplied.n_precomputed + NUMBERS_PER_SCORE * d
    reader = reader_for(trace, max(control_width, total_width(targets.quantities)))

    coordinates = _coordinates(trace, reader, supplied, source, progressbar)
    density = None
    if source.model and source.model.is_black_box:
        density = source.model.log_density(reader, coordinates.draws, M, progressbar)
    elif source.scores is Scores.DENSITY and supplied.density:
        density = _given_density(reader, supplied.density)
    if source.model and (supplied.asks_to_derive or options.automatic):
        derived = source.model.derive(
            reader,
            coordinates,
            supplied.to_derive or None,
            not supplied.asks_to_derive,
            progressbar,
            notes,
        )
        coordinates = replace(coordinates, precomputed=derived)
        if not (derived or density or coordinates.score_names or supplied.n_precomputed):
            notes.append(nothing_usable())

    own = own_control_variates(reader.read(supplied.own), total_width(supplied.own))
    conditioned = supplied.means.variables
    gibbs = gibbs_control_variates(
        reader,
        reader.read(conditioned),
        reader.read(supplied.means.arrays),
        column_names(conditioned),
    )
    metadata = Metadata(
        value_names=column_names(targets.values),
        diagnosed=targets.diagnosed,
        score_names=coordinates.score_names,
        distrusted=coordinates.distrusted,
        divergences=divergences(trace),
        known_padding=trace.table.n_padding if trace.table else 0,
        approximation=approximation(trace),
        unconfirmed=source.model is not None and source.model.pairing.data_is_unconfirmed,
    )
    return Chains.build(
        reader,
        metadata,
        draws=coordinates.draws,
        scores=coordinates.scores,
        precomputed=[own, gibbs, *coordinates.precomputed],
        values=reader.read(targets.values),
        matched=targets.matched,
        quantities=reader.read(targets.quantities),
        sample_weights=supplied.sample_weights,
        log_density=density,
    )


def _given_density(reader: Reader, given: GivenDensity) -> LogDensity:
    table = reader.lazy(joined, reader.read(given.parameters), reader.split(given.values[:, None]))
    label = "log_density" if given.asked_for else "The log_density that emcee stored"
    return LogDensity(table, column_names(given.parameters), label, given.asked_for)


def _coordinates(
    trace: Trace, reader: Reader, supplied: Supplied, source: Source, progressbar: bool
) -> Coordinates:
    """Return the draws in the space of their scores, or in a model's unconstrained space."""
    if source.scores is Scores.CALLER:
        return supplied_coordinates(trace, reader, supplied)
    if source.model:
        return source.model.coordinates(reader, progressbar)
    if source.scores is Scores.SAMPLER:
        return nutpie_coordinates(trace, reader, supplied)
    return unscored_coordinates(trace, reader, supplied)
