"""What ``solver=`` and a solver's own options ask of ``ges.solve``."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp

from .._checks import number, seconds
from .._errors import InputError

DRIVEN = ("CLARABEL", "HIGHS", "SCIP")

# What solvers call the two things that mean the same whoever solves. In lower case.
_TIME_LIMITS = {"time_limit", "time_limit_secs", "timelimit", "limits/time"}
_GAPS = {"tol_gap_rel", "eps_rel", "reltol"}
_TREE_GAPS = {"mip_rel_gap", "mipgap", "limits/gap"}
_LEAST_GAP = 1e-9  # a solver reads 0 as "to my own tolerances", and this is the judge's


class Asked(NamedTuple):
    tol: float | None
    time_limit: float | None
    unused: list[str]


def solver_name(solver: Any) -> str | None:
    """As CVXPY spells it. A custom solver, which is an object, is never one that we drive."""
    if solver is None:
        return None
    if callable(getattr(solver, "name", None)):
        return str(solver.name())
    if not isinstance(solver, str) or solver.upper() not in cp.settings.SOLVERS:
        raise InputError(f"solver must be the name of one of CVXPY's solvers, got {solver!r}")
    return solver.upper()


def _flat(options: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Some solvers take a dictionary, such as ``scip_params``."""
    for name, value in options.items():
        yield from _flat(value) if isinstance(value, Mapping) else [(str(name), value)]


def asked_by(options: Mapping[str, Any], has_integers: bool) -> Asked:
    gaps, limits, unused = [], [], []
    for name, value in _flat(options):
        if name.lower() in _TIME_LIMITS:
            limits.append(seconds(value))
        elif name.lower() in (_TREE_GAPS if has_integers else _GAPS):
            gaps.append(max(number(value, name, 0.0, 1.0), _LEAST_GAP))
        else:
            unused.append(name)
    return Asked(min(gaps, default=None), min(limits, default=None), unused)
