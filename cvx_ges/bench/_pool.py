"""Runs spread over a few workers."""

import threading
from collections.abc import Iterable, Iterator
from typing import TypeVar

from ._attempt import Answer, Job
from ._worker import Worker

K = TypeVar("K")

_POLL_SECONDS = 0.05


class Pool:
    """A process serves one owner: a user's function, or None for our methods.

    So whatever a function changes in its process cannot touch another method's results.
    """

    def __init__(self, size: int) -> None:
        self._size, self._news = size, threading.Event()
        self._workers: list[Worker] = []

    def _free_worker(self, owner: str | None, busy: Iterable[Worker]) -> Worker:
        for worker in [worker for worker in self._workers if worker not in busy]:
            if worker.owner == owner and worker.is_alive:
                return worker
            worker.stop()
            self._workers.remove(worker)
        self._workers.append(Worker(owner, self._news))
        return self._workers[-1]

    def answers(self, jobs: Iterable[tuple[K, str | None, Job]]) -> Iterator[tuple[K, Answer]]:
        """For each key, owner and job, in the order in which they end."""
        waiting = iter(jobs)
        busy: dict[Worker, K] = {}
        while True:
            while len(busy) < self._size and (entry := next(waiting, None)) is not None:
                key, owner, job = entry
                worker = self._free_worker(owner, busy)
                worker.submit(job)
                busy[worker] = key
            if not busy:
                return
            self._news.wait(_POLL_SECONDS)
            self._news.clear()
            for worker in list(busy):
                if (answer := worker.answer()) is not None:
                    yield busy.pop(worker), answer

    def close(self) -> None:
        while self._workers:
            self._workers.pop().stop()
