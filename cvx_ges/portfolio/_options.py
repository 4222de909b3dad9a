"""The keywords that the portfolio functions share."""

import difflib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypedDict

from .._errors import InputError
from ..distortions._base import DistortionLike
from ..robust._coefficients import deviation_of_one_row, require_unit_radius
from ..robust._protection import Protection
from ..robust._wasserstein import Wasserstein
from ._measures import OrderedWeights


@dataclass(frozen=True)
class RiskCap:
    """A ``limit`` on the risk at this ``alpha`` and ``g``, or with these ``ordered_weights``.

    ``losses`` and ``measure`` are as in ``optimize``; "value_at_risk" makes a chance constraint,
    and "volatility" with a ``benchmark`` a limit on the tracking error. Without a benchmark of its
    own, it takes the portfolio's.
    """

    limit: float
    alpha: float = 0.95
    g: DistortionLike = None
    _: KW_ONLY
    ordered_weights: OrderedWeights | None = None
    losses: str = "period"
    measure: str = "ges"
    benchmark: Any = None


@dataclass(frozen=True)
class Penalty:
    """``strength`` times an ordered norm of the portfolio's weights."""

    strength: float
    alpha: float = 0.0
    g: DistortionLike = None
    _: KW_ONLY
    ordered_weights: OrderedWeights | None = None


@dataclass(frozen=True)
class Uncertainty:
    """A set around the expected returns, with the arguments of ``ges.robust.worst_case``.

    One of ``alpha``, ``budget`` and ``violation`` gives its size. ``budget`` is how many estimates
    may be off by their whole deviation at once. With ``violation``, the true expected return is
    below ``worst_return`` with at most that probability, if the true means lie round the estimates
    independently, symmetrically and within their deviations.
    """

    deviation: Any
    alpha: float | None = None
    g: DistortionLike = None
    radius: float = 1.0
    scaled: bool = True
    _: KW_ONLY
    bounded_by: str = "dual_norm"
    budget: float | None = None
    violation: float | None = None

    def __post_init__(self) -> None:
        # Each refuses what it cannot use, so a mistake shows where it is made.
        deviation_of_one_row(self.deviation)
        Protection(self.alpha, self.g, self.scaled, self.bounded_by, self.budget, self.violation)
        require_unit_radius(self.radius, self.violation)


class Options(TypedDict, total=False):
    """``optimize`` documents them."""

    ordered_weights: OrderedWeights | None
    losses: str
    measure: str
    nonconvex: bool
    wasserstein: float | Wasserstein | None
    probability_bounds: tuple[Any, Any] | None
    benchmark: Any
    dominates: Any
    budgets: Any
    max_risk: float | RiskCap | Sequence[float | RiskCap] | None
    max_volatility: float | None
    risk_aversion: float
    risk_free: float
    expected_returns: Any
    uncertainty: Uncertainty | None
    min_return: float | None
    budget: float | tuple[float | None, float | None] | None
    market_values: Any
    max_leverage: float | None
    max_short: float | None
    groups: Mapping[str, tuple[Any, ...]] | None
    exposures: Mapping[str, tuple[Any, ...]] | None
    holdings: Any
    max_turnover: float | None
    costs: Any
    buy_costs: Any
    sell_costs: Any
    max_assets: int | None
    min_position: Any
    penalty: Penalty | None
    constraints: Callable[[Any], Any] | None
    check_prices: bool
    tol: float
    time_limit: float | None
    verbose: bool


def own_measure(alpha: float, g: DistortionLike, options: Options) -> RiskCap:
    """The objective's measure, in the form in which a cap names its own."""
    given: Any = options
    own = {name: given[name] for name in ("ordered_weights", "losses", "measure") if name in given}
    return RiskCap(math.inf, alpha, g, **own)


def caps_of(options: Mapping[str, Any]) -> list[Any]:
    caps = options.get("max_risk")
    return list(caps) if isinstance(caps, list | tuple) else [caps] * (caps is not None)


def own_benchmarks(options: Mapping[str, Any]) -> dict[int, Any]:
    """Of the caps that have one, by their places."""
    caps = enumerate(caps_of(options))
    return {k: c.benchmark for k, c in caps if isinstance(c, RiskCap) and c.benchmark is not None}


def with_benchmarks(options: Mapping[str, Any], given: Mapping[int, Any]) -> list[Any]:
    """The caps, some with another benchmark."""
    caps = enumerate(caps_of(options))
    return [replace(cap, benchmark=given[k]) if k in given else cap for k, cap in caps]


def instance(value: Any, kind: type, name: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a ges.portfolio.{kind.__name__}, got {value!r}")
    return value


def unknown(name: str) -> InputError:
    """Only a slip of the finger gets a hint. A mere likeness, as of min_ and max_, misleads."""
    known = [*Options.__annotations__, "alpha", "objective", "bounds", "probabilities"]
    word = name.lower()
    alike = [own for own in known if own[:2] == word[:2] or sorted(own) == sorted(word)]
    near = difflib.get_close_matches(word, alike, n=1, cutoff=0.8)
    hint = f"try {near[0]!r}" if near else "docs/migrating.md has the names of other libraries"
    return InputError(f"unknown option {name!r}; {hint}")


def require_known(options: Mapping[str, Any]) -> None:
    for name in options:
        if name not in Options.__annotations__:
            raise unknown(name)
