"""Solving the pieces here, or on joblib's workers. Any of them can be solved again anywhere."""

import time
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from typing import Any

from ...._checks import Array
from ...._errors import SolverError
from ...model._work import Budget
from ._program import Piece, Solved

Task = tuple[Array, Any]  # the sides, and the basis

_ATTEMPTS = 3  # at a round whose worker has died
_TASKS_PER_WORKER = 4


def _solved(pieces: list[Piece], tasks: list[Task], seconds: float) -> list[Solved]:
    deadline, found = time.perf_counter() + seconds, []
    for piece, task in zip(pieces, tasks, strict=True):
        if time.perf_counter() > deadline:
            raise SolverError("the time is up")
        found.append(piece.solve(*task, deadline))
    return found


class Workers:
    def __init__(self, pieces: list[Piece], n_jobs: int | None) -> None:
        self._pieces, self._open = pieces, ExitStack()
        self._client = self._parallel = None
        if n_jobs == 1 or len(pieces) == 1:
            return
        from joblib import Parallel, effective_n_jobs
        from joblib.parallel import get_active_backend

        if (workers := effective_n_jobs(n_jobs)) == 1:
            return
        count = min(_TASKS_PER_WORKER * workers, len(pieces))
        self._shares = [slice(k, None, count) for k in range(count)]
        self._held: list[Any] = [pieces[share] for share in self._shares]
        # Only Dask can keep data on a worker. As a task's result, they come back if that dies.
        if (client := getattr(get_active_backend()[0], "client", None)) is not None:
            self._client = client
            self._held = [client.submit(_unpacked, _Packed(own), pure=False) for own in self._held]
            self._open.callback(self._held.clear)
        else:
            self._parallel = self._open.enter_context(Parallel(n_jobs, batch_size=1))

    def close(self) -> None:
        self._open.close()

    def solve(self, tasks: list[Task], budget: Budget) -> list[Solved]:
        if self._client is None and self._parallel is None:
            return _solved(self._pieces, tasks, budget.seconds)
        found: list[Any] = [None] * len(tasks)
        for share, own in zip(self._shares, self._spread(tasks, budget), strict=True):
            found[share] = own
        return found

    def _spread(self, tasks: list[Task], budget: Budget, attempts: int = _ATTEMPTS) -> Any:
        from joblib import delayed

        calls = [
            (held, _Packed(tasks[share]), budget.seconds)
            for held, share in zip(self._held, self._shares, strict=True)
        ]
        if (client := self._client) is not None:
            return client.gather([client.submit(_remote, *call, pure=False) for call in calls])
        assert self._parallel is not None
        try:
            return self._parallel(delayed(_remote)(*call) for call in calls)
        except BrokenExecutor:
            if attempts == 1:
                raise
            return self._spread(tasks, budget, attempts - 1)


class _Packed:
    """Dask would search a list for tasks of its own, and rebuild its tuples."""

    def __init__(self, items: list[Any]) -> None:
        self.items = items


def _unpacked(packed: _Packed) -> list[Any]:
    return packed.items


def _remote(pieces: list[Piece], tasks: _Packed, seconds: float) -> list[Solved]:
    return _solved(pieces, tasks.items, seconds)
