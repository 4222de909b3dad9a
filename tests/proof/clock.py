"""A clock that jumps past every deadline at a chosen reading, to cut a solve short anywhere."""

import math
import sys
import time
from contextlib import ExitStack, contextmanager
from unittest import mock


class Clock:
    def __init__(self, last_reading=math.inf):
        self.last_reading = last_reading
        self.readings = 0

    def __call__(self):
        self.readings += 1
        return time.perf_counter() + (1e6 if self.readings > self.last_reading else 0)


@contextmanager
def fake_clock(last_reading=math.inf):
    """In every module of cvx_ges that compares the time with a deadline."""
    clock = Clock(last_reading)
    with ExitStack() as patches:
        for name, module in list(sys.modules.items()):
            if name.startswith("cvx_ges.") and "perf_counter" in vars(module):
                patches.enter_context(mock.patch.object(module, "perf_counter", clock))
        yield clock
