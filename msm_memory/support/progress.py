"""Progress bars on standard error, for work that takes more than a moment."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_shown: ContextVar[bool] = ContextVar("shown", default=False)


@contextmanager
def progress_bars(shown: bool) -> Iterator[None]:
    """Show or hide the bars of the work done inside."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def bars_are_shown() -> bool:
    return _shown.get()


def track(items: Iterable[T], what: str, total: int | None = None) -> Iterable[T]:
    """The same items, with a bar that appears once they have taken two seconds."""
    if not _shown.get():
        return items
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 10.0
    return tqdm(items, what, total, leave=False, delay=2.0, mininterval=interval)
