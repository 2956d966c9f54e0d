"""The entry point: parse, run, and turn what goes wrong into one message and an exit code."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import FrameType

from msm_memory import DataWarning, InputError
from msm_memory.cli.parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # state names need not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    received: list[int] = []
    try:
        args = build_parser().parse_args(argv)
        from msm_memory.cli.commands import run

        # The result holds every DataWarning, and they are printed with it.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            with _termination_as_interrupt(received):
                run(args)
            sys.stdout.flush()
    except InputError as error:
        return _refuse(str(error))
    except KeyboardInterrupt:
        print("msm-memory: interrupted", file=sys.stderr)
        return 128 + (received[0] if received else signal.SIGINT)  # as shells report a signal
    except BrokenPipeError:
        _drop_unwritten_output()
        return 141
    except OSError as error:  # the readers and writers of named files explain their own errors
        _drop_unwritten_output()
        what = error.filename or "the output, or a temporary file,"
        return _refuse(f"{what} cannot be written: {error.strerror or error}")
    return 0


def _refuse(message: str) -> int:
    message = "".join(c if c.isprintable() else " " for c in message)
    with suppress(OSError):  # standard error can be on the same full disk
        print(f"msm-memory: error: {message}", file=sys.stderr)
    return 2


def _drop_unwritten_output() -> None:
    """Python would try again to write it on exit, and report the same error a second time."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):  # it may be a stream in memory
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _termination_as_interrupt(received: list[int]) -> Iterator[None]:
    """A batch queue ends a job with SIGTERM. Treat that as Ctrl-C, so that files are tidied."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        # A compiled kernel installs a handler of its own, which waits until the kernel returns.
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [n for n in numbers if is_main and signal.getsignal(n) is signal.SIG_DFL]
    try:
        for number in numbers:
            signal.signal(number, interrupt)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
