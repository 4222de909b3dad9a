"""Solving the pieces of the second stage: in this process, on joblib's workers, or on Dask.

A piece keeps nothing between solves, and its basis travels with its task. So any piece can be
solved anywhere, and again, with the same answer. That is how a round survives a worker that dies,
and how it ends on a cluster that has no thread to spare.
"""

import math
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from typing import Any

from ...._batches import (
    dask_client_of_joblib,
    is_in_dask_task,
    outside_the_thread_pool,
    wait_for_futures,
)
from ...._checks import Array
from ...._errors import SolverError
from ...model._work import Budget
from ._program import Piece, Solved

Task = tuple[Array, Any]  # a piece's right sides, and its basis

# How often a round is tried if its workers die. One that kills them itself must not go on for ever.
_ATTEMPTS = 3
# The pieces are dealt into so many shares for each worker. More balance the load better, and fewer
# cost less to send.
_SHARES_PER_WORKER = 4
# Under a time limit, a round waits for a cluster for at most this part of the time that is left.
# More would leave too little to solve the blocks here; less would take work from a sound cluster.
_PATIENCE = 0.25


def _solved(pieces: list[Piece], tasks: list[Task], seconds: float) -> list[Solved]:
    """Solve some pieces in turn. The limit is in seconds, since machines' clocks differ."""
    deadline = time.perf_counter() + seconds
    results = []
    for piece, (sides, basis) in zip(pieces, tasks, strict=True):
        if time.perf_counter() > deadline:
            raise SolverError("the time is up")
        results.append(piece.solve(sides, basis, deadline))
    return results


class _OnJoblib:
    """Any of joblib's backends. None can keep data, so the pieces are sent in every round."""

    def __init__(self, shares: list[list[Piece]], n_jobs: int | None) -> None:
        from joblib import Parallel

        self._shares = shares
        self._open = ExitStack()
        self._parallel = self._open.enter_context(Parallel(n_jobs, batch_size=1))

    def close(self) -> None:
        self._open.close()

    def solve(self, tasks: list[list[Task]], budget: Budget) -> list[list[Solved]]:
        for _ in range(_ATTEMPTS - 1):
            try:
                return self._parallel(self._calls(tasks, budget))
            except BrokenExecutor:
                continue
        return self._parallel(self._calls(tasks, budget))

    def _calls(self, tasks: list[list[Task]], budget: Budget) -> Iterator[Any]:
        """Made as joblib asks for them, so that a late share gets only the time that is left."""
        from joblib import delayed

        for pieces, own_tasks in zip(self._shares, tasks, strict=True):
            yield delayed(_solved)(pieces, own_tasks, budget.seconds)


class _OnDask:
    """A Dask cluster, which keeps the pieces on its workers.

    Without a time limit, a round waits for the cluster. With one it cannot, for the threads may all
    be held by someone else's tasks. Once the cluster has been late, this process stops waiting: it
    solves the pieces too, and takes from the cluster whichever are done first.
    """

    def __init__(self, shares: list[list[Piece]], client: Any, has_time_limit: bool) -> None:
        self._shares = shares
        self._client = client
        self._has_time_limit = has_time_limit
        # A task that waits must give up its thread, and might not get one back within the limit.
        self._may_wait = not (has_time_limit and is_in_dask_task())
        # As the results of tasks, and not as scattered data, they are restored if a worker dies.
        self._held = [client.submit(_unpacked, _Packed(pieces), pure=False) for pieces in shares]

    def close(self) -> None:
        self._held.clear()

    def solve(self, tasks: list[list[Task]], budget: Budget) -> list[list[Solved]]:
        futures = [
            self._client.submit(_remote, held, _Packed(own_tasks), budget.seconds, pure=False)
            for held, own_tasks in zip(self._held, tasks, strict=True)
        ]
        try:
            if not self._has_time_limit:
                with outside_the_thread_pool():
                    return self._client.gather(futures)
            # An incumbent's last solve has no deadline, but must not wait past the call's.
            if self._may_wait and budget.seconds < math.inf:
                self._may_wait = wait_for_futures(futures, _PATIENCE * budget.seconds)
            if all(future.done() for future in futures):
                return self._client.gather(futures)
            return self._solve_alongside(futures, tasks, budget)
        finally:
            for future in futures:
                future.release()  # which takes it off the cluster's queue, if it has not begun

    def _solve_alongside(
        self, futures: list[Any], tasks: list[list[Task]], budget: Budget
    ) -> list[list[Solved]]:
        """Solve the shares that are not done. The cluster begins at the first, so go backwards."""
        results = []
        for k in reversed(range(len(futures))):
            solved: list[Solved] = []
            for piece, task in zip(self._shares[k], tasks[k], strict=True):
                if futures[k].done():
                    solved = futures[k].result()
                    break
                solved += _solved([piece], [task], budget.seconds)
            results.append(solved)
        return results[::-1]


class _Packed:
    """Hides a list from Dask, which would search it for tasks of its own and rebuild its tuples."""

    def __init__(self, items: list[Any]) -> None:
        self.items = items


def _unpacked(packed: _Packed) -> list[Any]:
    return packed.items


def _remote(pieces: list[Piece], tasks: _Packed, seconds: float) -> list[Solved]:
    return _solved(pieces, tasks.items, seconds)


class Workers:
    """Solves a fixed list of pieces in rounds, wherever ``n_jobs`` and joblib's settings say."""

    def __init__(self, pieces: list[Piece], n_jobs: int | None) -> None:
        self._pieces = pieces
        self._n_jobs = n_jobs
        self._has_started = False
        self._backend: _OnJoblib | _OnDask | None = None  # None is this process
        self._shares: list[slice] = []

    def close(self) -> None:
        if self._backend is not None:
            self._backend.close()

    def solve(self, tasks: list[Task], budget: Budget) -> list[Solved]:
        """One round: a task for each piece, and a result for each."""
        if not self._has_started:
            self._start(has_time_limit=budget.deadline < math.inf)
        if self._backend is None:
            return _solved(self._pieces, tasks, budget.seconds)
        return self._spread(tasks, budget)

    def _start(self, has_time_limit: bool) -> None:
        """Choose the backend, and deal the pieces into shares."""
        self._has_started = True
        if self._n_jobs == 1 or len(self._pieces) == 1:
            return
        from joblib import effective_n_jobs

        client = dask_client_of_joblib()
        if client is not None and has_time_limit:
            workers = sum(client.nthreads().values())  # joblib would wait for a first worker
        else:
            workers = effective_n_jobs(self._n_jobs)
        if workers <= 1:
            return
        count = min(_SHARES_PER_WORKER * workers, len(self._pieces))
        self._shares = [slice(k, None, count) for k in range(count)]
        shares = [self._pieces[share] for share in self._shares]
        if client is None:
            self._backend = _OnJoblib(shares, self._n_jobs)
        else:
            self._backend = _OnDask(shares, client, has_time_limit)

    def _spread(self, tasks: list[Task], budget: Budget) -> list[Solved]:
        assert self._backend is not None
        by_share = self._backend.solve([tasks[share] for share in self._shares], budget)
        results: list[Any] = [None] * len(tasks)
        for share, solved in zip(self._shares, by_share, strict=True):
            results[share] = solved
        return results
