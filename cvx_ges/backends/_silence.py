"""Dropping the few notices that solvers print whatever their settings say.

They go straight to the process's standard error. That is collected for the length of a call,
and all that is not such a notice, which other threads may have written, is passed on.
"""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_STANDARD_ERROR = 2
_NOTICES = re.compile(
    rb"\n?^thread '.*panicked at .*\n.*\n"  # Clarabel
    rb"(stack backtrace:\n( +(\d+:|at) .*\n)*)?(note: .*RUST_BACKTRACE.*\n)?"
    rb"|^Cannot set \w+ tolerance to small value.*\n"  # SoPlex, inside SCIP
    rb"|^\[\w+\.c\w*:\d+\] ERROR: .*\n",  # SCIP, which reports the failure as well
    re.MULTILINE,
)

_lock, _callers, _diversion = threading.Lock(), 0, ExitStack()


@contextmanager
def _diverted() -> Iterator[None]:
    with tempfile.TemporaryFile() as collected, open(os.dup(_STANDARD_ERROR), "wb") as original:
        os.dup2(collected.fileno(), _STANDARD_ERROR)
        try:
            yield
        finally:
            os.dup2(original.fileno(), _STANDARD_ERROR)
            collected.seek(0)
            original.write(_NOTICES.sub(b"", collected.read()))


@contextmanager
def without_notices() -> Iterator[None]:
    """Calls from several threads share one diversion."""
    global _callers
    with _lock, suppress(OSError):  # with no standard error or no scratch folder, just go on
        _callers += 1
        if _callers == 1:
            _diversion.enter_context(_diverted())
    try:
        yield
    finally:
        with _lock, suppress(OSError):
            _callers -= 1
            if _callers == 0:
                _diversion.close()
