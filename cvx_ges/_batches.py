"""Handing work to joblib's workers or to a Dask cluster, and waiting for it.

Both libraries are slow to import, so the functions that need them do that.
"""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar

from ._errors import GESError, SolverError

T = TypeVar("T")
R = TypeVar("R")

# Batches double in size, so that short runs spread too. A smaller one would not repay its cold
# start,
_SMALLEST = 4
# and larger ones would leave workers idle at the end.
_LARGEST = 64

# Past a deadline, a cluster is asked this often what it is running. Each question reaches every
# worker.
_SECONDS_BETWEEN_POLLS = 0.25
# It counts as busy after so many answers in a row that show only other people's tasks. Fewer could
# mistake the pauses between our own for that, and more would run further past the deadline.
_BUSY_POLLS = 4


def in_parallel(calls: Iterable[Any], n_jobs: int | None) -> Iterable[Any]:
    """The results of joblib's delayed ``calls``, in order, and one by one if the backend can."""
    from joblib import Parallel
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend()
    is_lazy = getattr(backend, "supports_return_generator", False)
    return Parallel(n_jobs, return_as="generator" if is_lazy else "list")(calls)


def _batches(items: Sequence[T], least: int) -> Iterator[list[T]]:
    smallest = min(max(least, _SMALLEST), _LARGEST)
    largest = max(_LARGEST, 2 * smallest)
    done = 0
    while done < len(items):
        size = min(max(done, smallest), largest)
        yield list(items[done : done + size])
        done += size


def _until_an_error(solve: Callable[[list[T]], Iterable[R]], batch: list[T]) -> list[R | GESError]:
    found: list[R | GESError] = []
    try:
        for result in solve(batch):
            found.append(result)
    except GESError as error:
        found.append(error)
    return found


def in_batches(
    solve: Callable[[list[T]], Iterable[R]], items: Sequence[T], n_jobs: int | None, least: int = 1
) -> Iterator[R]:
    """A sequence of solves that each start from the last, in batches on joblib's workers.

    Each batch begins cold, and the batches depend on neither the workers nor the last item. So the
    results repeat, and so does the error, which is that of the first item to fail. ``least`` is the
    number of items that repay a cold start.
    """
    from joblib import delayed, effective_n_jobs

    batches = list(_batches(items, least))
    if n_jobs == 1 or effective_n_jobs(n_jobs) == 1:
        for batch in batches:
            yield from solve(batch)
        return
    calls = (delayed(_until_an_error)(solve, batch) for batch in batches)
    for found in in_parallel(calls, n_jobs):
        for result in found:
            if isinstance(result, GESError):
                raise result
            yield result


def _if_dask_client(candidate: Any) -> Any:
    """``candidate`` if it is a client of a Dask cluster, and otherwise None."""
    distributed = sys.modules.get("distributed")  # without that import there can be no client
    if distributed is not None and isinstance(candidate, distributed.Client):
        return candidate
    return None


def dask_client_of_joblib() -> Any:
    """The client behind joblib's active backend if that is Dask, and otherwise None."""
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend()
    return _if_dask_client(getattr(backend, "client", None))


def _own_dask_task() -> Any:
    """The key of the Dask task that this thread is running, or None."""
    from distributed.utils import thread_state

    return getattr(thread_state, "key", None)


def is_in_dask_task() -> bool:
    return _own_dask_task() is not None


@contextmanager
def outside_the_thread_pool() -> Iterator[None]:
    """For waiting on Dask's tasks. A caller that is a task itself gives up its thread meanwhile.

    Otherwise tasks that wait could hold every thread, and those that they wait for never run.
    """
    from distributed import rejoin, secede

    has_left = False
    if is_in_dask_task():
        try:
            secede()
            has_left = True
        except (KeyError, AttributeError):  # it has left already, or is in some other pool
            pass
    try:
        yield
    finally:
        if has_left:
            rejoin()


def wait_for_futures(futures: Sequence[Any], seconds: float) -> bool:
    """Wait for at most so long. Returns whether all these Dask futures are done.

    ``distributed.wait`` would need their client to be the default one.
    """
    from distributed import TimeoutError as DaskTimeoutError

    deadline = perf_counter() + seconds
    for future in futures:
        if future.done():
            continue
        try:
            future.exception(timeout=max(deadline - perf_counter(), 0.0))
        except DaskTimeoutError:
            return False
    return True


def _serves_only_others(client: Any, futures: list[Any]) -> bool:
    """Whether the cluster has no workers, or runs other tasks and none that ``futures`` need."""
    running = {key for stacks in client.call_stack().values() for key in stacks}
    if not running - {_own_dask_task()}:
        return not client.nthreads()
    try:
        return not client.call_stack(futures)
    except KeyError:  # the scheduler is still reading their graph
        return False


def _wait_unless_busy(client: Any, futures: list[Any], deadline: float) -> None:
    """Wait until the futures are done; but past the deadline, only while they are worked on."""
    if wait_for_futures(futures, deadline - perf_counter()):
        return
    pending = futures
    busy_polls = 0
    while not wait_for_futures(pending, _SECONDS_BETWEEN_POLLS):
        still_pending = [future for future in pending if not future.done()]
        has_advanced = len(still_pending) < len(pending)
        pending = still_pending
        if has_advanced or not _serves_only_others(client, pending):
            busy_polls = 0
        else:
            busy_polls += 1
        if busy_polls == _BUSY_POLLS:
            raise SolverError("time_limit ran out while the Dask cluster had no free worker")


def computed(tasks: Iterable[Any], deadline: float = math.inf) -> list[Any]:
    """``dask.compute``, but it does not wait in a busy cluster's queue past the ``deadline``.

    The deadline is a reading of ``perf_counter``. Tasks that are being worked on are always waited
    for, since a solve that has run out of time still reads its data to report on its answer.
    """
    import dask
    from dask.base import get_scheduler

    tasks = list(tasks)
    client = None
    if deadline < math.inf:
        scheduler = get_scheduler(collections=tasks)  # on a cluster, the method ``client.get``
        client = _if_dask_client(getattr(scheduler, "__self__", None))
    if client is None:
        return list(dask.compute(*tasks))  # inside a task, this gives up the thread by itself
    futures = client.compute(tasks)
    try:
        with outside_the_thread_pool():
            _wait_unless_busy(client, futures, deadline)
            return client.gather(futures)
    finally:
        for future in futures:
            future.release()
