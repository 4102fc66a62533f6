"""PyMC's progress bar, over the chunks of a pass."""

from collections.abc import Iterator, Sequence
from typing import Any

from pymc.progress_bar import create_simple_progress


def tracked(handles: Sequence[Any], label: str, show: bool) -> Iterator[Any]:
    progress = create_simple_progress(progressbar=show)
    with progress:
        task = progress.add_task(label, completed=0, total=len(handles))
        for handle in handles:
            yield handle
            progress.advance(task)
        progress.update(task, refresh=True, completed=len(handles))
