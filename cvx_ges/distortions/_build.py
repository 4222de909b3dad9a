"""The public constructors, and names such as "power:2"."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_vector, number, positive, probability_vector
from .._errors import DistortionError, InputError
from ._base import Distortion, DistortionLike
from ._custom import CHECK_CELLS, Custom, Reflected
from ._piecewise import Mixture, PiecewiseLinear
from ._rounding import ascending_within_noise
from ._smooth import Exponential, Power, Prelec, SurvivalPower, TverskyKahneman, Wang

_LEAST_GAMMA = 0.28  # Ingersoll (2008) gives 0.279


def identity() -> Distortion:
    """``g(u) = u``: plain Expected Shortfall."""
    return PiecewiseLinear("identity", np.array([0.0, 1.0]), np.array([0.0, 1.0]))


def _positive(value: float, name: str) -> float:
    try:
        return positive(value, name)
    except InputError as error:
        raise DistortionError(str(error)) from None


def power(p: float) -> Distortion:
    """``g(u) = u ** p``; convex for ``p >= 1``."""
    p = _positive(p, "the exponent of power")
    return identity() if p == 1 else Power(f"power:{p:.15g}", p, p > 1)


def dual_power(k: float) -> Distortion:
    """The actuaries' ``h(v) = 1 - (1 - v) ** k``. As a ``g`` it is ``power(k)``."""
    k = _positive(k, "the exponent of dual_power")
    return identity() if k == 1 else Power(f"dual_power:{k:.15g}", k, k > 1)


def proportional_hazard(gamma: float) -> Distortion:
    """The actuaries' ``h(v) = v ** (1 / gamma)``; ``g`` is convex for ``gamma >= 1``."""
    gamma = _positive(gamma, "the index of proportional_hazard")
    name = f"proportional_hazard:{gamma:.15g}"
    return identity() if gamma == 1 else SurvivalPower(name, 1 / gamma, gamma > 1)


def wang(shift: float) -> Distortion:
    """The actuaries' ``h(v) = Phi(Phi^-1(v) + shift)``; ``g`` is convex for ``shift >= 0``."""
    shift = number(shift, "the shift of wang")
    return identity() if shift == 0 else Wang(f"wang:{shift:.15g}", shift, shift > 0)


def exponential(rate: float) -> Distortion:
    """``g(u) = (exp(rate u) - 1) / (exp(rate) - 1)``; convex for ``rate >= 0``."""
    rate = number(rate, "the rate of exponential")
    return identity() if rate == 0 else Exponential(f"exponential:{rate:.15g}", rate, rate > 0)


def tversky_kahneman(gamma: float) -> Distortion:
    """``h(v) = v ** gamma / (v ** gamma + (1 - v) ** gamma) ** (1 / gamma)``; inverse-S below 1.

    Tversky and Kahneman (1992) estimated 0.69 for losses.
    """
    if (gamma := _positive(gamma, "the exponent of tversky_kahneman")) < _LEAST_GAMMA:
        raise DistortionError(
            f"tversky_kahneman is no distortion below {_LEAST_GAMMA}: it decreases"
        )
    name = f"tversky_kahneman:{gamma:.15g}"
    return identity() if gamma == 1 else TverskyKahneman(name, gamma, convex=False)


def prelec(curvature: float, elevation: float = 1.0) -> Distortion:
    """``h(v) = exp(-elevation * (-log(v)) ** curvature)``; inverse-S for a curvature below 1."""
    curvature = _positive(curvature, "the curvature of prelec")
    elevation = _positive(elevation, "the elevation of prelec")
    if curvature == 1:
        return proportional_hazard(1 / elevation)
    return Prelec(f"prelec:{curvature:.15g},{elevation:.15g}", curvature, elevation)


