"""The flags that describe a portfolio's model, as arguments of ``optimize``."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._errors import InputError
from .._weights import weights
from ..io._assets import find
from ..io._model import listed
from ..portfolio import Wasserstein, gini, tail_gini

_FEW_IN_THE_TAIL = 10
_PASSED_ON = (
    *("max_risk", "min_return", "max_assets", "min_position", "risk_aversion", "risk_free"),
    *("losses", "nonconvex", "time_limit", "verbose"),
)
_NOT_ECHOED = "losses", "verbose"
_ECHOED = (
    *("min_weight", "max_weight", "dominates", "probability_range"),
    *("wasserstein", "wasserstein_order", "wasserstein_norm"),
)


def _asset(returns: pd.DataFrame, word: str, flag: str) -> str:
    if len(found := find(list(returns), word.strip())) != 1:
        raise InputError(f"{flag} names {word!r}, which is not one of {listed(list(returns), 30)}")
    return found[0]


def _assigned(text: str, flag: str, kind: type) -> tuple[str, Any]:
    names, _, value = text.rpartition("=")
    try:
        return names, kind(value)
    except ValueError:
        number = "a whole number" if kind is int else "a number"
        raise InputError(f"{flag} must end in = and {number}; got {text!r}") from None


@dataclass
class Model:
    measure: str
    alpha: float
    g: str
    objective: str
    min_weight: float
    max_weight: float
    groups: tuple[str, ...]
    budgets: tuple[str, ...]
    dominates: str | None
    wasserstein: float | None
    wasserstein_order: float | None
    wasserstein_norm: float | None
    probability_range: tuple[float, float] | None
    options: dict[str, Any]

    @classmethod
    def taken_from(cls, flags: dict[str, Any]) -> Self:
        """Removes its own from ``flags``."""
        given = {name: value for name in _PASSED_ON if (value := flags.pop(name)) is not None}
        own = {field.name: flags.pop(field.name) for field in fields(cls)[:-1]}
        return cls(**own, options=given)

    def __post_init__(self) -> None:
        if self.measure != "ges" and self.g != "identity":
            raise InputError(f"--g has no effect with --measure {self.measure}")
        if self.wasserstein is None and {self.wasserstein_order, self.wasserstein_norm} != {None}:
            raise InputError("--wasserstein-order and --wasserstein-norm need --wasserstein")

    @property
    def _ordered(self) -> Any:
        return {"gini": gini, "tail-gini": partial(tail_gini, alpha=self.alpha)}.get(self.measure)

    @property
    def facts(self) -> dict[str, Any]:
        """The measure, the objective, and each other flag that was given."""
        name = {
            "ges": f"generalized ES, alpha {self.alpha:g}, g {self.g}",
            "value-at-risk": f"value at risk, alpha {self.alpha:g}",
            "gini": "Gini mean difference",
            "tail-gini": f"tail Gini, alpha {self.alpha:g}",
        }[self.measure]
        name += ", of drawdowns" * (self.options["losses"] == "drawdown")
        name += ", at worst" * bool(self.wasserstein or self.probability_range)
        given = {flag: value for flag, value in self.options.items() if flag not in _NOT_ECHOED}
        given |= {flag: getattr(self, flag) for flag in _ECHOED}
        given |= {"groups": "; ".join(self.groups), "risk_budgets": "; ".join(self.budgets)}
        given = {
            flag: own for flag, own in given.items() if own is not False and own not in (None, "")
        }
        return {"measure": name, "objective": self.objective, **given}

    def arguments(self, returns: pd.DataFrame, rows: int) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The assets' returns, and the keywords for a fit on so many ``rows``."""
        own: dict[str, Any] = self.options | {"alpha": self.alpha, "check_prices": False}
        own |= {"objective": self.objective.replace("-", "_")}
        own |= {"bounds": (self.min_weight, self.max_weight)}
        if self.measure == "value-at-risk":
            own["measure"] = "value_at_risk"
        else:
            own |= {"g": self.g} if self._ordered is None else {"ordered_weights": self._ordered}
        if self.dominates is not None:
            name = _asset(returns, self.dominates, "--dominates")
            returns, own["dominates"] = returns.drop(columns=name), returns[name]
        if self.wasserstein is not None:
            shape = (1 if x is None else x for x in (self.wasserstein_order, self.wasserstein_norm))
            own["wasserstein"] = Wasserstein(self.wasserstein, *shape)
        if self.probability_range is not None:
            own["probability_bounds"] = tuple(side / rows for side in self.probability_range)
        for names, most in (_assigned(text, "--group", int) for text in self.groups):
            members = [_asset(returns, word, "--group") for word in names.split(",")]
            own.setdefault("groups", {})[names] = members, None, None, most
        for name, share in (_assigned(text, "--risk-budget", float) for text in self.budgets):
            shares = own.setdefault("budgets", dict.fromkeys(returns, 1.0))
            shares[_asset(returns, name, "--risk-budget")] = share
        return returns, own

    def doubts(self, rows: int, assets: int) -> Iterator[str]:
        ordered = self._ordered(rows) if self._ordered else weights(rows, self.alpha, self.g)
        if (tail := rows - int(np.argmax(ordered != 0))) < min(_FEW_IN_THE_TAIL, rows):
            yield (
                f"Warning: the risk rests on only {tail} of the {rows} scenarios; use more "
                "data or a lower --alpha."
            )
        most = self.max_weight
        if most > 1 and most > 1 - (assets - 1) * self.min_weight:
            yield (
                f"Warning: --max-weight {most:g} cannot bind; it is a fraction, so {most:g}% is "
                f"{most / 100:g}."
            )
