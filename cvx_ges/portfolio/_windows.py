"""Fitting the windows of a backtest, each from the solution of the one before."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Mask, number
from .._errors import (
    GESError,
    InfeasibleError,
    SolverError,
    UnboundedError,
    UndefinedRatioError,
)
from .._labels import axes_of
from ._ledger import Ledger
from ._optimize import formulated, solver
from ._result import Portfolio
from ._scenarios import Scenarios

_MOVING = ("returns", "benchmark", "means", "holdings", "max_turnover")
_FAILURES = {
    InfeasibleError: "infeasible",
    UnboundedError: "unbounded",
    UndefinedRatioError: "undefined_ratio",
    SolverError: "no_solution",
}


class Window(NamedTuple):
    past: slice
    label: Any  # of the first period after it
    absent: Mask


@dataclass
class Fitter:
    """``series`` holds the options that have an entry for every row."""

    data: Scenarios
    series: dict[str, Array]
    arguments: dict[str, Any]
    raises: bool

    def batch(self, windows: list[Window]) -> list[Portfolio | str]:
        return list(self.in_turn(windows, None))

    def _trading(self, ledger: Ledger | None) -> dict[str, Any]:
        """Buying from cash, at first or after a delisting, does not count against the limit."""
        if ledger is None:
            return {}
        most = self.arguments.get("max_turnover")
        is_limited = most is not None and ledger.held.any()
        most = number(most, "max_turnover") + ledger.freed if is_limited else None
        return {"holdings": ledger.held, "max_turnover": most}

    def in_turn(self, windows: list[Window], ledger: Ledger | None) -> Iterator[Portfolio | str]:
        """A portfolio, or why there is none. The ``ledger`` is read anew for each window."""
        options: Any = dict(self.arguments)
        alpha, g = options.pop("alpha"), options.pop("g")
        objective = options.pop("objective", "min_risk")
        bounds, p = options.pop("bounds", (0, 1)), options.pop("probabilities", None)
        # A function of the user's may give other constraints each time.
        is_fixed = all(options.get(name) is None for name in ("constraints", "dominates"))
        is_fixed &= isinstance(self.data.matrix, np.ndarray)
        is_fixed &= axes_of(p, "probabilities")[0] is None
        last = model = None
        for past, label, absent in windows:
            new = {name: own[past] for name, own in self.series.items()} | self._trading(ledger)
            shape = past.stop - past.start, absent.tobytes(), new.get("max_turnover") is None
            try:
                if absent.all():
                    raise InfeasibleError("no asset has a return in each of its rows")
                if is_fixed and model is not None and shape == last:
                    model.began = time.perf_counter()
                    model.move(returns=self.data.matrix[past], **new)
                else:
                    window, moving = self.data.window(past), _MOVING * is_fixed
                    last, own = None, options | new
                    model = formulated(window, alpha, g, objective, bounds, p, own, moving, absent)
                    solve, last = solver(model, objective), shape
                found: Portfolio | str = solve()
                if model.w.value is None:
                    raise SolverError("time_limit ran out before any portfolio was found")
            except GESError as error:
                causes = [name for kind, name in _FAILURES.items() if isinstance(error, kind)]
                if self.raises or not causes:
                    advice = "; on_failure says what to hold instead" * bool(causes)
                    raise type(error)(f"in the window before {label}: {error}{advice}") from error
                found = causes[0]
            yield found
