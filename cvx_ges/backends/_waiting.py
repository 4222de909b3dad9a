"""Waiting for compiled code so that Ctrl-C and the deadline are still heard.

Python handles a signal only between its own instructions, and a solver looks at its clock only
between its own steps. So a long call runs in a thread, which is asked to stop and can be left.
"""

import atexit
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")

QUICK_ENTRIES = 20_000  # a continuous problem this small ends too soon to be worth a thread
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.25  # for a solver to hand in its best point once it is asked to stop

_running: set[Future[Any]] = set()

atexit.register(lambda: wait(_running.copy()))  # a solver must not outlive its library


class Crew:
    """Threads that start as needed and are reused. Beyond ``most``, calls wait their turn."""

    def __init__(self, most: float = math.inf) -> None:
        self._most = most
        self._begin()
        if hasattr(os, "register_at_fork"):  # a child has none of the threads
            os.register_at_fork(after_in_child=self._begin)
            os.register_at_fork(after_in_child=_running.clear)

    def _begin(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        self._lock, self._threads, self._unfinished = threading.Lock(), 0, 0

    def _serve(self) -> None:
        while True:
            self._work(*self._jobs.get())

    def _work(self, call: Callable[[], T], result: Future[T]) -> None:
        _running.add(result)
        try:
            try:
                is_wanted = result.set_running_or_notify_cancel()
                values = [call()] if is_wanted else []
            finally:
                with self._lock:  # first, or the caller's next solve might start another thread
                    self._unfinished -= 1
            if is_wanted:
                result.set_result(*values)
        except BaseException as error:
            result.set_exception(error)
        _running.discard(result)

    def _submit(self, call: Callable[[], T], result: Future[T]) -> None:
        with self._lock:
            if self._threads <= self._unfinished and self._threads < self._most:
                threading.Thread(target=self._serve, name="cvx_ges solver", daemon=True).start()
                self._threads += 1
            self._unfinished += 1
            self._jobs.put((call, result))

    def attended(
        self, call: Callable[[], T], cancel: Callable[[], object], deadline: float
    ) -> T | None:
        """The result of ``call``, or None if it has not ended shortly after the deadline."""
        result: Future[T] = Future()
        try:
            self._submit(call, result)
            while not result.done() and perf_counter() < deadline:
                wait([result], _POLL_SECONDS)
        finally:
            if not result.cancel() and not result.done():  # one that has not begun is dropped
                cancel()
                wait([result], _GRACE_SECONDS)
        return result.result() if result.done() and not result.cancelled() else None


attended = Crew().attended
