"""A checked table of returns, and the reading of anything that is given by asset or by row."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from .._checks import Array, Indices, finite_vector, real_array
from .._errors import InputError
from .._labels import (
    Labelled,
    Partitions,
    as_dates,
    as_given,
    as_vector,
    is_mapping,
    labelled,
    library_of,
    matched,
    panel_names,
    some,
)
from . import _streamed
from ._streamed import RowBlocks

_PRICE_LIKE_MEAN = 0.2
_ROWS_TO_JUDGE_ONE_COLUMN = 20


def _table(returns: Any, deadline: float) -> Labelled:
    """A matrix that is on Dask, or too large for memory, stays where it is."""
    if library_of(returns) == "dask" and getattr(returns, "ndim", None) == 2:
        if hasattr(returns, "columns"):
            parts = Partitions(returns, "returns", masks=False, deadline=deadline)
            return Labelled(parts.as_array(), parts, parts.columns)
        if np.isnan(returns.shape).any():
            returns = _streamed.with_known_chunks(returns, deadline)
        return Labelled(returns)
    if isinstance(returns, np.memmap) and not _streamed.fits_in_memory(returns):
        return Labelled(returns)
    return labelled(returns, "returns")


def _refuse_prices(what: str, mean: float) -> InputError:
    return InputError(
        f"{what} looks like prices, not returns: it is always positive and averages {mean:.4g}. "
        "Use prices.pct_change().dropna(), or check_prices=False if these are returns"
    )


def _is_like_prices(series: Array) -> bool:
    return bool(0 < series.min() < series.max() and series.mean() > _PRICE_LIKE_MEAN)


class Scenarios:
    """One row for each scenario, one column for each asset."""

    is_window = False  # of a backtest, which has checked the whole table
    _row_labels: Any = None  # or the Dask partitions that have them
    _assumed: tuple[str, Any] | None = None  # for rows without labels, those of another input

    def __init__(self, returns: Any, check_prices: bool = True, deadline: float = np.inf) -> None:
        """Past the ``deadline``, returns on Dask are not waited for if the cluster is busy."""
        data, self._row_labels, names = _table(returns, deadline)
        if data.ndim != 2 or 0 in data.shape or data.dtype.kind not in "iuf":
            raise InputError(
                "returns must be a numeric table with a row for each scenario and a column for "
                f"each asset; got shape {data.shape} of {data.dtype}"
            )
        self.rows, self.width = map(int, data.shape)
        self.labelled, self.checks_prices = names is not None, check_prices
        self.assets = names if self.labelled else pd.RangeIndex(self.width)
        if self.assets.has_duplicates:
            repeated = self.assets[self.assets.duplicated()].unique()
            raise InputError(f"returns has duplicate asset names: {list(repeated)}")
        if self.width == 1 and (stacked := panel_names(self.index)) is not None:
            raise InputError(
                f"the index of returns stacks several series ({some(stacked.unique())}) in one "
                "column; unstack them, to have a column for each asset"
            )
        self.matrix: Any
        if hasattr(data, "__dask_graph__"):
            self.matrix = _streamed.on_dask(data, deadline)
            self.means = self.matrix.means
        elif isinstance(data, np.memmap):
            self.matrix = _streamed.on_disk(data)
            self.means = self.matrix.means
        else:
            self.matrix = data
            with np.errstate(all="ignore"):
                self.means = np.ones(self.rows) @ data / self.rows
        self._check_finite()
        if check_prices:
            self._check_not_prices()

    @cached_property
    def index(self) -> Any:
        """A Dask frame's is gathered only once something must be matched with it."""
        labels = self._row_labels
        return as_dates(labels.rows()) if isinstance(labels, Partitions) else labels

    @property
    def whole(self) -> "Scenarios":
        """With all the assets, of which a window may have only some."""
        return self

    def _name(self, column: Any) -> str:
        return repr(self.assets.tolist()[column])

    def _column(self, j: Any) -> Array:
        return (
            self.matrix[:, [j]].toarray()[:, 0] if sp.issparse(self.matrix) else self.matrix[:, j]
        )

    def _check_finite(self) -> None:
        for column in np.flatnonzero(~np.isfinite(self.means))[:1]:
            if isinstance(self.matrix, RowBlocks):
                row = int(self.matrix.first_bad_rows[column])
            else:
                row = int(np.argmax(~np.isfinite(self._column(column))))
            raise InputError(
                f"returns has a NaN or an infinity in column {self._name(column)}, at row "
                f"{row if self.index is None else self.index[row]}; drop or fill such rows first"
            )

    def _check_not_prices(self) -> None:
        high = np.flatnonzero(self.means > _PRICE_LIKE_MEAN)
        if isinstance(self.matrix, RowBlocks):
            ranges = [(self.matrix.least[i], self.matrix.greatest[i]) for i in high]
        else:
            ranges = [(column.min(), column.max()) for column in map(self._column, high)]
        suspects = [i for i, (low, top) in zip(high, ranges, strict=True) if 0 < low < top]
        if len(suspects) == self.width or (suspects and self.rows >= _ROWS_TO_JUDGE_ONE_COLUMN):
            raise _refuse_prices(f"column {self._name(suspects[0])}", self.means[suspects[0]])
        if self.rows >= _ROWS_TO_JUDGE_ONE_COLUMN and not isinstance(self.matrix, RowBlocks):
            for j in high:
                steps = np.diff(self._column(j))
                if steps.min() >= 1 and not (steps % 1).any():
                    raise InputError(
                        f"column {self._name(j)} only counts the rows, like an index that was "
                        "saved with them; drop it, or pass check_prices=False if these are returns"
                    )

    def check_not_prices(self, column: Any, values: Array) -> None:
        """For the part of a column in which its asset is listed."""
        if _is_like_prices(values) and values.size >= _ROWS_TO_JUDGE_ONE_COLUMN:
            raise _refuse_prices(f"column {self._name(column)}", values.mean())

    def window(self, rows: slice) -> Labelled:
        index = None if self.index is None else self.index[rows]
        return Labelled(self.matrix[rows], index, self.assets if self.labelled else None)

    def _find(self, name: Any) -> Indices:
        """One column, or all those under a name of a MultiIndex's upper levels."""
        return np.array(
            self._places.get(name, []) if isinstance(name, Hashable) else [], dtype=np.intp
        )

    @cached_property
    def _places(self) -> dict[Any, list[int]]:
        places: dict[Any, list[int]] = {}
        for j, label in enumerate(self.assets):
            upper = [label[:depth] for depth in range(1, self.assets.nlevels)]
            for name in (label, *upper, *(name[0] for name in upper[:1])):
                places.setdefault(name, []).append(j)
        return places

    def has_any(self, names: Any) -> bool:
        return any(self.whole._find(name).size for name in names)

    def positions(self, names: Any, what: str) -> Indices:
        is_one = isinstance(names, str) or not np.iterable(names)
        is_one |= isinstance(names, tuple) and self._find(names).size > 0
        found = self._found([names] if is_one else list(names), what)
        columns = np.concatenate([np.zeros(0, dtype=np.intp), *found])
        if np.unique(columns).size < columns.size:
            raise InputError(f"{what} has duplicate asset names")
        return columns

    def _found(self, names: list[Any], what: str) -> list[Indices]:
        found = list(map(self._find, names))
        if unknown := [name for name, own in zip(names, found, strict=True) if not own.size]:
            raise InputError(f"{what} names unknown assets: {unknown}")
        return found

    def by_asset(self, values: Any, what: str, default: float | None) -> Array:
        """One number for all, one for each, or some by name with ``default`` for the others."""
        if is_mapping(values):
            names, given = list(values), real_array(list(values.values()), what)
        else:
            given, names, _ = as_vector(as_given(values, what), what, self.assets)
        if names is None or given.ndim > 1:
            if given.shape not in ((), (self.width,)):
                raise InputError(f"{what} has shape {given.shape}, for {self.width} assets")
            result = np.full(self.width, given)
        else:
            result = self._by_name(list(names), given, what, default)
        if np.isnan(result).any():
            raise InputError(f"{what} has a NaN for {self._name(int(np.isnan(result).argmax()))}")
        return result

    def _by_name(self, names: list[Any], given: Array, what: str, default: float | None) -> Array:
        if len(set(names)) < len(names):
            raise InputError(f"{what} has duplicate asset names")
        result, named = np.full(self.width, default or 0.0), np.zeros(self.width, dtype=bool)
        # A column's own entry overrides that of a name above it.
        for at, value in sorted(
            zip(self._found(names, what), given, strict=True), key=lambda pair: -pair[0].size
        ):
            result[at], named[at] = value, True
        if default is None and not named.all():
            raise InputError(f"{what} lacks the assets {self.assets[~named].tolist()}")
        return result

    def finite_by_asset(self, values: Any, what: str, default: float | None = 0.0) -> Array:
        return finite_vector(self.by_asset(values, what, default), what)

    def market_values(self, given: Any) -> Array:
        """What a unit of each asset takes from the budget: 1, unless it is given."""
        return self.finite_by_asset(1 if given is None else given, "market_values", 1.0)

    def names_assets(self, values: Any) -> bool:
        """Whether ``values`` is keyed by asset. Labels that fit the rows as well mean the rows."""
        if is_mapping(values):  # by row only if it could be nothing else
            return len(values) < self.rows or any(self._find(name).size for name in values)
        labels = as_vector(values, "benchmark", self.assets).rows
        if labels is None:
            return False
        covers_rows = len(labels) >= self.rows and (
            self.index is None or as_dates(self.index).isin(as_dates(labels)).all()
        )
        if covers_rows and (self.index is not None or labels.inferred_type != "string"):
            return False
        return any(self._find(label).size for label in labels[: self.width + 1])

    def by_row(self, values: Any, what: str) -> Any:
        """In the order of the scenarios, if both have labels."""
        own, labels, _ = given = as_vector(values, what)
        if labels is not None:
            own = matched(given, what, "returns", self.index)
            if self.index is None:
                self._assume(what, as_dates(labels))
        return own[:, 0] if isinstance(own, np.ndarray) and own.shape[1:] == (1,) else own

    def _assume(self, what: str, labels: Any) -> None:
        """Two inputs that go by position cannot both be right if their orders differ."""
        first, known = self._assumed = self._assumed or (what, labels)
        if len(known) == len(labels) and not known.equals(labels) and known.isin(labels).all():
            raise InputError(
                f"{first} and {what} have the same labels in different orders, and returns has no "
                "index to say which is its own; give it one"
            )

    def benchmark(self, values: Any) -> Array:
        values = as_given(values, "benchmark", masks=False)
        series = finite_vector(self.by_row(values, "benchmark"), "benchmark", self.rows)
        if self.checks_prices and _is_like_prices(series):
            raise _refuse_prices("the benchmark", series.mean())
        return series

    def label(self, values: Array, name: str) -> Any:
        return pd.Series(values, self.assets, name=name) if self.labelled else values
