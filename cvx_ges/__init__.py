"""Generalized Expected-Shortfall norms for CVXPY, with a certified fast solver.

Names load on first use, so that importing the package does not import CVXPY or pandas.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import (
    DistortionError,
    GESError,
    GESWarning,
    InfeasibleError,
    InputError,
    MissingExtraError,
    ModelTooLargeError,
    NotConvexError,
    SolverError,
    UnboundedError,
    UndefinedRatioError,
)
from ._legacy import MOVED_MODULES as _MOVED_MODULES
from ._method import METHOD
from ._method import register as _register

if _TYPE_CHECKING:
    from . import anomaly, bench, distortions, io, milp, nonconvex, numeric, plot, portfolio, robust
    from ._weights import weights
    from .atoms._api import dual_norm, norm, owa, owl_dual_norm, owl_norm, risk
    from .atoms._dominance import dominates
    from .projection._polyhedron import paper_instance
    from .projection._projection import project
    from .projection._region import Polyhedron
    from .projection._result import Projection
    from .solvers._solve import Result, solve

__version__ = "0.2.0"

__all__ = [
    "METHOD",
    "DistortionError",
    "GESError",
    "GESWarning",
    "InfeasibleError",
    "InputError",
    "MissingExtraError",
    "ModelTooLargeError",
    "NotConvexError",
    "Polyhedron",
    "Projection",
    "Result",
    "SolverError",
    "UnboundedError",
    "UndefinedRatioError",
    "anomaly",
    "bench",
    "distortions",
    "dominates",
    "dual_norm",
    "io",
    "milp",
    "nonconvex",
    "norm",
    "numeric",
    "owa",
    "owl_dual_norm",
    "owl_norm",
    "paper_instance",
    "plot",
    "portfolio",
    "project",
    "risk",
    "robust",
    "solve",
    "weights",
]

_HOMES = {
    "weights": "._weights",
    **dict.fromkeys(
        ["norm", "dual_norm", "risk", "owl_norm", "owl_dual_norm", "owa"], ".atoms._api"
    ),
    **dict.fromkeys(["solve", "Result"], ".solvers._solve"),
    "paper_instance": ".projection._polyhedron",
    "Polyhedron": ".projection._region",
    "Projection": ".projection._result",
    "project": ".projection._projection",
    "dominates": ".atoms._dominance",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _import_module(_HOMES.get(name, f".{name}"), __name__)
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


__path__.append(_MOVED_MODULES)  # where old pickles find the modules that they name
_register()
