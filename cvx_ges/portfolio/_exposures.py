"""Limits on beta, duration, factor loadings or a score."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array, as_dense, real_array
from .._errors import InputError
from .._labels import Labelled, as_given, is_mapping, order_of
from ._scenarios import Scenarios


class Exposure(NamedTuple):
    """``loadings @ w - offset`` must lie within the limits."""

    name: str
    loadings: Array
    offset: float
    limits: tuple[Any, Any]


def _columns(data: Scenarios, given: Any, what: str) -> tuple[list[Any], pd.Index | None]:
    """One for each factor, and for a table their names. Assets may go along either axis."""
    if is_mapping(given):
        return [given], None
    table = as_given(given, what)
    values, rows, columns = as_dense(table.values), table.rows, table.columns
    if values.ndim < 2:
        return [given], None
    has_assets = [axis is not None and data.has_any(axis) for axis in (rows, columns)]
    by_shape = not any(has_assets) and values.shape[0] != data.whole.width
    if values.ndim == 2 and (by_shape or has_assets == [False, True]):
        values, rows, columns = values.T, columns, rows
    names = pd.RangeIndex(values.shape[1]) if columns is None else pd.Index(columns)
    return [Labelled(column, rows) for column in values.swapaxes(0, 1)], names


def _by_factor(side: Any, factors: pd.Index | None, none: float, what: str) -> list[Any]:
    """One limit for all, one for each, or some by name."""
    if factors is None or side is None or np.isscalar(side):
        return [side] * (1 if factors is None else factors.size)
    if is_mapping(side):
        side = pd.Series({name: none if own is None else own for name, own in side.items()})
    elif isinstance(side, list | tuple):
        side = [none if own is None else own for own in side]
    values, labels, _ = as_given(side, what)
    if labels is None and real_array(values, what).shape != factors.shape:
        raise InputError(f"{what} has shape {np.shape(values)}, for {factors.size} factors")
    found = np.full(factors.size, none)
    places = (
        slice(None) if labels is None else order_of(factors, labels, "its table", what, spare=True)
    )
    found[places] = values
    return found.tolist()


def _benchmark(data: Scenarios, given: Any, own: Any, what: str) -> Array:
    weights = own if given is True else given
    if given is True and not data.names_assets(weights):
        raise InputError(f"{what} is against the benchmark, so that must be given by its weights")
    return data.finite_by_asset(weights if given is not False else 0, f"the benchmark of {what}")


def exposures(data: Scenarios, given: Any, benchmark: Any) -> Iterator[Exposure]:
    if not is_mapping(given):
        raise InputError("exposures must be a mapping from names to (loadings, lower, upper)")
    for name, parts in given.items():
        if not isinstance(parts, tuple | list) or len(parts) not in (3, 4):
            raise InputError(
                f"exposures[{name!r}] must be (loadings, lower, upper), with a benchmark's weights "
                "as a fourth part if the limits are on the difference from it"
            )
        what, against = f"exposures[{name!r}]", parts[3] if len(parts) > 3 else None
        columns, factors = _columns(data, parts[0], what)
        lows, highs = (
            _by_factor(side, factors, none, f"a limit of {what}")
            for side, none in zip(parts[1:3], (-np.inf, np.inf), strict=True)
        )
        # A benchmark may hold what a backtest cannot buy yet.
        held = _benchmark(data.whole, False if against is None else against, benchmark, what)
        for k, column in enumerate(columns):
            words = f"the {'active ' * bool(held.any())}{name!r} exposure"
            words += "" if factors is None else f" to {factors.tolist()[k]!r}"
            offset = float(data.whole.finite_by_asset(column, what, None) @ held)
            yield Exposure(
                words, data.finite_by_asset(column, what, None), offset, (lows[k], highs[k])
            )
