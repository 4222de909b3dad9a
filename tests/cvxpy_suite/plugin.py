"""A pytest plugin that sends ``Problem.solve`` through ``ges.solve``."""

import inspect
import sys
from collections import Counter
from importlib.util import find_spec
from unittest.mock import MagicMock

import cvxpy as cp
import pytest

import cvx_ges as ges

from .selection import LEFT_OUT

# What only CVXPY can do, by design.
NOT_OURS = ("gp", "qcp", "nlp", "requires_grad", "method")
# The other keywords are for the named solver, which is not used.
PASSED_ON = ("warm_start", "verbose", "enforce_dpp", "ignore_dpp")
TIME_LIMIT = 30  # seconds, so that a stall fails one test and not the run

PLAIN_SOLVE = cp.Problem.solve
POSITIONAL = list(inspect.signature(cp.Problem._solve).parameters)[1:]
solves = Counter()


def solve(problem, *args, **options):
    asked = dict(zip(POSITIONAL, args, strict=False)) | options
    is_custom = not isinstance(asked.get("solver"), str | None) or "solver_path" in asked
    if is_custom or any(asked.get(name) for name in NOT_OURS):
        solves["CVXPY"] += 1
        return solve_by_cvxpy(problem, *args, **options)
    solves["ges.solve"] += 1
    kept = {name: asked[name] for name in PASSED_ON if name in asked}
    return solve_by_cvxpy(problem, method=ges.METHOD, time_limit=TIME_LIMIT, **kept)


def solve_by_cvxpy(problem, *args, **options):
    """Solves within this one, whether CVXPY's or ours, are not diverted."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cp.Problem, "solve", PLAIN_SOLVE)
        return PLAIN_SOLVE(problem, *args, **options)


def pytest_addoption(parser):
    parser.addoption("--plain", action="store_true", help="leave the solving to CVXPY")
    parser.addoption("--all", action="store_true", help="also run the tests that are left out")


def skip_tests_that_need_hypothesis():
    """A few tests in test_expressions.py use it, and the rest of that module should still run."""
    stand_in = MagicMock()
    stand_in.given.return_value = pytest.mark.skip(reason="Hypothesis is not installed")
    for name in ("hypothesis", "hypothesis.extra.numpy"):
        sys.modules[name] = stand_in


def pytest_configure(config):
    if find_spec("hypothesis") is None:
        skip_tests_that_need_hypothesis()
    if not config.getoption("plain"):
        cp.Problem.solve = solve


def pytest_unconfigure():
    cp.Problem.solve = PLAIN_SOLVE


def spellings(item):
    module, function = item.path.stem, item.originalname
    return f"{module}::{function}", f"{module}::{item.parent.name}::{function}"


def pytest_collection_modifyitems(config, items):
    if config.getoption("all"):
        return
    names = {name for names in LEFT_OUT.values() for name in names}
    left_out = [item for item in items if not names.isdisjoint(spellings(item))]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


def pytest_terminal_summary(terminalreporter):
    for solver, count in solves.items():
        terminalreporter.write_line(f"{count:,} solves went to {solver}")
