"""The steps that `thin_cube` and `reweight` share: from the caller's objects to weights."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .core._options import Options
from .core._warnings import listed, warn
from .core.weights._weighted_chains import KEPT, LEFT_OUT, weigh
from .io._chunking import Weighted, backend_for, load
from .io._given import Extras
from .io._run import Source

if TYPE_CHECKING:
    from .model._scores import Scorer


@contextmanager
def reporting() -> Iterator[list[str]]:
    """Collect the notes of one public call, and raise them as one warning at its end."""
    notes: list[str] = []
    try:
        yield notes
    except KeyboardInterrupt as interrupt:
        interrupt.add_note("pymc_cubethin was interrupted. The input and its store are unchanged.")
        raise
    warn(notes)


def check_model_position(model: Any) -> None:
    if isinstance(model, Real | str | np.ndarray):
        raise TypeError(
            f"The second argument is the model, got {model!r}. To give the number of draws "
            "without a model, write M=..."
        )


def weigh_source(
    source: Source,
    model: Any,
    options: Options,
    control_variates: Any,
    conditional_means: Any,
    var_names: Any,
    progressbar: bool,
    notes: list[str],
) -> Weighted:
    """Check the rest of the input, get the control variates, and weight every draw."""
    own = control_variates if options.control_variates == "own" else None
    extras = Extras.read(source, own, conditional_means)
    focus = source.select(var_names)
    if var_names is None:
        focus = [name for name in focus if name not in extras.holders]

    scored: list[int] = []
    scorer, stored, d = None, None, 0
    if options.uses_scores(conditional_means is not None):
        scorer = scorer_for(model, source)
        scored, stored = scorer.scored(notes)
        d = sum(scorer.sizes)
        if not scored and options.control_variates != "auto":
            raise ValueError(
                f"control_variates={options.control_variates!r} needs scores. "
                f"{' '.join(notes) or 'The model has no continuous variable.'} Use "
                "control_variates='auto', conditional_means=... or your own control variates."
            )
    available = source.size - (options.burn_in or 0) * source.shape[0]
    options.check_size(len(scorer.names(scored)) if scorer else 0, len(extras.names), available)

    backend, scores, suspects = backend_for(source, 2 * d + len(extras.names)), None, {}
    if scorer and scored:
        scores = scorer.evaluate(backend, scored, stored, progressbar)
        suspects = scorer.suspects(backend, scored, compiled=stored is None)
        notes += _suspect_notes(suspects, options)
    trace = load(source, backend, focus, extras, scores)
    return Weighted(source, backend, trace, weigh(trace, options, notes, set(suspects)), focus)


def scorer_for(model: Any, source: Source) -> "Scorer":
    """Match the model, or the context's, to the posterior. Only this imports PyMC."""
    if model is None and "pymc" in sys.modules:
        model = sys.modules["pymc"].Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError(
            "No model was given, and scores need one. Pass model=..., call inside `with model:`, "
            "or pass conditional_means=... or your own control_variates=... instead."
        )
    from .model._scores import Scorer

    return Scorer.matched(model, source)


def _suspect_notes(suspects: dict[str, str], options: Options) -> list[str]:
    outcome = LEFT_OUT if options.control_variates == "auto" else KEPT
    return [
        f"The scores of {listed(name for name, why in suspects.items() if why == reason)} do not "
        f"make valid control variates ({reason}). {outcome}"
        for reason in sorted(set(suspects.values()))
    ]
