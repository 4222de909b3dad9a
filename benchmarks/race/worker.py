"""A process for the solves, so that the race outlives a crash or a hang."""

import multiprocessing
import resource
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

MOST_BYTES = 8 * 2**30  # past this a solve gets a MemoryError, and the machine lives on


class WorkerError(Exception):
    """The process died, or was killed because it did not answer in time."""


class Worker:
    """Calls the functions of ``sides`` in another process, which is replaced when it is lost."""

    def __init__(self) -> None:
        self._process: multiprocessing.process.BaseProcess | None = None

    def call(self, name: str, *arguments: Any, patience: float) -> Any:
        if self._process is None:
            self._start()
        try:
            self._pipe.send((name, arguments))
            if self._pipe.poll(patience):
                return self._pipe.recv()
            reason = f"hung for {patience:g} s"
        except (EOFError, OSError):
            self._process.join(1)
            reason = f"the process ended with code {self._process.exitcode}"
        self.close()
        raise WorkerError(reason)

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._process = None

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()
        self._pipe.recv()  # it has warmed up


def _serve(pipe: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    sides = import_module(".sides", __package__)
    sides.warm_up()
    pipe.send(None)
    while True:
        try:
            name, arguments = pipe.recv()
        except EOFError:  # the race has ended
            return
        pipe.send(getattr(sides, name)(*arguments))
