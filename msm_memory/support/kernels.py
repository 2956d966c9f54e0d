"""The decorators for compiled kernels."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper, wraps
from types import FrameType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from msm_memory.support.progress import bars_are_shown, on_a_screen, say, tell

F = TypeVar("F", bound=Callable[..., Any])

# In seconds. A log file is told of compiling only if it lasts longer; a screen is told at once.
NOTABLE_COMPILING = 3.0

# Lets sums be reordered, so that they vectorise.
REORDERED = {"reassoc", "contract", "nsz", "arcp"}


class _CompileNotice(event.Listener):
    """Says once that kernels are being compiled. numba reports only those not in its cache."""

    def __init__(self) -> None:
        self._first: float | None = None
        self._said = False

    def on_start(self, started: event.Event) -> None:
        if self._said or not bars_are_shown():  # numba also reports other threads' compiling
            return
        self._first = self._first or time.monotonic()
        if on_a_screen() or time.monotonic() - self._first > NOTABLE_COMPILING:
            self._said = True
            say("compiling the code that this job needs; later runs skip this")

    def on_end(self, ended: event.Event) -> None:
        pass

    def call(self, compiled: Any, args: tuple[Any, ...]) -> Any:
        """Call a kernel. numba's listeners are global, so this one is there only meanwhile."""
        if self._said or not bars_are_shown():
            return compiled(*args)
        with event.install_listener("numba:compile", self):
            return compiled(*args)


compile_notice = _CompileNotice()


class _OptionalCache(FunctionCache):
    """numba's cache on disk, which we can do without: a full disk costs only the compiling."""

    has_failed = False

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            # numba writes its index first, which could now point to an older version's code.
            with suppress(OSError):
                os.unlink(self._cache_file._index_path)
            if not _OptionalCache.has_failed:
                _OptionalCache.has_failed = True
                tell(
                    f"compiled code cannot be kept in {self.cache_path} ({error.strerror}), so "
                    "the next run will compile it again; NUMBA_CACHE_DIR chooses another folder"
                )


class _Kernel:
    """A compiled function that holds back Ctrl-C until it has returned.

    numba runs Python code to convert generators, arrays and named tuples, and crashes the
    interpreter if that code raises KeyboardInterrupt. Compiled code cannot be interrupted anyway.
    """

    def __init__(self, function: Callable[..., Any], compiled: Any) -> None:
        update_wrapper(self, function)
        self._compiled = compiled
        self._numba_type_ = numba.typeof(compiled)  # other kernels call it directly

    def __call__(self, *args: Any) -> Any:
        if self._compiled.overloads or not gc.isenabled():
            return self._call(args)
        # The first call compiles or loads, and would spend a tenth of that looking for garbage.
        gc.disable()
        try:
            return self._call(args)
        finally:
            gc.enable()

    def _call(self, args: tuple[Any, ...]) -> Any:
        if threading.current_thread() is not threading.main_thread():
            return compile_notice.call(self._compiled, args)
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler):
            return compile_notice.call(self._compiled, args)
        held = False

        def hold(number: int, frame: FrameType | None) -> None:
            nonlocal held
            held = True
            # Compiling takes seconds and is safe to stop, though LLVM can swallow the exception.
            if handler is signal.default_int_handler and global_compiler_lock.is_locked():
                raise KeyboardInterrupt

        try:
            signal.signal(signal.SIGINT, hold)
            return compile_notice.call(self._compiled, args)
        finally:
            signal.signal(signal.SIGINT, handler)
            if held:
                handler(signal.SIGINT, None)


def _uncompiled(function: F) -> F:
    """The plain function, as silent as compiled code about infinities and NaNs."""

    @wraps(function)
    def quiet(*args: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*args)

    return cast(F, quiet)


def kernel(function: F, **options: Any) -> F:
    """Compile with numba, cached on disk wherever a folder is writable.

    With ``NUMBA_DISABLE_JIT=1`` a kernel runs as Python. There, narrow integers are not widened,
    and ``math`` raises where compiled code returns an infinity, so kernels must rely on neither.
    Assigning an array to a slice takes seconds to compile, for its error message. Loop instead.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _uncompiled(function)
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no folder is writable
        compiled._cache = _OptionalCache(function)  # as numba's own enable_caching does
    return cast(F, _Kernel(function, compiled))


def vector_kernel(function: F) -> F:
    """The same, but sums may be reordered so that they vectorise."""
    return kernel(function, fastmath=REORDERED)


def in_place_kernel(function: F) -> F:
    """A kernel that neither makes nor returns arrays. It compiles sooner.

    It counts no references to arrays, which is much of the code that numba would generate.
    """
    return kernel(function, _nrt=False)


def in_place_vector_kernel(function: F) -> F:
    """The same, but sums may be reordered."""
    return kernel(function, _nrt=False, fastmath=REORDERED)


def inner_kernel(function: F) -> F:
    """An in-place kernel that is compiled only as part of others. Python calls it uncompiled."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _uncompiled(function)
    options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(F, register_jitable(**options)(function))
