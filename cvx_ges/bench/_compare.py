"""``ges.bench.compare``: every method on every instance, saved as it goes."""

import os
import pickle
import platform
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing
from importlib.metadata import version
from typing import Any

from joblib import cpu_count
from tqdm import tqdm

from .. import __version__
from .._checks import jobs, level, positive
from .._weights import weights
from ..distortions import resolve
from ..distortions._base import DistortionLike
from ._attempt import Job
from ._fingerprint import fingerprint, of_instance
from ._instance import Instance, read_instances
from ._methods import Function, read_methods
from ._packing import packed
from ._pool import Pool
from ._runs import Runs
from ._store import Store
from ._verdict import Row, measured, settle

Key = tuple[str, str]  # an instance and a method

_LIBRARIES = ("numpy", "scipy", "cvxpy", "clarabel", "highspy", "pyscipopt")
_G_SAMPLES, _G_DECIMALS = 1009, 12  # a distortion is known by its increments


def _versions() -> str:
    libraries = [f"{name} {version(name)}" for name in _LIBRARIES]
    return ", ".join([f"cvx_ges {__version__}", f"python {platform.python_version()}", *libraries])


def _workers(n_jobs: Any) -> int:
    """Counted as joblib does: -1 is every core."""
    asked = jobs(n_jobs) or 1
    return asked if asked > 0 else max(cpu_count() + 1 + asked, 1)


class Comparison:
    """All input is checked before a process starts or a file changes."""

    def __init__(
        self,
        methods: Any,
        alpha: float,
        g: DistortionLike,
        time_limit: float,
        n_jobs: int | None = 1,
        path: str | os.PathLike[str] | None = None,
    ) -> None:
        self._alpha, self._g = level(alpha), resolve(g)
        self.time_limit = positive(time_limit, "time_limit")
        self.methods, self._pool = read_methods(methods), Pool(_workers(n_jobs))
        self._packed_g = packed(self._g, g, "g")
        self._packed = {
            name: packed(method, getattr(method, "f", None), f"method {name!r}")
            for name, method in self.methods.items()
        }
        self._hashes = {
            "instance": {},
            "method": {name: fingerprint(method) for name, method in self.methods.items()},
        }
        shape = fingerprint(weights(_G_SAMPLES, 0.0, self._g).round(_G_DECIMALS))
        settings = {"alpha": self._alpha, "time_limit": self.time_limit, "g_hash": shape}
        self._store, self._versions = Store(path, settings, self._hashes), _versions()
        self._instances: dict[str, Instance] = {}

    def plan(self, instances: Any, without: Collection[str] = ()) -> list[Key]:
        """Turn to these instances. Returns the runs that they still lack."""
        self._instances = read_instances(instances, self._alpha, self._g)
        self._hashes["instance"] |= {k: of_instance(v) for k, v in self._instances.items()}
        self._store.load()
        self._settle(self._instances)
        self._store.save()  # so that no run is made and then lost
        keys = [(name, method) for name in self._instances for method in self.methods]
        missing = [key for key in keys if key not in self._store.rows and key[1] not in without]
        # A change of owner costs a new process, so each function has its runs in a row.
        turns = {name: i + 1 for i, name in enumerate(self.methods) if self._owner(name)}
        return sorted(missing, key=lambda key: turns.get(key[1], 0))

    def _owner(self, method: str) -> str | None:
        return method if isinstance(self.methods[method], Function) else None

    def _job(self, key: Key) -> tuple[Key, str | None, Job]:
        instance, method = pickle.dumps(self._instances[key[0]]), self._packed[key[1]]
        job = Job(method, instance, self._packed_g, self._alpha, self.time_limit)
        return key, self._owner(key[1]), job

    def _settle(self, names: Iterable[str]) -> None:
        rivals: dict[str, list[Row]] = {name: [] for name in names}
        for (name, _), row in self._store.rows.items():
            rivals.get(name, []).append(row)
        for name, rows in rivals.items():
            settle(rows, self._instances[name])

    def run(self, keys: list[Key]) -> Iterator[Key]:
        """Yields each once it is saved."""
        for (name, method), answer in self._pool.answers(map(self._job, keys)):
            instance = self._instances[name]
            row = {"instance": name, "method": method, "n": instance.point.size}
            row |= measured(answer, instance, self.time_limit) | {"versions": self._versions}
            self._store.load()
            self._store.add(row)
            self._settle([name])
            self._store.save()
            yield name, method

    def rows(self) -> list[Row]:
        """Of this call's instances and methods. The file may hold more."""
        keys = ((name, method) for name in self._hashes["instance"] for method in self.methods)
        return [self._store.rows[key] for key in keys if key in self._store.rows]

    def close(self) -> None:
        self._pool.close()


def compare(
    instances: Mapping[Any, Any],
    methods: Mapping[Any, Any] | Iterable[str | Callable[..., Any]],
    alpha: float,
    g: DistortionLike = None,
    *,
    time_limit: float = 10.0,
    n_jobs: int | None = 1,
    path: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Runs:
    """Run every method on every instance, in other processes, and check what each returns.

    A run that crashes, hangs or returns a bad point gets a status that says so.

    Parameters
    ----------
    instances
        A dict from names to ``(point, region)``, where ``region`` is a ``ges.Polyhedron``.
    methods
        A dict from names to methods, or a list of methods that have names. A method is one of

        - our names, such as "auto", "fast", "dotsort", "milp-highs" or "milp-paper-scip";
        - a dict of keywords for ``ges.milp.build_projection``, and perhaps a "solver";
        - a function ``f(point, region, weights, time_limit)`` that returns the ``x`` of the
          region with the least ``weights @ sort(abs(x - point))``. It proves nothing, so it
          counts as "optimal" only where it reaches a bound that another method has proved.
    time_limit
        Seconds for each run. Two seconds later it is killed, with any process that it started.
    n_jobs
        How many runs are made at once; -1 is one for each core.
    path
        A CSV file, saved after each run. Runs that it holds already are not made again.
    progress
        Show a progress bar.

    Raises
    ------
    InputError
        If the file at ``path`` is not ours, or was made with another ``alpha``, ``g`` or
        ``time_limit``, or with another instance or method under one of these names.
    """
    with closing(Comparison(methods, alpha, g, time_limit, n_jobs, path)) as comparison:
        missing = comparison.plan(instances)
        for _ in tqdm(comparison.run(missing), total=len(missing), disable=not progress):
            pass
        return Runs(comparison.rows(), comparison.time_limit)
