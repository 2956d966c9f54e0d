"""Progress on standard error, for work that takes more than a moment.

A terminal gets bars. A log file gets a plain line now and then, with the time that is left.
"""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# In seconds: the work after which a bar or a first line appears, the wait that is worth a line, and
# the time between two lines.
BAR_AFTER, LINE_AFTER, WORTH_A_LINE, BETWEEN_LINES = 2.0, 5.0, 15.0, 60.0

_shown: ContextVar[bool] = ContextVar("shown", default=False)


@contextmanager
def progress_bars(shown: bool) -> Iterator[None]:
    """Show or hide the progress of the work done inside."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def bars_are_shown() -> bool:
    return _shown.get()


def on_a_screen() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or (sys.stderr is not None and sys.stderr.isatty())


def say(line: str) -> None:
    if _shown.get():
        tell(line)


def tell(line: str) -> None:
    """Report a fault that the work survives, even if progress is hidden."""
    from tqdm import tqdm

    tqdm.write(f"msm-memory: {line}", sys.stderr)  # above any bar


def roughly(seconds: float) -> str:
    """A duration, to no more precision than an estimate has."""
    if seconds < 90:
        return f"about {max(round(seconds / 10), 1) * 10} seconds"
    return (
        f"about {seconds / 60:.0f} minutes"
        if seconds < 5400
        else f"about {seconds / 3600:.0f} hours"
    )


def announce(what: str, seconds: float) -> None:
    """Say how long a step will take that has no parts to count, if that is long."""
    if seconds >= WORTH_A_LINE:
        say(f"{what} will take {roughly(seconds)}")


def track(items: Iterable[T], what: str, total: int | None = None) -> Iterable[T]:
    """The same items, with their progress shown once they have taken a while."""
    if not _shown.get():
        return items
    if not on_a_screen():
        return _in_lines(items, what, len(items) if isinstance(items, Sized) else total)
    from tqdm import tqdm

    return tqdm(items, what, total, leave=False, delay=BAR_AFTER, mininterval=0.2)


def _in_lines(items: Iterable[T], what: str, total: int | None) -> Iterator[T]:
    start = quiet_until = 0.0
    for done, item in enumerate(items, 1):
        yield item
        now = time.monotonic()
        if done == 1:  # the first item may have waited for the compiler, so the pace starts here
            start, quiet_until = now, now + LINE_AFTER
            continue
        left = (now - start) / (done - 1) * ((total or 0) - done)
        if now >= quiet_until and left >= WORTH_A_LINE:
            say(f"{what}: {roughly(left)} left")
            quiet_until = now + BETWEEN_LINES
