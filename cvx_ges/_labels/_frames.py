"""Data frames and their series: which columns are numbers, and which label the rows."""

import re
from typing import Any

import numpy as np

from .._checks import real_array
from .._errors import InputError
from ._dates import readings
from ._table import Labelled, library_of, not_numeric

_STORED = re.compile(r"__index_level_\d+__|__null_dask_index__")  # an index that had no name
TRUTHS = "True and False"


def is_stored_index(label: Any) -> bool:
    return isinstance(label, str) and _STORED.fullmatch(label) is not None


def _check_column(frame: Any, position: int, dtype: Any, name: str, masks: bool) -> None:
    label = frame.columns[position] if frame.ndim == 2 else None
    if dtype.kind not in "bO" or str(dtype) in ("str", "string", "category"):
        raise not_numeric(label, name, dtype)
    kinds: set[type] = {bool}
    if dtype.kind == "O":
        kinds = set(map(type, frame.iloc[:, position] if frame.ndim == 2 else frame))
    if any(issubclass(kind, str | bytes) for kind in kinds):
        raise not_numeric(label, name, "text")
    if not masks and kinds & {bool, np.bool_}:
        raise not_numeric(label, name, TRUTHS)


def from_pandas(data: Any, name: str, masks: bool) -> Labelled:
    import pandas as pd

    if not isinstance(data, pd.Series | pd.DataFrame):
        return Labelled(real_array(data, name))
    if data.ndim == 2 and (stored := list(filter(is_stored_index, data.columns.tolist()))):
        is_bare = isinstance(data.index, pd.RangeIndex)
        data = data.set_index(stored) if is_bare else data.drop(columns=stored)
    for position, dtype in enumerate(data.dtypes if data.ndim == 2 else [data.dtype]):
        if dtype.kind not in "iuf":
            _check_column(data, position, dtype, name, masks)
    try:
        values = np.asarray(data.to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError):  # such as pandas.NA among objects
        values = real_array(np.where(data.isna(), np.nan, data.to_numpy(dtype=object)), name)
    return Labelled(values, data.index, data.columns if data.ndim == 2 else None)


def _from_arrow(data: Any) -> tuple[Any, list[str] | None, list[Any]]:
    """What narwhals can read, the names of its columns, and the index that pandas stored."""
    import pyarrow as pa

    if isinstance(data, pa.Array):
        data = pa.chunked_array([data])
    if isinstance(data, pa.RecordBatch):
        data = pa.Table.from_batches([data])
    if isinstance(data, pa.RecordBatchReader):
        data = data.read_all()
    if not isinstance(data, pa.Table):
        return data, None, []
    index = (data.schema.pandas_metadata or {}).get("index_columns", [])
    # Arrow lets a name repeat, and narwhals does not.
    return data.rename_columns(list(map(str, range(data.num_columns)))), data.column_names, index


def _as_index(column: Any, label: Any) -> Any:
    import narwhals as nw
    import pandas as pd

    label = None if is_stored_index(label) else label
    if column.dtype == nw.Unknown:  # such as pandas' periods
        return pd.Index(column.to_native().to_pandas(), name=label)
    if column.dtype not in (nw.Date, nw.Datetime):
        return pd.Index(column.to_list(), name=label)
    rows = pd.DatetimeIndex(column.to_numpy(), name=label)
    zone = getattr(column.dtype, "time_zone", None)
    return rows.tz_localize("UTC").tz_convert(zone) if zone and rows.tz is None else rows


def _are_names(labels: Any) -> bool:
    """Unlike numbers that were left as text, which must not vanish into the index."""
    import pandas as pd

    if not labels.is_unique or labels.hasnans or not len(labels):
        return False
    is_number = pd.to_numeric(labels.str.replace(",", "."), errors="coerce").notna()
    return bool(labels.str.contains("[A-Za-z]").all() and not is_number.any())


def _row_labels(columns: list[Any], labels: list[Any], stored: list[Any]) -> tuple[Any, set[int]]:
    """The index of a frame that has none, and the columns that this uses up."""
    import narwhals as nw
    import pandas as pd

    kept = [j for j, label in enumerate(labels) if label in stored or is_stored_index(label)]
    levels = {j: _as_index(columns[j], labels[j]) for j in kept}
    if all(readings(level) is None for level in levels.values()):
        for j, column in enumerate(columns):
            is_text = column.dtype in (nw.String, nw.Categorical, nw.Enum)
            if j in kept or not (is_text or column.dtype in (nw.Date, nw.Datetime)):
                continue
            level = _as_index(column, labels[j])
            if readings(level) is not None or (j == 0 and is_text and _are_names(level)):
                # Beside these, an index that had no name only numbers the rows.
                levels = {i: own for i, own in levels.items() if own.name is not None} | {j: level}
                break
    found, used = list(levels.values()), {*kept, *levels}
    if found:
        return pd.MultiIndex.from_arrays(found) if found[1:] else found[0], used
    for span in (part for part in stored if isinstance(part, dict)):
        rows = pd.RangeIndex(span["start"], span["stop"], span["step"])
        if columns and len(rows) == len(columns[0]) and (rows.start, rows.step) != (0, 1):
            return rows, used
    return None, used


def _floats(column: Any, label: Any, name: str, masks: bool) -> Any:
    import narwhals as nw

    if not (column.dtype.is_numeric() or (masks and column.dtype == nw.Boolean)):
        raise not_numeric(label, name, TRUTHS if column.dtype == nw.Boolean else column.dtype)
    return column.cast(nw.Float64).to_numpy()


def from_narwhals(data: Any, name: str, masks: bool) -> Labelled:
    import narwhals as nw
    import pandas as pd

    data, labels, stored = _from_arrow(data) if library_of(data) == "pyarrow" else (data, None, [])
    table = nw.from_native(data, allow_series=True, pass_through=True)
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    if not isinstance(table, nw.DataFrame | nw.Series):
        return Labelled(real_array(data, name))
    if table.implementation.is_pandas_like():  # it has an index after all
        return from_pandas(table.to_pandas(), name, masks)
    if isinstance(table, nw.Series):
        return Labelled(_floats(table, None, name, masks))
    columns, labels = list(table.iter_columns()), labels or table.columns
    rows, used = _row_labels(columns, labels, stored)
    if used and len(used) == len(columns):
        raise InputError(f"{name} has no column of numbers, only labels for its rows")
    rest = [j for j in range(len(columns)) if j not in used]
    values = np.empty((len(table), len(rest)), order="F")
    for position, j in enumerate(rest):
        values[:, position] = _floats(columns[j], labels[j], name, masks)
    return Labelled(values, rows, pd.Index([labels[j] for j in rest]))
