"""What ``solver=`` and a solver's own options ask of ``ges.solve``.

Where our engines do the work, the named solver never sees the user's model. So an option is
honoured if it means the same whoever solves, passed over if it only steers that solver's own search
or log, and else refused.
"""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp

from .._checks import number, seconds
from .._errors import InputError

DRIVEN = ("CLARABEL", "HIGHS", "SCIP")

# What solvers call the two things that mean the same whoever solves. In lower case.
_TIME_LIMITS = {"time_limit", "time_limit_secs", "time_limit_sec", "timelimit", "limits/time"}
_TIME_LIMITS |= {"msk_dpar_optimizer_max_time", "maximumseconds"}
_GAPS = {"tol_gap_rel", "eps_rel", "eps", "reltol", "ipm_optimality_tolerance"}
_TREE_GAPS = {"mip_rel_gap", "mipgap", "limits/gap", "msk_dpar_mio_tol_rel_gap"}
_LEAST_GAP = 1e-9  # a solver reads 0 as "to my own tolerances", and this is the judge's

# Parts of the names of options that steer a search, or allow it to end sooner. Our answer is
# certified, so it is one that the solver could have given under any of them.
_STEERING = re.compile(
    r"tol|eps|gap|iter|verbos|log_to_console|output_?flag|display|print|threads|parallel|seed"
    r"|presol|scal|equilibrat|normali[sz]e|regulari[sz]ation|refine|polish|accept_unknown"
    r"|method|^solver$|strategy|crossover|heuristic|separating|branching|focus|chordal|warm"
    r"|rho|sigma|alpha|acceleration|step|indirect|quad_obj|nodes|node_?limit"
)
# Those that write or read a file, or that put another problem in place of the user's.
_NEVER = re.compile(r"file|write|read|save|dump|cutoff|objective_(bound|target)|relaxation")


class Asked(NamedTuple):
    tol: float | None
    time_limit: float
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
        if isinstance(value, Mapping):
            yield from _flat(value)
        elif value is not None:
            yield str(name), value


def asked_by(options: Mapping[str, Any], has_integers: bool) -> Asked:
    """Raises for an option that our engines could not honour."""
    gaps = []
    limits = []
    unused = []
    for name, value in _flat(options):
        word = name.lower()
        if word in _TIME_LIMITS:
            is_no_limit = word == "time_limit_secs" and value == 0  # as SCS reads it
            limits.append(math.inf if is_no_limit else seconds(value))
        elif word in (_TREE_GAPS if has_integers else _GAPS):
            gaps.append(max(number(value, name, 0.0, 1.0), _LEAST_GAP))
        elif value is False or (_STEERING.search(word) and not _NEVER.search(word)):
            unused.append(name)
        else:
            raise InputError(
                f"ges.solve cannot honour the solver's option {name}, since its own engines solve "
                "this model; leave it out, or use plain problem.solve()"
            )
    return Asked(min(gaps, default=None), min(limits, default=math.inf), unused)


def with_time_limit(solver: str, options: Mapping[str, Any], limit: float) -> dict[str, Any]:
    """A solver's options, with a time limit in its own spelling. The shorter of two holds."""
    if limit == math.inf:
        return dict(options)
    spellings = {
        cp.SCS: (None, "time_limit_secs"),
        cp.OSQP: (None, "time_limit"),
        cp.SCIPY: ("scipy_options", "time_limit"),
        cp.GUROBI: (None, "TimeLimit"),
        cp.COPT: (None, "TimeLimit"),
        cp.MOSEK: ("mosek_params", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
        cp.CPLEX: ("cplex_params", "timelimit"),
        cp.CBC: (None, "maximumSeconds"),
        cp.GLOP: (None, "time_limit_sec"),
        cp.PDLP: (None, "time_limit_sec"),
    }
    if solver not in spellings:
        raise InputError(
            f"{solver} gets this whole model, and ges.solve knows no time limit of {solver}'s; "
            "give that solver's own option in place of time_limit, or name no solver"
        )
    group, name = spellings[solver]
    own = dict(options if group is None else options.get(group, {}))
    # Several solvers read 0 as no limit.
    own[name] = max(min(limit, own.get(name) or math.inf), math.ulp(1.0))
    if solver == cp.SCIPY:
        own.setdefault("method", "highs")  # CVXPY wants it named once there are options
    return own if group is None else {**options, group: own}
