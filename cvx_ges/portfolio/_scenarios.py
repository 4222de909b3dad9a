"""A checked table of returns, and the reading of anything that is given by asset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, Indices, finite_vector, real_array
from .._errors import InputError
from . import _streamed
from ._streamed import RowBlocks

_PRICE_LIKE_MEAN = 0.2
_ROWS_TO_JUDGE_ONE_COLUMN = 20


def _is_dask(data: Any) -> bool:
    return hasattr(data, "__dask_graph__")


def _check_columns(frame: Any) -> None:
    repeated = frame.columns[frame.columns.duplicated()]
    if len(repeated):
        raise InputError(f"returns has duplicate asset names: {list(repeated.unique())}")
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "iuf":
            raise InputError(
                f"the column {name!r} of returns is not numeric (it holds {dtype}); "
                "drop it, convert it, or make it the index"
            )


def _as_matrix(returns: Any) -> Any:
    if _is_dask(returns):
        if hasattr(returns, "columns"):
            return returns.astype(float).to_dask_array(lengths=True)
        return returns.copy().compute_chunk_sizes() if np.isnan(returns.shape).any() else returns
    if isinstance(returns, pd.DataFrame):
        return returns.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(returns, np.memmap) and not _streamed.fits_in_memory(returns):
        return returns
    return np.asarray(real_array(returns, "returns"))


class Scenarios:
    """One row for each scenario, one column for each asset."""

    def __init__(self, returns: Any, check_prices: bool = True) -> None:
        self.labelled = hasattr(returns, "columns")
        if self.labelled:
            _check_columns(returns)
        data = _as_matrix(returns)
        if data.ndim != 2 or 0 in data.shape or data.dtype.kind not in "iuf":
            raise InputError(
                "returns must be a numeric table with a row for each scenario and a column for "
                f"each asset; got shape {data.shape} of {data.dtype}"
            )
        self.rows, self.width = map(int, data.shape)
        self.assets = returns.columns if self.labelled else pd.RangeIndex(self.width)
        self.index = returns.index if isinstance(returns, pd.DataFrame) else None
        self.matrix: Array | RowBlocks
        if _is_dask(data) or isinstance(data, np.memmap):
            self.matrix = (_streamed.on_dask if _is_dask(data) else _streamed.on_disk)(data)
            self.means = self.matrix.means
        else:
            self.matrix = data
            with np.errstate(all="ignore"):
                self.means = np.ones(self.rows) @ data / self.rows
        self._check_finite()
        if check_prices:
            self._check_not_prices()

    def _name(self, column: Any) -> str:
        return repr(self.assets.tolist()[column])

    def _check_finite(self) -> None:
        for column in np.flatnonzero(~np.isfinite(self.means))[:1]:
            if isinstance(self.matrix, RowBlocks):
                row = int(self.matrix.first_bad_rows[column])
            else:
                row = int(np.argmax(~np.isfinite(self.matrix[:, column])))
            raise InputError(
                f"returns has a NaN or an infinity in column {self._name(column)}, at row "
                f"{row if self.index is None else self.index[row]}; drop or fill such rows first"
            )

    def _check_not_prices(self) -> None:
        high = np.flatnonzero(self.means > _PRICE_LIKE_MEAN)
        if isinstance(self.matrix, RowBlocks):
            ranges = [(self.matrix.least[i], self.matrix.greatest[i]) for i in high]
        else:
            ranges = [(self.matrix[:, i].min(), self.matrix[:, i].max()) for i in high]
        suspects = [i for i, (low, top) in zip(high, ranges, strict=True) if 0 < low < top]
        if len(suspects) == self.width or (suspects and self.rows >= _ROWS_TO_JUDGE_ONE_COLUMN):
            raise InputError(
                f"column {self._name(suspects[0])} looks like prices, not returns: it is always "
                f"positive and averages {self.means[suspects[0]]:.4g}. Use "
                "prices.pct_change().dropna(), or check_prices=False if these are returns"
            )

    def positions(self, names: Any, what: str) -> Indices:
        names = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
        unknown = [name for name in names if name not in self.assets]
        if unknown:
            raise InputError(f"{what} names unknown assets: {unknown}")
        if len(set(names)) < len(names):
            raise InputError(f"{what} has duplicate asset names")
        return self.assets.get_indexer(names)

    def by_asset(self, values: Any, what: str, default: float | None) -> Array:
        """One number for all, one for each, or some by name with ``default`` for the others."""
        if isinstance(values, Mapping | pd.Series):
            given = self.positions(values.keys(), what)
            if default is None and given.size < self.width:
                raise InputError(f"{what} lacks the assets {self.assets.delete(given).tolist()}")
            result = np.full(self.width, default or 0.0)
            result[given] = real_array([value for _, value in values.items()], what)
        else:
            result = real_array(values, what)
            if result.shape not in ((), (self.width,)):
                raise InputError(f"{what} has shape {result.shape}, for {self.width} assets")
            result = np.full(self.width, result)
        if np.isnan(result).any():
            raise InputError(f"{what} has a NaN for {self._name(int(np.isnan(result).argmax()))}")
        return result

    def names_assets(self, values: Any) -> bool:
        """Whether ``values`` is keyed by asset, as opposed to by scenario."""
        if isinstance(values, pd.Series) and values.index.inferred_type == "string":
            return bool(values.index.isin(self.assets).any())
        return isinstance(values, Mapping)

    def finite_by_asset(self, values: Any, what: str, default: float | None = 0.0) -> Array:
        return finite_vector(self.by_asset(values, what, default), what)

    def by_row(self, values: Any, what: str) -> Any:
        """``values``, once it is clear that a labelled series lines up with the returns."""
        both = isinstance(values, pd.Series) and self.index is not None
        if (
            both
            and not isinstance(values.index, pd.RangeIndex)
            and not values.index.equals(self.index)
        ):
            raise InputError(f"{what} and returns have different indexes; align them first")
        return values

    def label(self, values: Array, name: str) -> Any:
        return pd.Series(values, self.assets, name=name) if self.labelled else values
