"""A process that makes runs, from both sides of its pipes.

It is a new interpreter. Unlike those of multiprocessing it neither forks the user's threads nor
imports the user's script, and unlike joblib's it can be killed without the others.
"""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from queue import SimpleQueue
from time import perf_counter
from typing import Any, BinaryIO

import psutil

from .._errors import SolverError
from . import _status
from ._attempt import Answer, Job, attempt, one_line

GRACE_SECONDS = 2.0  # after its limit, for a method to hand in its best point
_START_SECONDS = 300.0  # for imports, and for the data to arrive
_ORPHAN_SECONDS = 30.0  # after the grace: no parent is left to end the run
_LONGEST_TIMER = 1e9
_LAST_WORDS_SECONDS = 0.5
_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "RAYON")
_READY = b"cvx_ges worker\n"

# Before any import, the pipes move to where nothing that prints or reads can reach them.
_BOOT = """
import os, sys
jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:], sys.argv[1:] = sys.argv[1:], []
from cvx_ges.bench._worker import serve
serve(jobs, answers)
"""


def _kill_family(pid: int, is_alive: bool) -> None:
    """The tree has children that left the group; the group has those whose parent has died."""
    family = []
    with suppress(psutil.Error):
        family = [*(head := psutil.Process(pid)).children(recursive=True), head] if is_alive else []
    for member in family[:-1]:
        with suppress(psutil.Error):
            member.kill()
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for member in family[-1:]:
        with suppress(psutil.Error):
            member.kill()


def _send(pipe: Any, message: Any) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _busy_threads() -> int:
    """Ours wait between solves."""
    return sum(not thread.name.startswith("cvx_ges") for thread in threading.enumerate())


def serve(jobs: BinaryIO, answers: BinaryIO) -> None:
    inbox: SimpleQueue[Job] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(jobs))
        finally:  # the parent has gone
            _kill_family(os.getpid(), True)

    def start() -> None:
        # This timer needs no interpreter lock, which a hung run may hold.
        last = min(job.time_limit + GRACE_SECONDS + _ORPHAN_SECONDS, _LONGEST_TIMER)
        faulthandler.dump_traceback_later(last, exit=True, file=2)
        _send(answers, None)

    threading.Thread(target=listen, daemon=True).start()
    threads, folder = _busy_threads(), os.getcwd()
    answers.write(_READY)
    answers.flush()
    while True:
        job = inbox.get()
        answer = attempt(job, start)
        faulthandler.cancel_dump_traceback_later()
        os.chdir(folder)
        _send(answers, (answer, _busy_threads() <= threads and not psutil.Process().children()))


class Worker:
    """Makes one run at a time, and sets ``news`` when there is some."""

    def __init__(self, owner: str | None, news: threading.Event) -> None:
        self.owner, self._news = owner, news
        single = {f"{library}_NUM_THREADS": "1" for library in _THREAD_COUNTS}
        self._process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, *(os.path.abspath(folder) for folder in sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**single, **os.environ, "MPLBACKEND": "agg"},
            start_new_session=True,
        )
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._printed: deque[bytes] = deque(maxlen=2)
        self._is_ready = self._is_stopped = False
        self._began: float | None = None
        self._reply: tuple[Answer, bool] | None = None
        self._reader = threading.Thread(target=self._read_output, daemon=True)
        self._reader.start()
        threading.Thread(target=self._converse, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def _read_output(self) -> None:
        output: Any = self._process.stderr
        with output:
            self._printed.extend(iter(output.read1, b""))

    def _converse(self) -> None:
        jobs: Any = self._process.stdin
        answers: Any = self._process.stdout
        # A broken pipe means that the process has ended, which `answer` sees for itself.
        with suppress(OSError, EOFError, pickle.UnpicklingError), jobs, answers:
            self._is_ready = any(line.endswith(_READY) for line in answers)
            while (job := self._jobs.get()) is not None:
                _send(jobs, job)
                while (reply := pickle.load(answers)) is None:
                    self._began = perf_counter()
                self._reply = reply
                self._news.set()

    def submit(self, job: Job) -> None:
        self._time_limit, self._submitted = job.time_limit, perf_counter()
        self._began = self._reply = None
        self._printed.clear()
        self._jobs.put(job)

    def answer(self) -> Answer | None:
        """None while the run lasts. Afterwards the process lives on only if it is idle."""
        if self._reply is not None:
            answer, is_idle = self._reply
            # A solver that was left at its deadline may still be at work.
            if not is_idle or (answer.seconds or 0) > self._time_limit:
                self.stop()
            return answer
        seconds = None if self._began is None else perf_counter() - self._began
        if not self.is_alive:
            return self._crash(seconds, self._cause_of_death())
        if seconds is None and perf_counter() - self._submitted > _START_SECONDS:
            return self._crash(None, f"the run had not started after {_START_SECONDS:g} s")
        if seconds is not None and seconds > self._time_limit + GRACE_SECONDS:
            self.stop()
            return Answer(seconds, failure=_status.TIME_OUT, message="it hung, and was killed")
        return None

    def _cause_of_death(self) -> str:
        code = self._process.returncode
        with suppress(ValueError):
            return f"the process was ended by {signal.Signals(-code).name}"
        return f"the process exited with code {code}"

    def _crash(self, seconds: float | None, cause: str) -> Answer:
        self.stop()
        self._reader.join(_LAST_WORDS_SECONDS)
        lines = b"".join(self._printed.copy()).decode(errors="replace").strip().splitlines()
        message = one_line(f"{cause}; it last printed: {lines[-1]}" if lines else cause)
        if not self._is_ready:  # no fault of the method's, so not a result to keep
            raise SolverError(f"cannot start a process for the runs: {message}")
        return Answer(seconds, failure=_status.CRASHED, message=message)

    def stop(self) -> None:
        if not self._is_stopped:
            _kill_family(self._process.pid, self.is_alive)
            self._is_stopped = True
            self._jobs.put(None)
            self._process.wait()
