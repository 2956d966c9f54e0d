"""Running tasks on a Dask cluster, which can lose its workers or its scheduler on the way."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar
from weakref import WeakSet

from msm_memory.support.errors import InputError
from msm_memory.support.progress import tell, track

T = TypeVar("T")

# In seconds: how often we ask whether a task still has a worker, and how long we wait for one. A
# worker that Dask restarts is back within a few seconds.
ASK_EVERY, WAIT_FOR_A_WORKER = 2.0, 20.0

# The clients that we have waited for in vain. Later stages use them only if they have workers.
_given_up = WeakSet[Any]()


def cluster_threads(client: Any) -> int:
    """How many tasks the cluster can run at once; 0 if its scheduler does not answer."""
    try:
        return sum(client.nthreads().values()) if client.status == "running" else 0
    except (OSError, CancelledError, RuntimeError, AttributeError):  # it closed meanwhile
        return 0


def is_lost(client: Any) -> bool:
    """Whether this process has had to take over from the cluster."""
    return client in _given_up


def on_cluster(
    client: Any, function: Callable[[Any, Any], T], shared: Any, tasks: Sequence[Any], what: str
) -> list[T]:
    """``function(shared, task)`` for each task. This process does those that the cluster cannot."""
    import cloudpickle

    futures = []
    if client.status == "running" and (client not in _given_up or cluster_threads(client)):
        _given_up.discard(client)
        # Submitted, not scattered: the scheduler can then make it again if its worker dies.
        common = client.submit(cloudpickle.loads, cloudpickle.dumps(shared), pure=False)
        futures = [client.submit(function, common, task, pure=False) for task in tasks]
    results = []
    try:
        for k, task in enumerate(track(tasks, what)):
            found = _fetch(client, futures[k]) if futures and client not in _given_up else []
            if not found and client not in _given_up:
                _given_up.add(client)
                lost = "has no worker" if client.status == "running" else "has lost its scheduler"
                tell(f"the Dask cluster {lost}, so the work goes on in this process")
            results.append(found[0] if found else function(shared, task))
        return results
    finally:
        if futures and client.status == "running":
            with suppress(OSError, CancelledError):
                client.cancel([common, *futures])


def _fetch(client: Any, future: Any) -> list[Any]:
    """The task's result in a list, or an empty list if the cluster can no longer compute it."""
    from distributed import KilledWorker

    idle_since = None
    while client.status == "running":
        try:
            return [future.result(timeout=ASK_EVERY)]
        except KilledWorker as error:
            raise InputError(
                "several Dask workers died on the same task; they may lack memory, so give them "
                "more or run without the cluster"
            ) from error
        except (TimeoutError, CancelledError, OSError):
            if future.status == "error":  # the task's own exception
                raise
        if future.status == "cancelled":
            break
        if cluster_threads(client):
            idle_since = None
        elif idle_since is None and client.status == "running":
            idle_since = time.monotonic()
            tell(f"the Dask cluster has no worker; waiting {WAIT_FOR_A_WORKER:.0f} seconds for one")
        elif idle_since is not None and time.monotonic() - idle_since > WAIT_FOR_A_WORKER:
            break
    return []
