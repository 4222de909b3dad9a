"""The paper's table of flags that methods have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError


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
    for name, other in zip(names, flags, strict=True):
        if not (other.index.equals(flags[0].index) and other.columns.equals(flags[0].columns)):
            raise InputError(f"{name!r} and {names[0]!r} do not cover the same rows and series")
    arrays = [table.to_numpy(dtype=bool) for table in flags]
    counts = np.array([[np.count_nonzero(a & b) for b in arrays] for a in arrays])
    cells = 100 * counts / np.maximum(counts.diagonal(), 1) if percent else counts
    return pd.DataFrame(cells, index=names, columns=names)


def _flags(result: Any, name: str) -> pd.DataFrame:
    """The flags, with one column for each series."""
    table = None
    if not isinstance(result, pd.DataFrame):
        if np.ndim(result) == 1:
            table = pd.Series(result).to_frame("flag")
    elif "flag" in result.columns.get_level_values(-1):
        table = result.loc[:, result.columns.get_level_values(-1) == "flag"]
    if table is None or any(t.kind != "b" for t in table.dtypes) or table.isna().any(axis=None):
        raise InputError(f"{name!r} must be a detector's result, or flags that are True or False")
    return table
