"""Fitting the windows of a backtest, each on the assets and rows that it can see."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices, Mask, number
from .._errors import (
    GESError,
    InfeasibleError,
    SolverError,
    UnboundedError,
    UndefinedRatioError,
)
from .._labels import Labelled, axes_of, is_mapping
from ._ledger import Ledger
from ._measures import weights_for
from ._optimize import formulated, solver
from ._options import Penalty, own_benchmarks, with_benchmarks
from ._scenarios import Scenarios

_MOVING = ("returns", "benchmark", "means", "holdings", "max_turnover")
_BATCH_CELLS = 320_000  # of returns: solving so many takes some 25 times as long as one compilation
_FAILURES = {
    InfeasibleError: "infeasible",
    UnboundedError: "unbounded",
    UndefinedRatioError: "undefined_ratio",
    SolverError: "no_solution",
}


class Window(NamedTuple):
    past: slice
    label: Any  # of the first period after it
    eligible: Mask


class Fit(NamedTuple):
    weights: Array | None  # of all the assets; None if the window has no optimum
    risk: float | None
    expected_return: float | None
    gap: float
    status: str


def _part(matrix: Any, window: Window) -> Any:
    """Always laid out alike, so that sums round alike in any worker and beside any other assets."""
    part = matrix[window.past]
    part = part if window.eligible.all() else part[:, window.eligible]
    return part if sp.issparse(part) else np.ascontiguousarray(part)


class _Seen(Scenarios):
    """A window's returns. Options are still given for all the assets, and are cut down here."""

    is_window = True

    def __init__(self, whole: Scenarios, window: Window) -> None:
        self._whole, self._eligible = whole, window.eligible
        index = None if whole.index is None else whole.index[window.past]
        table = Labelled(_part(whole.matrix, window), index, whole.assets[window.eligible])
        super().__init__(table, check_prices=False)
        self.labelled = False  # its results are not shown

    @property
    def whole(self) -> Scenarios:
        return self._whole

    def by_asset(self, values: Any, what: str, default: float | None) -> Array:
        return self._whole.by_asset(values, what, default)[self._eligible]

    def positions(self, names: Any, what: str) -> Indices:
        at = self._whole.positions(names, what)
        return (np.cumsum(self._eligible) - 1)[at[self._eligible[at]]]

    def names_assets(self, values: Any) -> bool:
        return self._whole.names_assets(values)


def _for_fewer(options: dict[str, Any], eligible: Mask) -> dict[str, Any]:
    """The options that go by position in all the assets, and are not read as a table is."""
    changed: dict[str, Any] = {}
    if callable(hook := options.get("constraints")) and not eligible.all():
        spread = sp.eye_array(eligible.size, format="csc")[:, eligible]
        changed["constraints"] = lambda w: hook(spread @ w)
    penalty = options.get("penalty")
    given: Any = penalty.ordered_weights if isinstance(penalty, Penalty) else None
    if penalty is not None and np.ndim(given):  # the assets left out would take the least weights
        ordered = weights_for(given, eligible.size)
        changed["penalty"] = replace(penalty, ordered_weights=ordered[-eligible.sum() :])
    return changed


def _with_own_weights(options: dict[str, Any]) -> dict[str, Any]:
    """A window may get the benchmark by its returns, and an exposure still needs its weights."""
    given, benchmark = options.get("exposures") or {}, options["benchmark"]
    if not given or not is_mapping(given):
        return {}
    is_active = {k for k, own in given.items() if isinstance(own, tuple | list) and own[-1] is True}
    return {
        "exposures": {k: (*v[:3], benchmark) if k in is_active else v for k, v in given.items()}
    }


