"""Waiting for compiled code so that Ctrl-C and the deadline are still heard.

Python handles a signal only between its own instructions, and a solver looks at its clock only
between its own steps. So a long call runs in a thread, which is asked to stop and can be left.

The threads are reused, because SCIP gives each one that it has ever seen a place in a table of 64,
and crashes when that is full.
"""

import atexit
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

_idle: list[SimpleQueue[Callable[[], None]]] = []  # the inbox of each waiting thread
_running: set[Future[Any]] = set()

atexit.register(lambda: wait(_running.copy()))  # a solver must not outlive its library
if hasattr(os, "register_at_fork"):  # a child has none of the threads
    os.register_at_fork(after_in_child=_idle.clear)
    os.register_at_fork(after_in_child=_running.clear)


def _serve(inbox: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        inbox.get()()


def _started(call: Callable[[], T]) -> Future[T]:
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=[inbox], name="cvx_ges solver", daemon=True).start()
    result: Future[T] = Future()

    def work() -> None:
        _running.add(result)
        try:
            try:
                value = call()
            finally:
                _idle.append(inbox)  # first, or the caller's next solve might find no thread
            result.set_result(value)
        except BaseException as error:
            result.set_exception(error)
        _running.discard(result)

    inbox.put(work)
    return result


def attended(call: Callable[[], T], cancel: Callable[[], object], deadline: float) -> T | None:
    """The result of ``call``, or None if it is still running shortly after the deadline."""
    result = _started(call)
    try:
        while not result.done() and perf_counter() < deadline:
            wait([result], _POLL_SECONDS)
    finally:
        if not result.done():
            cancel()
            wait([result], _GRACE_SECONDS)
    return result.result() if result.done() else None
