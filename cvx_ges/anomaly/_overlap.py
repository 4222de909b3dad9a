"""The paper's table of flags that methods have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._labels import Labelled, anchor, as_given, as_vector, matched


def overlap(results: Mapping[str, Any], *, percent: bool = False) -> pd.DataFrame:
    """Count the flags that each pair of methods shares; the diagonal has each method's total.

    Parameters
    ----------
    results : mapping
        From a method's name to a detector's frame, or to a boolean Series or array. All must
        cover the same rows and series. Slice them first to leave out the longest warm-up.
    percent : bool
        Give each count as a percentage of its column's total, or 0 where that total is 0.

    Examples
    --------
    >>> overlap({"a": [True, True, False], "b": [True, False, False]})
       a  b
    a  2  1
    b  1  1
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("results must be a non-empty dict from method names to their results")
    names = list(results)
    flags = [_flags(results[name], name) for name in names]
    rows, columns = (
        anchor(**{repr(name): table[axis] for name, table in zip(names, flags, strict=True)})
        for axis in (1, 2)
    )
    arrays = []
    for name, table in zip(names, flags, strict=True):
        if table.values.shape != flags[0].values.shape:
            raise InputError(f"{name!r} and {names[0]!r} do not cover the same rows and series")
        arrays.append(matched(table, repr(name), *rows, columns.labels) == 1)
    counts = np.array([[np.count_nonzero(a & b) for b in arrays] for a in arrays])
    cells = 100 * counts / np.maximum(counts.diagonal(), 1) if percent else counts
    return pd.DataFrame(cells, index=names, columns=names)


def _flags(result: Any, name: str) -> Labelled:
    """The flags: a vector for one series, and a column for each of several."""
    if isinstance(result, pd.DataFrame) and result.shape[1] > 1:
        result = result.loc[:, result.columns.get_level_values(-1) == "flag"]
    values, rows, columns = table = as_given(result, repr(name))
    if columns is not None and len(columns) > 1 and columns.nlevels == 1:
        table = Labelled(values[:, columns == "flag"], rows, columns[columns == "flag"])
    if table.columns is not None and len(table.columns) == 1:
        table = as_vector(table, repr(name))
    is_shaped = table.values.ndim == 1 or (table.columns is not None and len(table.columns))
    if not is_shaped or not np.isin(table.values, (0, 1)).all():
        raise InputError(f"{name!r} must be a detector's result, or flags that are True or False")
    return table