@dataclass
class Fitter:
    """``series`` holds the benchmarks that are given by row, and ``books`` those by asset.

    Their keys are the options' names, or the places of caps that have their own.
    """

    data: Scenarios
    series: dict[Any, Array]
    books: dict[Any, Array]
    arguments: dict[str, Any]
    raises: bool

    def _benchmarks(self, window: Window) -> dict[str, Any]:
        """One that holds what cannot be bought is given by its returns."""
        found: dict[Any, Any] = {name: own[window.past] for name, own in self.series.items()}
        for name, weights in self.books.items():
            if weights[~window.eligible].any():
                found[name] = self.data.matrix[window.past] @ weights
        if caps := {k: found.pop(k) for k in list(found) if isinstance(k, int)}:
            return found | {"max_risk": with_benchmarks(self.arguments, caps)}
        return found

    def _trading(self, ledger: Ledger | None, window: Window) -> dict[str, Any]:
        """Buying from cash, at first or after a delisting, does not count against the limit."""
        if ledger is None:
            return {}
        (held, cash), most = ledger.held(window.past.stop), self.arguments.get("max_turnover")
        if most is None or not held.any():
            return {"holdings": held, "max_turnover": None}
        must_go = np.abs(held[~window.eligible]).sum()
        return {"holdings": held, "max_turnover": number(most, "max_turnover") + cash - must_go}

    def _is_fixed(self) -> bool:
        """Whether windows can share a compiled model. A user's function may give other rows."""
        given = self.arguments.get
        return (
            all(given(name) is None for name in ("constraints", "dominates"))
            and not own_benchmarks(self.arguments)
            and isinstance(self.data.matrix, np.ndarray)
            and axes_of(given("probabilities"), "probabilities")[0] is None
        )

    def least_batch(self, first: Window) -> int:
        """How many windows repay compiling their model. No later data may have a say in that."""
        given = self.arguments.get
        is_slow = any(given(name) is not None for name in ("max_assets", "min_position"))
        if is_slow or given("nonconvex") or given("measure") == "value_at_risk":
            return 1
        cells = (first.past.stop - first.past.start) * max(int(first.eligible.sum()), 1)
        return _BATCH_CELLS // cells if self._is_fixed() else 1

    def in_turn(self, windows: list[Window], ledger: Ledger | None = None) -> Iterator[Fit]:
        """Each starts from the one before, and reads the ``ledger`` anew for each."""
        options: Any = dict(self.arguments)
        options |= _with_own_weights(options) if "benchmark" in self.books else {}
        alpha, g = options.pop("alpha"), options.pop("g")
        objective = options.pop("objective", "min_risk")
        bounds, p = options.pop("bounds"), options.pop("probabilities", None)
        is_fixed, last, model = self._is_fixed(), None, None
        for window in windows:
            past, label, eligible = window
            new = self._benchmarks(window) | self._trading(ledger, window)
            shape = past.stop - past.start, eligible.tobytes(), new.get("max_turnover") is None
            try:
                if not eligible.any():
                    raise InfeasibleError("no asset has a return in each of its rows")
                if is_fixed and model is not None and shape == last:
                    model.began = time.perf_counter()
                    if ledger is not None:
                        new["holdings"] = new["holdings"][eligible]
                    model.move(returns=_part(self.data.matrix, window), **new)
                else:
                    last, own = None, options | new | _for_fewer(options, eligible)
                    seen, moving = _Seen(self.data, window), _MOVING * is_fixed
                    model = formulated(seen, alpha, g, objective, bounds, p, own, moving)
                    solve, last = solver(model, objective), shape
                if (found := solve()).weights is None:
                    raise SolverError("time_limit ran out before any portfolio was found")
                weights = np.zeros(eligible.size)
                weights[eligible] = found.weights
                yield Fit(weights, found.risk, found.expected_return, found.gap, found.status)
            except GESError as error:
                causes = [name for kind, name in _FAILURES.items() if isinstance(error, kind)]
                if self.raises or not causes:
                    advice = "; on_failure says what to hold instead" * bool(causes)
                    raise type(error)(f"in the window before {label}: {error}{advice}") from error
                yield Fit(None, np.nan, np.nan, np.nan, causes[0])
