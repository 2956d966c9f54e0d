"""Running tasks on threads, processes or a Dask cluster, with the same results on each."""

import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, lru_cache, partial
from numbers import Integral
from typing import Any, Generic, TypeVar
from uuid import uuid4

from msm_memory.support.cluster import cluster_threads, is_lost, on_cluster
from msm_memory.support.errors import InputError
from msm_memory.support.progress import bars_are_shown, progress_bars, track

T = TypeVar("T")

# None, a number of joblib workers, or a distributed.Client.
Workers = Any

# Many small tasks travel in batches. With so many for each worker, they all end at about one time.
BATCHES_A_WORKER = 16

_workers: ContextVar[Workers] = ContextVar("workers", default=None)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SharedLimit:
    """Holds BLAS to one thread from the first thread's entry to the last one's exit.

    OpenBLAS has one limit for the process, so threads that overlap would restore each other's and
    leave it at 1 for good. threadpoolctl lets only the thread that set it lift it, hence a keeper.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._keeper = ThreadPoolExecutor(1)
                self._keeper.submit(self._hold).result()
            self._inside += 1

    def _hold(self) -> None:
        self._limit.enter_context(_thread_pools().limit(limits=1))

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                with self._keeper:
                    self._keeper.submit(self._limit.close).result()


_shared_limit = _SharedLimit()


def is_cluster(workers: Workers) -> bool:
    """Whether this is a Dask client. The standard library's executors have only ``submit``."""
    return hasattr(workers, "submit") and hasattr(workers, "cancel")


@contextmanager
def working(n_jobs: Workers, progress: bool) -> Iterator[None]:
    """Set who does the work inside. BLAS gets one thread, so that its rounding repeats."""
    _check_workers(n_jobs)
    token = _workers.set(_configured_jobs() if n_jobs is None else n_jobs)
    on_main = threading.current_thread() is threading.main_thread()
    shared = nullcontext() if on_main else _shared_limit
    try:
        # OpenMP and MKL have a limit for each thread, which the shared one does not reach.
        with progress_bars(progress), shared, _thread_pools().limit(limits=1):
            yield
    finally:
        _workers.reset(token)


def _check_workers(n_jobs: Workers) -> None:
    if is_cluster(n_jobs):
        if getattr(n_jobs, "status", None) in ("closing", "closed") and not is_lost(n_jobs):
            raise InputError("the Dask client in n_jobs is closed; pass an open one, or None")
    elif not (n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0)):
        raise InputError(
            f"n_jobs must be None, a non-zero whole number or a Dask client, not {n_jobs!r}"
        )


def _configured_jobs() -> int | None:
    """The workers that an enclosing ``joblib.parallel_config`` asks for, as in scikit-learn."""
    if "joblib" not in sys.modules:
        return None
    from joblib.parallel import get_active_backend

    backend, count = get_active_backend()
    return count or (None if backend.default_n_jobs == 1 else backend.default_n_jobs)


def for_later(work: Callable[[], T]) -> Callable[[], T]:
    """Work to be done after ``working`` has ended, with its threads. A cluster may be gone."""
    workers, shown = _workers.get(), bars_are_shown()
    workers = None if is_cluster(workers) else workers

    def resume() -> T:
        with working(workers, shown):
            return work()

    return resume


def spread(
    function: Callable[[Any, Any], T],
    shared: Any,
    tasks: Sequence[Any],
    what: str,
    threads: bool = False,
) -> list[T]:
    """``function(shared, task)`` for each task, in order.

    ``threads`` says that the tasks mostly release the GIL, and then they use all cores by default.
    """
    workers = _workers.get()
    if not is_cluster(workers) and (workers in (None, 1) or threads):
        return on_threads(partial(function, shared), tasks, what, heavy=threads)
    size = len(tasks) // (BATCHES_A_WORKER * _count(workers))
    if size > 1:
        batches = [tasks[start : start + size] for start in range(0, len(tasks), size)]
        each = partial(_each, function)
        done = _on_workers(workers, each, _PickledOnce(shared), batches, f"batches of {what}")
        return [result for batch in done for result in batch]
    return _on_workers(workers, function, shared, tasks, what)


def _count(workers: Workers) -> int:
    if is_cluster(workers):
        return max(1, cluster_threads(workers))
    from joblib import effective_n_jobs

    return int(effective_n_jobs(workers))


def _on_workers(
    workers: Workers,
    function: Callable[[Any, Any], T],
    shared: Any,
    tasks: Sequence[Any],
    what: str,
) -> list[T]:
    if is_cluster(workers):
        return on_cluster(workers, partial(_alone, function), shared, tasks, what)
    try:
        return _on_joblib(workers, None, partial(function, shared), tasks, what)
    except BrokenExecutor as error:
        raise InputError(
            "a worker process died; it may have run out of memory, so use fewer with --jobs"
        ) from error


class _PickledOnce:
    """A value that goes with every batch, but is pickled once, and unpickled once a process."""

    def __init__(self, value: Any) -> None:
        self.value, self._pickled = value, b""

    def __reduce__(self) -> tuple[Any, ...]:
        # The token keeps a worker from reusing what it worked out for an earlier call.
        self._pickled = self._pickled or pickle.dumps((self.value, uuid4()))
        return _unpickled, (self._pickled,)


@lru_cache(maxsize=1)
def _unpickled(pickled: bytes) -> _PickledOnce:
    return _PickledOnce(pickle.loads(pickled)[0])


def _each(function: Callable[[Any, Any], T], shared: _PickledOnce, batch: Sequence[Any]) -> list[T]:
    return [function(shared.value, task) for task in batch]


def on_threads(
    function: Callable[[Any], T], tasks: Sequence[Any], what: str, heavy: bool
) -> list[T]:
    """``function(task)`` for each task, in this process. Only ``heavy`` ones are worth threads."""
    workers = _workers.get()
    count = workers if isinstance(workers, Integral) else -1
    return _on_joblib(count if heavy else 1, "sharedmem", function, tasks, what)


def _on_joblib(
    count: Any, require: str | None, function: Callable[[Any], T], tasks: Sequence[Any], what: str
) -> list[T]:
    if count == 1 or len(tasks) < 2:
        return [function(task) for task in track(tasks, what)]
    from joblib import Parallel, delayed

    # Threads share this process's limit on BLAS, and other processes must set their own.
    call = delayed(function if require else partial(_alone, _apply, function))
    # A user's preference for processes would contradict the requirement.
    options = {"require": require, "prefer": "threads"} if require else {}
    try:
        pool = Parallel(count, return_as="generator", **options)
    except ValueError:  # a backend that gives all results at once, as "multiprocessing" does
        return list(Parallel(count, **options)(call(task) for task in track(tasks, what)))
    return list(track(pool(call(task) for task in tasks), what, len(tasks)))


def _apply(function: Callable[[Any], T], task: Any) -> T:
    return function(task)


def _alone(function: Callable[[Any, Any], T], shared: Any, task: Any) -> T:
    with working(1, progress=False):
        return function(shared, task)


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
