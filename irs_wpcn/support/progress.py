"""Progress bars on standard error."""

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar

from tqdm import tqdm

_silenced: ContextVar[bool] = ContextVar("progress_silenced", default=False)


def progress_bar(total: int, description: str, unit: str, *, initial: int = 0, transient: bool = False) -> tqdm:
    """A bar that writes seldom to a log file. A `transient` one shows only after two seconds, and clears itself."""
    return tqdm(
        total=total,
        initial=initial,
        desc=description,
        unit=unit,
        delay=2 if transient else 0,
        leave=not transient,
        miniters=0,
        mininterval=0.2 if sys.stderr.isatty() else 2 if transient else 10,
        maxinterval=60,
        disable=_silenced.get(),
    )


@contextlib.contextmanager
def no_progress() -> Iterator[None]:
    """Hide the bars of work that is part of a larger job with a bar of its own."""
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)
