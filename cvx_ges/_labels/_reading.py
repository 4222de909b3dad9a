"""Any kind of table as an array with labels."""

from typing import Any

import numpy as np

from .._checks import real_array
from .._errors import InputError
from ._dates import as_dates
from ._frames import TRUTHS, from_narwhals, from_pandas
from ._order import order_of
from ._partitions import Partitions
from ._table import (
    WITHOUT_INDEX,
    Labelled,
    in_our_words,
    is_mapping,
    library_of,
    may_have_labels,
    not_numeric,
)


def _from_array(data: Any, name: str, masks: bool) -> Labelled:
    values = real_array(data, name)
    if not masks and values.size and values.flat[0] in (0, 1) and np.asarray(data).dtype == bool:
        raise not_numeric(None, name, TRUTHS)
    return Labelled(values)


def _from_xarray(data: Any, name: str, masks: bool) -> Labelled:
    """A Dataset's variables are its columns. Of two dimensions, one of times goes down the rows."""
    if hasattr(data, "data_vars"):
        if len(data.dims) != 1:
            raise InputError(f"{name} is a Dataset of several dimensions; choose one of its arrays")
        for label, own in data.data_vars.items():
            if own.dtype.kind not in "iufO" + "b" * masks:
                raise not_numeric(label, name, TRUTHS if own.dtype == bool else own.dtype)
        data = data.to_array("variable").T
    axes = [data.indexes.get(dimension) for dimension in data.dims]
    if [getattr(axis, "dtype", np.dtype(float)).kind == "M" for axis in axes] == [False, True]:
        data, axes = data.T, axes[::-1]
    return Labelled(_from_array(data.to_numpy(), name, masks).values, *axes[:2])


def _from_scipy(data: Any, name: str, masks: bool) -> Labelled:
    import scipy.sparse as sp

    if data.ndim != 2:
        return _from_array(data.toarray(), name, masks)
    matrix = sp.csr_array(data)
    matrix.data = _from_array(matrix.data, name, masks).values
    return Labelled(matrix)


def _from_dask(data: Any, name: str, masks: bool) -> Labelled:
    if hasattr(data, "index") and hasattr(data._meta, "index"):
        return Partitions(data, name, masks).gathered()
    return as_given(data.compute(), name, masks)


def _from_mapping(data: Any, name: str, masks: bool) -> Labelled:
    import pandas as pd

    values = _from_array(list(data.values()), name, masks).values
    if values.ndim != 1:
        raise InputError(f"{name} is a mapping, so it needs one number for each label")
    return Labelled(values, pd.Index(list(data)))


def _from_rows(data: Any, name: str, masks: bool) -> Labelled:
    """A list of Series, such as the rows of a system of constraints."""
    rows = [as_given(row, name, masks) for row in data]
    names = next((row.rows for row in rows if row.rows is not None), None)
    ordered = [
        row.values[order_of(row.rows, names, f"row {i} of {name}", "an earlier row")]
        for i, row in enumerate(rows)
    ]
    return Labelled(real_array(ordered, name), None, names)


_READERS = {
    "pandas": from_pandas,
    "xarray": _from_xarray,
    "scipy": _from_scipy,
    "dask": _from_dask,
    **dict.fromkeys(WITHOUT_INDEX, from_narwhals),
}


def as_given(data: Any, name: str, masks: bool = True) -> Labelled:
    """Masked and null entries become NaN. An array of floats is not copied.

    The labels stay as they are. With ``masks``, True and False count as 1 and 0.
    """
    if isinstance(data, Labelled):
        # A worker gets its arrays as memmaps.
        is_mapped = isinstance(data.values, np.memmap)
        return data._replace(values=np.asarray(data.values)) if is_mapped else data
    if library := library_of(data):
        reader = _READERS[library]
    elif may_have_labels(data):
        reader = _from_mapping if is_mapping(data) else _from_rows
    else:
        return _from_array(data, name, masks)
    with in_our_words(name):
        return reader(data, name, masks)


def labelled(data: Any, name: str) -> Labelled:
    """A table of observations: text dates become dates, and True and False are refused."""
    table = as_given(data, name, masks=False)
    return table if isinstance(data, Labelled) else table._replace(rows=as_dates(table.rows))


def axes_of(data: Any, name: str) -> tuple[Any, Any]:
    """The labels of the rows and of the columns, or None."""
    return as_given(data, name)[1:] if may_have_labels(data) else (None, None)
