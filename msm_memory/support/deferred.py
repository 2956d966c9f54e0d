"""A value that is computed when it is first needed."""

from collections.abc import Callable
from typing import Generic, TypeVar

from msm_memory.support.parallel import for_later

T = TypeVar("T")


class Deferred(Generic[T]):
    """The work runs with the threads and progress bars of the fit that deferred it."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work: Callable[[], T] | None = for_later(work)

    @classmethod
    def done(cls, value: T) -> "Deferred[T]":
        known = cls.__new__(cls)
        known._work, known._value = None, value
        return known

    @property
    def is_done(self) -> bool:
        return self._work is None

    def get(self) -> T:
        if self._work is not None:
            self._value: T = self._work()
            self._work = None  # frees the data that it held
        return self._value
