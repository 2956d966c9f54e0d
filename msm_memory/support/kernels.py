"""The decorators for compiled kernels."""

import signal
import threading
from collections.abc import Callable
from functools import update_wrapper, wraps
from types import FrameType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

F = TypeVar("F", bound=Callable[..., Any])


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
        if threading.current_thread() is not threading.main_thread():
            return self._compiled(*args)
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler):
            return self._compiled(*args)
        held = False

        def hold(number: int, frame: FrameType | None) -> None:
            nonlocal held
            held = True
            # Compiling takes seconds and is safe to stop, though LLVM can swallow the exception.
            if handler is signal.default_int_handler and global_compiler_lock.is_locked():
                raise KeyboardInterrupt

        try:
            signal.signal(signal.SIGINT, hold)
            return self._compiled(*args)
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
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _uncompiled(function)
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        compiled = numba.njit(**options)(function)
    return cast(F, _Kernel(function, compiled))


def vector_kernel(function: F) -> F:
    """The same, but sums may be reordered so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"})
