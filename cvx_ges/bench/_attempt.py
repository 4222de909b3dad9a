"""One run, as the worker's process makes it."""

import pickle
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from .._errors import GESError, InputError, ModelTooLargeError, NotConvexError
from .._weights import weights
from ..distortions import resolve
from ..projection._polyhedron import paper_instance
from ..projection._region import Polyhedron
from . import _status
from ._instance import Instance
from ._methods import NAMED, Claim, Function, Method, Task

_WARM_UP_SECONDS = 5.0
_LONGEST_MESSAGE = 300

_warm: set[tuple[str, bool]] = set()


class Job(NamedTuple):
    method: bytes
    instance: bytes
    g: bytes
    alpha: float
    time_limit: float


class Answer(NamedTuple):
    seconds: float | None
    claim: Claim = Claim(None)
    failure: str | None = None  # a status
    message: str = ""


def one_line(text: str) -> str:
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= _LONGEST_MESSAGE else f"{line[:_LONGEST_MESSAGE]}..."


def _warm_up(method: Method, task: Task) -> None:
    """Pay for imports and first calls before the clock starts, on a tiny problem of this kind.

    A function gets a CVXPY that has been used, and a HiGHS whose threads it can still choose.
    """
    alpha, g, integer = task.alpha, task.g, bool(task.instance.region.integer.any())
    if isinstance(method, Function):
        method, alpha, g, integer = NAMED["exact"], 0.0, resolve("power:2"), False
    if (kind := (repr(method), integer)) not in _warm:
        _warm.add(kind)
        point, A, b = paper_instance(3)
        small = Instance(point, Polyhedron(A, b, integer=integer), weights(3, alpha, g))
        with suppress(Exception):  # the run itself will report it
            method(Task(small, alpha, g, _WARM_UP_SECONDS))


def _failure(error: BaseException) -> tuple[str, str]:
    for kind, status in (
        (ModelTooLargeError, _status.TOO_LARGE),
        (NotConvexError, _status.NOT_CONVEX),
        (GESError, _status.FAILED),
    ):
        if isinstance(error, kind):
            return status, one_line(str(error))
    said = one_line("".join(traceback.format_exception_only(error)))
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
    place = f" (in {theirs[0].name}, line {theirs[0].lineno})" if theirs else ""
    return _status.FAILED, said + place


def attempt(job: Job, on_start: Callable[[], None]) -> Answer:
    """Every run opens its own copy of the data, so what it changes in them is lost with it."""
    began = None
    try:
        with warnings.catch_warnings(action="ignore"):
            method, instance, g = map(pickle.loads, job[:3])
            task = Task(instance, job.alpha, g, job.time_limit)
            _warm_up(method, task)
            on_start()
            began = perf_counter()
            claim = method(task)
            seconds = perf_counter() - began
            try:
                x = None if claim.x is None else instance.vector(claim.x)
            except InputError as error:
                return Answer(seconds, Claim(None), _status.INVALID, one_line(str(error)))
            return Answer(seconds, claim._replace(x=x))
    except BaseException as error:  # also sys.exit, and a panic in Rust
        return Answer(began and perf_counter() - began, Claim(None), *_failure(error))
