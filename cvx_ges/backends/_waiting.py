"""Waiting for compiled code so that Ctrl-C and the deadline are still heard.

Python handles a signal only between its own instructions, and a solver looks at its clock only
between its own steps. So a long call runs in a thread, which is asked to stop and can be left.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")

QUICK_ENTRIES = 20_000  # a continuous problem this small ends too soon to be worth a thread
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.25  # for a solver to hand in its best point once it is asked to stop


def attended(call: Callable[[], T], cancel: Callable[[], object], deadline: float) -> T | None:
    """The result of ``call``, or None if it is still running shortly after the deadline."""
    result: Future[T] = Future()

    def work() -> None:
        try:
            result.set_result(call())
        except BaseException as error:
            result.set_exception(error)

    thread = threading.Thread(target=work, name="cvx_ges solver")
    thread.start()
    try:
        while thread.is_alive() and perf_counter() < deadline:
            thread.join(_POLL_SECONDS)
    finally:
        if not result.done():
            cancel()
            thread.join(_GRACE_SECONDS)
    return result.result() if result.done() else None