def quantile_range(low: float, high: float) -> Distortion:
    """At ``alpha = 0``, the mean of the quantiles from ``low`` to ``high``: a trimmed mean."""
    low, high = number(low, "low"), number(high, "high")
    if not 0 <= low < high <= 1:
        raise DistortionError(
            f"quantile_range needs 0 <= low < high <= 1, got {low:g} and {high:g}"
        )
    knots = np.unique([0.0, low, high, 1.0])
    return PiecewiseLinear(
        f"quantile_range:{low:.15g},{high:.15g}", knots, (knots >= high).astype(float)
    )


def piecewise_linear(knots: ArrayLike, values: ArrayLike) -> Distortion:
    """The ``g`` that joins the points ``(knots[i], values[i])``, from (0, 0) to (1, 1)."""
    u = finite_vector(knots, "knots")
    g = finite_vector(values, "values", u.size)
    if (u[0], g[0], u[-1], g[-1]) != (0, 0, 1, 1):
        raise DistortionError("piecewise_linear must start at (0, 0) and end at (1, 1)")
    if np.any(np.diff(u) <= 0):
        raise DistortionError("the knots of piecewise_linear must increase strictly")
    if np.any(np.diff(g) < 0):
        raise DistortionError(f"g is not a distortion: it decreases after {u[np.diff(g).argmin()]}")
    return PiecewiseLinear(f"piecewise_linear({u.tolist()}, {g.tolist()})", u, g)


def mixture(parts: Sequence[DistortionLike], shares: ArrayLike | None = None) -> Distortion:
    """The average of distortions, with ``shares`` that sum to 1 (equal by default)."""
    if not isinstance(parts, list | tuple) or not parts:
        raise DistortionError("mixture needs a non-empty list of distortions")
    if shares is None:
        shares = np.full(len(parts), 1 / len(parts))
    return Mixture([resolve(g) for g in parts], probability_vector(shares, len(parts), "shares"))


def from_concave(h: Callable[[Any], Any]) -> Distortion:
    """The convex ``g(u) = 1 - h(1 - u)`` of an actuary's concave ``h``."""
    g = Reflected(h if isinstance(h, Distortion) else Custom(h, "h"))
    if ascending_within_noise(g._increments(CHECK_CELLS, 0), 1.0) is None:
        raise DistortionError("h is not concave; if it is the paper's convex g, pass it as g")
    return g


_FAMILIES: dict[str, Any] = {
    f.__name__: f
    for f in (
        power,
        dual_power,
        proportional_hazard,
        wang,
        exponential,
        tversky_kahneman,
        prelec,
        quantile_range,
    )
}


def _parse(text: str) -> Distortion:
    family, colon, argument = text.strip().lower().partition(":")
    family = family.strip().replace("-", "_")
    if family == "identity" and not colon:
        return identity()
    if family not in _FAMILIES:
        known = ", ".join(f"{name}:NUMBER" for name in _FAMILIES)
        raise DistortionError(f"unknown distortion {text!r}; the names are identity, {known}")
    try:
        parameters = [float(part) for part in argument.split(",")]
        inspect.signature(_FAMILIES[family]).bind(*parameters)
    except (ValueError, TypeError):
        needs = "two numbers, as in 'quantile_range:0.9,0.99'"
        needs = needs if family == "quantile_range" else f"one number, as in '{family}:2'"
        raise DistortionError(f"{text!r} needs {needs}") from None
    return _FAMILIES[family](*parameters)


def resolve(g: DistortionLike) -> Distortion:
    """The distortion that ``g`` stands for: None, a name, a callable or a distortion.

    Raises
    ------
    DistortionError
        If the name is unknown, or the callable does not rise from g(0) = 0 to g(1) = 1.
    """
    if g is None:
        return identity()
    if isinstance(g, Distortion):
        return g
    if isinstance(g, str):
        return _parse(g)
    if any(g is family for family in (identity, *_FAMILIES.values())):
        raise DistortionError(f"call ges.distortions.{g.__name__}(...) to get the distortion")
    if callable(g):
        return Custom(g)
    raise DistortionError(f"g must be a distortion, a callable or a name like 'power:2', got {g!r}")
