"""Any kind of table as an array with labels, and the matching of one to another by label.

The libraries are imported only for a table of their own kind, so arrays cost no import.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import Indices, real_array
from .._errors import InputError

_MOST_NAMED = 5


class Labelled(NamedTuple):
    """Floats, dense or sparse, and a pandas Index for each axis that has labels."""

    values: Any
    rows: Any = None
    columns: Any = None


def _library(data: Any) -> str:
    return next(
        (
            name
            for kind in type(data).__mro__
            if (name := kind.__module__.partition(".")[0]) in _READERS
        ),
        "",
    )


def is_mapping(data: Any) -> bool:
    """An xarray Dataset is one too, but is read as a table."""
    return isinstance(data, Mapping) and not _library(data)


def check_columns(frame: Any, name: str) -> None:
    """For a pandas or Dask frame."""
    for label, dtype in frame.dtypes.items():
        if dtype.kind not in "biufO" or str(dtype) in ("str", "string", "category"):
            raise _not_numeric(label, name, dtype)


def _not_numeric(label: Any, name: str, dtype: Any) -> InputError:
    return InputError(
        f"the column {label!r} of {name} is not numeric (it holds {dtype}); "
        "drop it, convert it, or make it the index"
    )


def _from_pandas(data: Any, name: str) -> Labelled:
    if not hasattr(data, "index") or data.ndim > 2:
        return Labelled(real_array(data, name))
    frame = data if data.ndim == 2 else data.to_frame()
    check_columns(frame, name)
    for position in np.flatnonzero([dtype.kind == "O" for dtype in frame.dtypes]):
        if any(isinstance(cell, str | bytes) for cell in frame.iloc[:, position]):
            raise _not_numeric(frame.columns[position], name, "text")
    try:
        values = data.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers ({error})") from error
    return Labelled(values, data.index, data.columns if data.ndim == 2 else None)


def _from_narwhals(data: Any, name: str) -> Labelled:
    """These frames have no index, so their one column of dates labels the rows."""
    import narwhals as nw
    import pandas as pd

    table = nw.from_native(data, allow_series=True, pass_through=True)
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    if isinstance(table, nw.Series):
        return Labelled(_from_narwhals(table.to_frame(), name).values[:, 0])
    if not isinstance(table, nw.DataFrame):
        return Labelled(real_array(data, name))
    dated = [label for label, dtype in table.schema.items() if dtype in (nw.Date, nw.Datetime)][:1]
    labels = [label for label in table.columns if label not in dated]
    values = np.empty((len(table), len(labels)), order="F")
    for position, label in enumerate(labels):
        if not (dtype := table.schema[label]).is_numeric():
            raise _not_numeric(label, name, dtype)
        values[:, position] = table[label].cast(nw.Float64).to_numpy()
    rows = None
    if dated:
        rows, zone = (
            pd.DatetimeIndex(table[dated[0]].to_numpy(), name=dated[0]),
            getattr(table.schema[dated[0]], "time_zone", None),
        )
        rows = rows.tz_localize("UTC").tz_convert(zone) if zone and rows.tz is None else rows
    return Labelled(values, rows, pd.Index(labels))


def _from_xarray(data: Any, name: str) -> Labelled:
    """A Dataset's variables are its columns. Of two dimensions, one of times goes down the rows."""
    if hasattr(data, "data_vars"):
        if len(data.dims) != 1:
            raise InputError(f"{name} is a Dataset of several dimensions; choose one of its arrays")
        data = data.to_array("variable").T
    axes = [data.indexes.get(dimension) for dimension in data.dims]
    if [getattr(axis, "dtype", np.dtype(float)).kind == "M" for axis in axes] == [False, True]:
        data, axes = data.T, axes[::-1]
    return Labelled(real_array(data.to_numpy(), name), *(axes if len(axes) <= 2 else ()))


def _from_scipy(data: Any, name: str) -> Labelled:
    import scipy.sparse as sp

    if data.ndim != 2:
        return Labelled(real_array(data.toarray(), name))
    matrix = sp.csr_array(data)
    matrix.data = real_array(matrix.data, name)
    return Labelled(matrix)


def _from_dask(data: Any, name: str) -> Labelled:
    return labelled(data.compute(), name)


_READERS = {
    "pandas": _from_pandas,
    "xarray": _from_xarray,
    "scipy": _from_scipy,
    "dask": _from_dask,
    **dict.fromkeys(("polars", "pyarrow", "narwhals", "modin", "cudf"), _from_narwhals),
}


def labelled(data: Any, name: str) -> Labelled:
    """Masked and null entries become NaN. An array of floats is not copied."""
    if isinstance(data, Labelled):
        return data
    if library := _library(data):
        return _READERS[library](data, name)
    return Labelled(real_array(data, name))


def _some(labels: Any) -> str:
    names = [str(label).removesuffix(" 00:00:00") for label in labels[:_MOST_NAMED]]
    return ", ".join(names) + (
        f" and {len(labels) - len(names)} more" if len(labels) > len(names) else ""
    )


def order_of(own: Any, wanted: Any, name: str, other: str, spare: bool = False) -> Indices | slice:
    """Where each wanted label is among ``own``. With ``spare``, some of those may be left over."""
    if own is None or wanted is None or own.equals(wanted):
        return slice(None)
    mismatch = f"{name} and {other} have different indexes"
    if own.has_duplicates or (wanted.has_duplicates and not spare):
        raise InputError(f"{mismatch}, and a label that repeats cannot be matched")
    try:
        order = own.get_indexer(wanted)
    except (TypeError, ValueError):  # such as dates with a time zone beside dates without
        order = np.full(len(wanted), -1)
    if (order < 0).any():
        raise InputError(f"{mismatch}: {name} lacks {_some(wanted[order < 0])}")
    if len(own) > len(wanted) and not spare:
        raise InputError(f"{mismatch}: {other} lacks {_some(own.delete(order))}")
    return order


def matched(data: Any, name: str, other: str, rows: Any, columns: Any = None) -> Any:
    """``data`` in the order of ``other``'s labels. Without labels of its own, it is left alone."""
    if _library(data) in ("", "scipy") and not isinstance(data, Labelled):
        return data
    values, own_rows, own_columns = labelled(data, name)
    values = values[order_of(own_rows, rows, name, other)] if values.ndim else values
    return values if values.ndim < 2 else values[:, order_of(own_columns, columns, name, other)]


def axes_of(data: Any, name: str) -> tuple[Any, Any]:
    """The labels of the rows and of the columns, or None."""
    return (None, None) if _library(data) in ("", "scipy") else labelled(data, name)[1:]
