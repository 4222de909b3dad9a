"""The flags that describe a portfolio's model, as arguments of ``optimize``."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._errors import InputError
from .._weights import weights
from ..io._history import History
from ..io._named import (
    BUY_COSTS,
    COSTS,
    MARKET_VALUES,
    SELL_COSTS,
    WEIGHTS,
    Quantity,
    numbers_by_name,
    one_or_by_name,
    table_by_name,
)
from ..io._names import Names
from ..io._options import Options
from ..portfolio import RiskCap, Wasserstein, gini, tail_gini
from . import _inputs

_FEW_IN_THE_TAIL = 10
_PASSED_ON = (
    *("max_risk", "min_return", "max_assets", "min_position", "risk_aversion", "risk_free"),
    *("max_volatility", "losses", "nonconvex", "time_limit", "verbose"),
)
_NOT_ECHOED = "losses", "verbose"
_ECHOED = (
    *("min_weight", "max_weight", "dominates", "probability_range", "benchmark"),
    *("max_tracking_error", "loadings", "active_exposures"),
    *("wasserstein", "wasserstein_order", "wasserstein_norm"),
)
TRADING = {
    "costs": COSTS,
    "buy_costs": BUY_COSTS,
    "sell_costs": SELL_COSTS,
    "market_values": MARKET_VALUES,
}
_BY_ASSET = {**TRADING, "holdings": WEIGHTS}


def by_asset(
    texts: dict[str, Any], quantities: dict[str, Quantity], names: list[str], reading: Options
) -> dict[str, Any]:
    """The numbers of those flags that were given."""
    return {
        flag: one_or_by_name(text, names, quantities[flag], flag, reading)
        for flag, text in texts.items()
        if text is not None
    }


def _assigned(text: str, flag: str, kind: Any = float) -> tuple[str, Any]:
    names, _, value = text.rpartition("=")
    try:
        return names, kind(value)
    except ValueError:
        form = {int: "a whole number", float: "a number"}.get(kind, "LOW:HIGH")
        raise InputError(f"{flag} must end in = and {form}; got {text!r}") from None


def _limits(text: str) -> tuple[float | None, float | None]:
    low, high = (float(side) if side.strip() else None for side in text.split(":"))
    return low, high


def _as_number(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


@dataclass
class Model:
    measure: str
    alpha: float
    g: str
    benchmark: str | None
    wasserstein: float | None
    wasserstein_order: float | None
    wasserstein_norm: float | None
    probability_range: tuple[float, float] | None
    options: dict[str, Any]
    by_asset: dict[str, str]  # as they were typed
    reading: Options  # for the files among those
    # `evaluate` has none of the rest.
    objective: str | None = None
    min_weight: float | None = None
    max_weight: float | None = None
    groups: tuple[str, ...] = ()
    budgets: tuple[str, ...] = ()
    dominates: str | None = None
    max_tracking_error: float | None = None
    loadings: str | None = None
    exposures: tuple[str, ...] = ()
    active_exposures: bool = False

    @classmethod
    def taken_from(cls, flags: dict[str, Any]) -> Self:
        """Removes its own from ``flags``."""
        given, by_asset = (
            {name: value for name in names if (value := flags.pop(name, None)) is not None}
            for names in (_PASSED_ON, _BY_ASSET)
        )
        own = {field.name: flags.pop(field.name) for field in fields(cls) if field.name in flags}
        return cls(**own, options=given, by_asset=by_asset, reading=_inputs.side_options(flags))

    @property
    def files(self) -> list[str]:
        return _inputs.files_among(self.benchmark, self.loadings, *self.by_asset.values())

    def __post_init__(self) -> None:
        if self.measure != "ges" and self.g != "identity":
            raise InputError(f"--g has no effect with --measure {self.measure}")
        if self.wasserstein is None and {self.wasserstein_order, self.wasserstein_norm} != {None}:
            raise InputError("--wasserstein-order and --wasserstein-norm need --wasserstein")
        if self.benchmark is None and (
            self.max_tracking_error is not None or self.active_exposures
        ):
            raise InputError("--max-tracking-error and --active-exposures need --benchmark")
        if (self.loadings is None) == bool(self.exposures):
            raise InputError("--exposure limits a column of --loadings, so each needs the other")

    @property
    def _ordered(self) -> Any:
        return {"gini": gini, "tail-gini": partial(tail_gini, alpha=self.alpha)}.get(self.measure)

    @property
    def facts(self) -> dict[str, Any]:
        """The measure, the objective, and each other flag that was given."""
        name = {
            "ges": f"generalized ES, alpha {self.alpha:g}, g {self.g}",
            "value-at-risk": f"value at risk, alpha {self.alpha:g}",
            "volatility": "volatility",
            "gini": "Gini mean difference",
            "tail-gini": f"tail Gini, alpha {self.alpha:g}",
        }[self.measure]
        name += ", of drawdowns" * (self.options["losses"] == "drawdown")
        name += ", against the benchmark" * (self.benchmark is not None)
        name += ", at worst" * bool(self.wasserstein or self.probability_range)
        given = {flag: value for flag, value in self.options.items() if flag not in _NOT_ECHOED}
        given |= {flag: getattr(self, flag) for flag in _ECHOED}
        given |= {"groups": "; ".join(self.groups), "risk_budgets": "; ".join(self.budgets)}
        given |= {"exposures": "; ".join(self.exposures)}
        given |= {flag: _as_number(text) for flag, text in self.by_asset.items()}
        given = {
            flag: own for flag, own in given.items() if own is not False and own not in (None, "")
        }
        return {"measure": name} | ({"objective": self.objective} if self.objective else {}) | given

    def history(
        self, files: Sequence[str], flags: dict[str, Any], last: int | None, weights: str | None
    ) -> History:
        data = _inputs.history(files, flags, last, [*self.files, *_inputs.files_among(weights)])
        if data.is_lone:
            raise InputError(
                "these are one asset's quotes; for a portfolio give a file for each asset"
            )
        return data

    def arguments(
        self, returns: pd.DataFrame, rows: int, probabilities: pd.Series | None = None
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The assets' returns, and the keywords for a fit on so many ``rows``."""
        own: dict[str, Any] = self.options | {"alpha": self.alpha, "check_prices": False}
        if probabilities is not None:
            own["probabilities"] = probabilities
        if self.objective is not None:
            own |= {"objective": self.objective.replace("-", "_")}
            own |= {"bounds": (self.min_weight, self.max_weight)}
        if self.measure in ("value-at-risk", "volatility"):
            own["measure"] = self.measure.replace("-", "_")
        else:
            own |= {"g": self.g} if self._ordered is None else {"ordered_weights": self._ordered}
        returns, rivals = self._rivals(returns)
        names = list(returns)
        assets = Names(names)
        own |= rivals | by_asset(self.by_asset, _BY_ASSET, names, self.reading)
        if self.max_tracking_error is not None:
            cap = RiskCap(self.max_tracking_error, measure="volatility")
            own["max_risk"] = [cap, *([own["max_risk"]] if "max_risk" in own else [])]
        if self.loadings is not None:
            own["exposures"] = dict(self._exposures(self.loadings, names))
        if self.wasserstein is not None:
            shape = (1 if x is None else x for x in (self.wasserstein_order, self.wasserstein_norm))
            own["wasserstein"] = Wasserstein(self.wasserstein, *shape)
        if self.probability_range is not None:
            usual = 1 / rows if probabilities is None else probabilities.to_numpy()
            own["probability_bounds"] = tuple(side * usual for side in self.probability_range)
        for words, most in (_assigned(text, "--group", int) for text in self.groups):
            members = [assets.require(word, "groups") for word in words.split(",")]
            own.setdefault("groups", {})[words] = members, None, None, most
        for name, share in (_assigned(text, "--risk-budget") for text in self.budgets):
            shares = own.setdefault("budgets", dict.fromkeys(returns, 1.0))
            shares[assets.require(name, "budgets")] = share
        return returns, own

    def _rivals(self, returns: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The benchmarks, and the returns without those that are columns."""
        texts = {"dominates": self.dominates, "benchmark": self.benchmark}
        is_book = bool(_inputs.files_among(self.benchmark)) or "=" in (self.benchmark or "")
        book = texts.pop("benchmark") if is_book else None
        columns = {k: Names(returns).require(word, k) for k, word in texts.items() if word}
        found = {name: returns[column] for name, column in columns.items()}
        returns = returns.drop(columns=list(columns.values()))
        if book is not None:
            found["benchmark"] = numbers_by_name(
                book, list(returns), WEIGHTS, "benchmark", self.reading
            )
        return returns, found

    def _exposures(self, path: str, names: list[str]) -> Iterator[tuple[str, Any]]:
        table = table_by_name(path, names, self.reading).rename(columns=str)
        for word, limits in (_assigned(text, "--exposure", _limits) for text in self.exposures):
            factor = Names(table).require(word, "exposures")
            yield factor, (table[factor], *limits, self.active_exposures)

    def doubts(self, rows: int, assets: int) -> Iterator[str]:
        ordered = self._ordered(rows) if self._ordered else weights(rows, self.alpha, self.g)
        tail = rows if self.measure == "volatility" else rows - int(np.argmax(ordered != 0))
        if tail < min(_FEW_IN_THE_TAIL, rows):
            yield (
                f"Warning: the risk rests on only {tail} of the {rows} scenarios; use more "
                "data or a lower --alpha."
            )
        most = self.max_weight or 0
        if (
            most > 1
            and most > 1 - (assets - 1) * (self.min_weight or 0)
            and "market_values" not in self.by_asset
        ):
            yield (
                f"Warning: --max-weight {most:g} cannot bind; it is a fraction, so {most:g}% is "
                f"{most / 100:g}."
            )
