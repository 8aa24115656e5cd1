"""A progress bar that shows itself only on a terminal, and only once the work proves long."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Step = TypeVar("Step")

_SECONDS_UNSHOWN = 3


@contextmanager
def progress(title: str, steps: int | None = None) -> Iterator[Callable[[], object]]:
    """Gives a function to call after each step. Their number need not be known."""
    if steps == 1 or not _is_watched():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, total=steps, unit=" steps", delay=_SECONDS_UNSHOWN, leave=False) as bar:
        yield bar.update


def with_progress(steps: Sequence[Step], title: str) -> Iterator[Step]:
    """The steps, each of which counts as done when the next is asked for."""
    with progress(title, len(steps)) as step_done:
        for step in steps:
            yield step
            step_done()


def _is_watched() -> bool:
    """Whether someone sees the output as it comes: in a terminal or a notebook, but not a log."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
