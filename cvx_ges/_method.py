"""``problem.solve(method="ges")``: making CVXPY know that name, without importing CVXPY for it."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_NAME = "ges"


class _Method(str):
    """The name "ges". Unpickling it imports this package, so it works in any worker process."""

    __slots__ = ()

    def __reduce__(self) -> str:
        return "METHOD"


METHOD: str = _Method(_NAME)


def _solve(problem: object, *args: object, **options: object) -> object:
    solve_method = import_module(".solvers._solve", __package__).solve_method
    return solve_method(problem, *args, **options)


def _register_with(cvxpy: ModuleType) -> None:
    cvxpy.Problem.register_solve(_NAME, _solve)


class _OnImport:
    """Waits among the import finders for CVXPY, lets the usual one load it, and then leaves."""

    def __init__(self) -> None:
        self._is_asking = False

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name != "cvxpy" or self._is_asking:
            return None
        self._is_asking = True
        try:
            spec = find_spec(name)
        finally:
            self._is_asking = False
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader, self)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, usual: Any, finder: _OnImport) -> None:
        self._usual, self._finder = usual, finder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._usual
        self._usual.exec_module(module)
        _register_with(module)
        # A new list, since another thread may be going through this one.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self._finder]


def register() -> None:
    """Now if CVXPY is loaded, and else as soon as it is."""
    if sys.modules.get("cvxpy") is not None:
        _register_with(import_module("cvxpy"))  # which waits for a thread that is loading it
    else:
        sys.meta_path = [_OnImport(), *sys.meta_path]
