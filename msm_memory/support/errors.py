"""The one exception and the one warning that the package raises on purpose, and their checks."""

import inspect
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral, Real
from pathlib import Path

from msm_memory.support.exports import public
from msm_memory.support.notes import Note


@public
class InputError(ValueError):
    """The data or a setting cannot be used. The message gives the cause and the remedy.

    Parameters
    ----------
    *args : str
        The message.
    flags : iterable of str, default ()
        The flags that the remedy names, of those that say how to read a table or an array:
        ``--column``, ``--time-column``, ``--run-column``, ``--kind``, ``--axes``, ``--decimal``
        and ``--key``. They are kept as the tuple ``flags``.

    Examples
    --------
    >>> from msm_memory import analyze
    >>> analyze([0, 1, 0, 1], lagtime=0)
    Traceback (most recent call last):
    msm_memory.InputError: lagtime must be ...
    """

    def __init__(self, *args: object, flags: Iterable[str] = ()) -> None:
        super().__init__(*args)
        self.flags = tuple(flags)


class NoUsableData(InputError):
    """Nothing is left to fit at this lag, though another lag may work."""


@public
class DataWarning(UserWarning):
    """Data were dropped, or an answer is doubtful. Results keep the text in ``warnings``.

    Examples
    --------
    To stop at any such warning:

    >>> import warnings
    >>> from msm_memory import analyze
    >>> with warnings.catch_warnings(action="error", category=DataWarning):
    ...     analyze([0, 1, 1, 0, 0, 1, 0, 2], n_samples=0)
    Traceback (most recent call last):
    msm_memory.DataWarning: ...
    """


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return a setting as an int, or raise an error that names it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")
    if high is not None and int(value) > high:
        raise InputError(f"{name} can be at most {high:,}, not {int(value):,}")
    return int(value)


def positive_number(name: str, value: object) -> float:
    """Return a setting as a float, or raise an error that names it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1e300:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def warn(messages: Iterable[str | Note]) -> None:
    """Issue each message as a DataWarning at the caller's own line."""
    package, level = str(Path(__file__).parent.parent), 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(str(message), DataWarning, stacklevel=level)


def some(items: Collection[object], most: int = 5) -> str:
    """A short listing for a message: "a, b, c and 4 more"."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, islice(items, most))) + more


def either(items: Collection[object], word: str = "or") -> str:
    """As "a, b or c"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} {word} {last}" if others else last


def plural(count: int, noun: str) -> str:
    """As "1 run" or "1,200 runs"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def printable(text: str) -> str:
    """Users' names can hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
