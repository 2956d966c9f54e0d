"""Running tasks on threads, processes or a Dask cluster, with the same results on each."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

from msm_memory.support.errors import InputError
from msm_memory.support.progress import bars_are_shown, progress_bars, track

T = TypeVar("T")

# None, a number of joblib workers, or a distributed.Client.
Workers = Any

_workers: ContextVar[Workers] = ContextVar("workers", default=None)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def working(n_jobs: Workers, progress: bool) -> Iterator[None]:
    """Set who does the work inside. BLAS gets one thread, so that its rounding repeats."""
    is_count = isinstance(n_jobs, Integral) and n_jobs != 0
    if not (n_jobs is None or is_count or hasattr(n_jobs, "submit")):
        raise InputError(
            f"n_jobs must be None, a non-zero whole number or a Dask client, not {n_jobs!r}"
        )
    token = _workers.set(n_jobs)
    try:
        with progress_bars(progress), _thread_pools().limit(limits=1):
            yield
    finally:
        _workers.reset(token)


def for_later(work: Callable[[], T]) -> Callable[[], T]:
    """Work to be done after ``working`` has ended, with its threads. A cluster may be gone."""
    workers, shown = _workers.get(), bars_are_shown()

    def resume() -> T:
        with working(None if hasattr(workers, "submit") else workers, shown):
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
    if hasattr(workers, "submit"):
        return _on_cluster(workers, function, shared, tasks, what)
    if workers is None or threads:
        return on_threads(partial(function, shared), tasks, what, heavy=threads)
    return _on_joblib(workers, None, partial(function, shared), tasks, what)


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

    pool = Parallel(count, require=require, return_as="generator")
    # Threads share this process's limit on BLAS, and other processes must set their own.
    call = function if require else partial(_alone, _apply, function)
    return list(track(pool(delayed(call)(task) for task in tasks), what, len(tasks)))


def _apply(function: Callable[[Any], T], task: Any) -> T:
    return function(task)


def _alone(function: Callable[[Any, Any], T], shared: Any, task: Any) -> T:
    with working(1, progress=False):
        return function(shared, task)


def _on_cluster(
    client: Any, function: Callable[[Any, Any], T], shared: Any, tasks: Sequence[Any], what: str
) -> list[T]:
    import cloudpickle

    # Submitted, not scattered: the scheduler can then make it again if its worker dies.
    common = client.submit(cloudpickle.loads, cloudpickle.dumps(shared), pure=False)
    futures = [client.submit(_alone, function, common, task, pure=False) for task in tasks]
    try:
        return [future.result() for future in track(futures, what)]
    finally:
        client.cancel([common, *futures])
