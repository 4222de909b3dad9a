"""A Dask frame or series, read one partition at a time as any pandas table is."""

import math
from typing import Any

import numpy as np

from .._batches import computed
from .._checks import Array
from ._frames import from_pandas
from ._order import order_of
from ._table import Labelled, in_our_words


def _joined(indexes: list[Any]) -> Any:
    """Dask numbers the rows of each partition from 0, where pandas would count on."""
    import pandas as pd

    if all(own.dtype.kind == "i" and own.equals(pd.RangeIndex(len(own))) for own in indexes):
        return pd.RangeIndex(sum(map(len, indexes)))
    filled = [own for own in indexes if len(own)] or indexes
    return filled[0].append(filled[1:])


def _read(part: Any, name: str, masks: bool, columns: Any) -> Labelled:
    """Dask does not check that a partition has the columns that were declared for it."""
    values, rows, own = from_pandas(part, name, masks)
    if own is not None and columns is not None:
        values = values[:, order_of(own, columns, f"a partition of {name}", "its meta")]
    return Labelled(values, rows, columns)


def _values(*arguments: Any) -> Array:
    return _read(*arguments).values


def _rows(*arguments: Any) -> Any:
    return _read(*arguments).rows


class Partitions:
    """Values and labels come from the same tasks, so their rows are in the same order."""

    def __init__(self, data: Any, name: str, masks: bool, deadline: float = math.inf) -> None:
        """Past the ``deadline``, it does not wait for a busy cluster."""
        self._name, self._masks, self._deadline = name, masks, deadline
        with in_our_words(name):
            self.columns = from_pandas(data._meta, name, masks).columns
            self._parts = data.to_delayed()

    def _each(self, function: Any) -> list[Any]:
        import dask

        task = dask.delayed(function)
        return [task(part, self._name, self._masks, self.columns) for part in self._parts]

    def _computed(self, tasks: list[Any]) -> list[Any]:
        with in_our_words(self._name):
            return computed(tasks, self._deadline)

    def rows(self) -> Any:
        return _joined(self._computed(self._each(_rows)))

    def gathered(self) -> Labelled:
        values, rows, _ = zip(*self._computed(self._each(_read)), strict=True)
        return Labelled(np.concatenate(values), _joined(list(rows)), self.columns)

    def as_array(self) -> Any:
        """A frame's values as a Dask array, which stays where it is."""
        import dask
        import dask.array as da

        heights = self._computed([dask.delayed(len)(part) for part in self._parts])
        blocks = zip(self._each(_values), heights, strict=True)
        return da.concatenate(
            [da.from_delayed(b, (n, len(self.columns)), float) for b, n in blocks]
        )
