"""What all detectors share: reading the series, the rule for gaps, and the frame they return."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import Array, as_dense, real_array
from .._errors import GESWarning, InputError
from .._labels import labelled

Missing = Literal["raise", "skip"]

FIELDS = ["value", "threshold", "score", "flag"]
MOST_NOTES = 10


@dataclass
class Verdicts:
    """A method's output for the values that follow the warm-up."""

    threshold: Array
    score: Array
    flag: NDArray[np.bool_]
    notes: list[str] = field(default_factory=list)


def skips_gaps(missing: Missing) -> bool:
    if missing not in ("raise", "skip"):
        raise InputError(f'missing must be "raise" or "skip", got {missing!r}')
    return missing == "skip"


def gap_error(name: str, value: float, place: str) -> InputError:
    kind = "a NaN" if np.isnan(value) else "an infinity"
    return InputError(f'{name} has {kind} at {place}; pass missing="skip" to leave such values out')


def ratio(distance: Array, limit: Array) -> Array:
    """``distance / limit``, where no distance scores 0 even against a limit of 0."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.divide(distance, limit, out=np.zeros(distance.shape), where=distance != 0)


def judge_each(
    series: Any,
    lookback: int,
    missing: Missing,
    judge: Callable[[Array], Verdicts],
    *,
    method: str,
    band: Literal["symmetric", "sided", "none"],
    notes: Sequence[str] = (),
) -> pd.DataFrame:
    """Run ``judge`` on the finite values of each series, and lay out what it returns."""
    skip = skips_gaps(missing)
    table, many = _as_table(series)
    columns: list[Any] = []
    remarks: list[str] = []
    skipped = 0
    for label, column in table.items():
        name = f"series {label!r}" if many else "series"
        values = _numbers(column, name)
        finite = np.isfinite(values)
        gaps = values.size - int(np.count_nonzero(finite))
        said = []
        if gaps:
            first = int(finite.argmin())
            place = _place(table.index[first])
            if not skip:
                raise gap_error(name, values[first], place)
            said.append(f"Skipped {gaps} missing or infinite value(s), the first at {place}.")
            skipped += gaps

        threshold, score = np.full(values.size, np.nan), np.full(values.size, np.nan)
        flag = np.zeros(values.size, dtype=bool)
        if values.size - gaps > lookback:
            verdicts = judge(values[finite] if gaps else values)
            rows = np.flatnonzero(finite)[lookback:] if gaps else slice(lookback, None)
            threshold[rows], score[rows] = verdicts.threshold, verdicts.score
            flag[rows] = verdicts.flag
            said += verdicts.notes
        else:
            short = f"{name} has {values.size - gaps} value(s), too few for lookback={lookback}"
            warnings.warn(f"Nothing was scored: {short}.", GESWarning, stacklevel=3)
            remarks.append(f"Nothing was scored: {short}.")
        columns += [values.copy(), threshold, score, flag]
        remarks += [f"{label}: {note}" if many else note for note in said]

    frame = pd.DataFrame(dict(enumerate(columns)), index=table.index, copy=False)
    if many:
        # The frame is built again to join its blocks, or later inserts warn of fragmentation.
        frame = frame.copy()
    frame.columns = _field_columns(table.columns) if many else pd.Index(FIELDS)
    if len(remarks) > MOST_NOTES:
        remarks[MOST_NOTES:] = [f"{len(remarks) - MOST_NOTES} more such note(s) are left out."]
    frame.attrs.update(method=method, band=band, skipped=skipped, notes=[*notes, *remarks])
    return frame


def _as_table(series: Any) -> tuple[pd.DataFrame, bool]:
    """The input as a frame, and whether it came as a table of series."""
    if not isinstance(series, pd.Series | pd.DataFrame):
        array, index, names = labelled(series, "series")
        if array.ndim not in (1, 2):
            raise InputError(f"series must have one or two dimensions, got shape {array.shape}")
        array = as_dense(array)
        series = pd.Series(array, index) if array.ndim == 1 else pd.DataFrame(array, index, names)
    many = isinstance(series, pd.DataFrame)
    table = series if many else series.to_frame()
    if table.empty:
        raise InputError("series is empty")
    if table.columns.has_duplicates:
        raise InputError(f"two series are named {table.columns[table.columns.duplicated()][0]!r}")
    dated = table.index.inferred_type in ("datetime64", "datetime", "date", "period")
    if dated and not table.index.is_monotonic_increasing:
        raise InputError(
            "the dates of series do not ascend, so a window would hold later values; "
            "sort it with sort_index() and drop any rows without a date"
        )
    return table, many


def _numbers(column: pd.Series, name: str) -> Array:
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype != object:
        raise InputError(f"{name} must hold real numbers (got {column.dtype})")
    return real_array(column.to_numpy(na_value=np.nan), name)


def _place(label: Any) -> str:
    if isinstance(label, pd.Timestamp):
        return str(label).removesuffix(" 00:00:00")
    return f"index {label}"


def _field_columns(names: pd.Index) -> pd.MultiIndex:
    repeated = names.repeat(len(FIELDS))
    levels = [repeated.get_level_values(i) for i in range(names.nlevels)]
    # Codes in order of appearance count as sorted, which keeps pandas' look-ups quick and quiet.
    coded = [pd.factorize(level) for level in (*levels, pd.Index(FIELDS * len(names)))]
    return pd.MultiIndex(
        codes=[codes for codes, _ in coded],
        levels=[labels for _, labels in coded],
        names=[*names.names, None],
    )
