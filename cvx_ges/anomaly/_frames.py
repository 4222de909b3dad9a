"""What all detectors share: reading the series, the rule for gaps, and the frame they return."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import Array, as_dense
from .._errors import GESWarning, InputError
from .._labels import Labelled, as_given, panel_names, some, times_of

Missing = Literal["raise", "skip"]

FIELDS = ["value", "threshold", "score", "flag"]
MOST_NOTES = 10
_PANEL_SHARE = 0.5  # of rows that share a date, from which they are no stray repeats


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
    parts = _parts(table.rows)
    columns: list[Any] = []
    remarks = [f"The index stacks {len(parts)} series; each was scored by itself."] * (
        len(parts) > 1
    )
    skipped = 0
    for label, values in zip(table.columns, table.values.T, strict=True):
        values = values.copy()
        threshold, score = np.full(values.size, np.nan), np.full(values.size, np.nan)
        flag = np.zeros(values.size, dtype=bool)
        for key, rows in parts:
            path = [label] * many + key
            name = " ".join(["series", *map(repr, path)])
            own, said = values[rows], []
            finite = np.isfinite(own)
            if gaps := own.size - int(np.count_nonzero(finite)):
                first = int(finite.argmin())
                place = _place(table.rows[rows][first])
                if not skip:
                    raise gap_error(name, own[first], place)
                said.append(f"Skipped {gaps} missing or infinite value(s), the first at {place}.")
                skipped += gaps
                own, rows = own[finite], np.arange(values.size)[rows][finite]
            if own.size > lookback:
                verdicts = judge(own)
                rows = slice(lookback, None) if isinstance(rows, slice) else rows[lookback:]
                threshold[rows], score[rows] = verdicts.threshold, verdicts.score
                flag[rows] = verdicts.flag
                said += verdicts.notes
            else:
                short = f"{name} has {own.size} value(s), too few for lookback={lookback}"
                warnings.warn(f"Nothing was scored: {short}.", GESWarning, stacklevel=3)
                remarks.append(f"Nothing was scored: {short}.")
            remarks += [": ".join([*map(str, path), note]) for note in said]
        columns += [values, threshold, score, flag]

    frame = pd.DataFrame(dict(enumerate(columns)), index=table.rows, copy=False)
    if many:
        # The frame is built again to join its blocks, or later inserts warn of fragmentation.
        frame = frame.copy()
    frame.columns = _field_columns(table.columns) if many else pd.Index(FIELDS)
    if len(remarks) > MOST_NOTES:
        remarks[MOST_NOTES:] = [f"{len(remarks) - MOST_NOTES} more such note(s) are left out."]
    frame.attrs.update(method=method, band=band, skipped=skipped, notes=[*notes, *remarks])
    return frame


def _as_table(series: Any) -> tuple[Labelled, bool]:
    """With a column for each series and labels on both axes, and whether it came as a table."""
    values, rows, names = as_given(series, "series")
    if values.ndim not in (1, 2):
        raise InputError(f"series must have one or two dimensions, got shape {values.shape}")
    if 0 in values.shape:
        raise InputError("series is empty")
    table = as_dense(values).reshape(values.shape[0], -1)
    rows = pd.RangeIndex(len(table)) if rows is None else rows
    names = pd.RangeIndex(table.shape[1]) if names is None else names
    if names.has_duplicates:
        raise InputError(f"two series are named {names[names.duplicated()][0]!r}")
    return Labelled(table, rows, names), values.ndim == 2


def _parts(index: pd.Index) -> list[tuple[list[Any], Any]]:
    """The name and the rows of each series of a panel, or else all rows. Each goes oldest first."""
    parts: list[tuple[list[Any], Any]] = [([], slice(None))]
    if (names := panel_names(index)) is not None:
        codes, labels = names.factorize(use_na_sentinel=False)
        rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        parts = [([label], own) for label, own in zip(labels.tolist(), rows, strict=True)]
    if (times := times_of(index, "series must go oldest first")) is None:
        return parts
    for _, rows in parts:
        if not (own := times[rows]).is_monotonic_increasing:
            raise InputError(
                "the dates of series do not ascend, so a window would hold later values; "
                "sort it by date, and not as text"
            )
        if own.has_duplicates:
            _repeats(own)
    return parts


def _repeats(times: pd.Index) -> None:
    said = (
        f"the index of series repeats dates ({some(times[times.duplicated()].unique())}). If it "
        "stacks several series, pivot it or add their names to the index; if not, drop the index"
    )
    if times.duplicated(keep=False).mean() >= _PANEL_SHARE:
        raise InputError(said)
    warnings.warn(said, GESWarning, stacklevel=5)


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
