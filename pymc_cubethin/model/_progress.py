"""PyMC's progress bar, for the passes over a posterior that evaluate its model."""

from collections.abc import Iterator, Sequence
from typing import Any

from pymc.progress_bar import create_simple_progress


def with_progress_bar(chunks: Sequence[Any], label: str, show: bool) -> Iterator[Any]:
    """Yield the chunks of a pass, and advance the bar as the caller finishes with each."""
    progress = create_simple_progress(progressbar=show)
    with progress:
        task = progress.add_task(label, completed=0, total=len(chunks))
        for chunk in chunks:
            yield chunk
            progress.advance(task)
        progress.update(task, refresh=True, completed=len(chunks))
