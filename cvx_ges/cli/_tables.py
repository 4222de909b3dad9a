"""From a user's files to the series that a command works on. Every assumption becomes a note."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from .._errors import InputError
from ..io import read_table
from ..io._history import History, place, read_history
from ..io._model import shown, tidy
from ..io._read import checked_options, only_sheet
from ..io._sheet import day
from ..io._timing import frequency
from ..io._unpack import blamed_on


def _keywords(reading: dict[str, Any]) -> dict[str, Any]:
    for role in ("date_column", "time_column", "asset_column"):
        if (reading.get(role) or "").lower() == "none":
            reading = {**reading, role: False}
    if reading.get("delimiter") in (r"\t", "tab"):
        reading = {**reading, "delimiter": "\t"}
    return reading


def table(path: str, reading: dict[str, Any], columns: Sequence[str] = ()) -> pd.DataFrame:
    return read_table(path, columns=list(columns) or None, **_keywords(reading))


def labelled(
    path: str, reading: dict[str, Any], known: Collection[str] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """A matrix or a vector, and the notes on it. An axis that has no names gets a RangeIndex.

    The ``known`` names are never taken for made-up ones.
    """
    with blamed_on(path):
        sheet = only_sheet(path, checked_options(**_keywords({**reading, "date_column": False})))
    frame, notes, columns = sheet.numbers, sheet.notes, sheet.table.columns
    names = list(frame) if all(c.named for c in columns if c.name in frame) else []
    others = (c for c in columns if c.name not in frame)
    labels = ((c.name, [tidy(cell) for cell in c.spelt()]) for c in others)
    source, rows = next(
        ((name, own) for name, own in labels if all(own) and len(set(own)) == len(own)), ("", [])
    )
    frame = pd.DataFrame(frame.to_numpy(), _as_labels(rows, known), _as_labels(names, known))
    if not isinstance(frame.index, pd.RangeIndex):
        notes = [note for note in notes if not note.endswith(f"column(s) {shown(source)}.")]
        notes.append(f"Names of the rows: column {shown(source)}.")
    return frame, [f"{path}: {note}" for note in notes]


def _as_labels(names: list[str], known: Collection[str]) -> list[str] | None:
    """None for those that pandas, R and spreadsheets make up: 0, 1, ... or V1, V2, ..."""
    counts = ([f"{p}{k + i}" for i in range(len(names))] for p, k in (("", 0), ("", 1), ("V", 1)))
    return None if names in counts and not any(name in known for name in names) else names


def history(
    paths: Sequence[str],
    flags: dict[str, Any],
    last: int | None = None,
    complete: bool = False,
    any_scale: bool = False,
) -> History:
    """``flags`` are those that choose and read the data."""
    reading = dict(flags)
    kind, columns, exclude, start, end = map(
        reading.pop, ("kind", "columns", "exclude", "start", "end")
    )
    options = checked_options(columns=list(columns) or None, **_keywords(reading))
    return read_history(paths, options, kind, exclude, any_scale).between(
        start, end, last, complete
    )


def assets(
    paths: Sequence[str], flags: dict[str, Any], last: int | None, complete: bool
) -> History:
    """For a portfolio."""
    if (data := history(paths, flags, last, complete)).is_lone:
        raise InputError("these are one asset's quotes; for a portfolio give a file for each asset")
    return data


def complete_returns(data: History, skip: bool, name: str | None = None) -> pd.DataFrame:
    """Of all the assets, or of one. A missing value is an error, unless it is to be skipped."""
    data = data if name is None else replace(data, values=data.values[[name]])
    returns, gaps = data.returns(), data.values.isna()
    rows = gaps.any(axis=1)
    if not rows.any():
        return returns
    if returns.isna().any(axis=1).all():
        raise InputError(
            f"every row has a gap, most of them in {gaps.sum().idxmax()!r}; see --exclude"
        )
    where = place(rows.idxmax())
    if not skip:
        assumed = [
            note.partition(", since")[0]
            for note in data.notes
            if note.endswith("as missing.") or "in percent" in note
        ]
        raise InputError(
            f"{gaps[rows].iloc[0].idxmax()!r} has no value {where}; --skip-gaps leaves such rows "
            f"out, --from earlier ones, and --exclude an asset. {' '.join(assumed)}"
        )
    names = ", ".join(gaps.columns[gaps.any()][:5])
    more = ", and the return after each gap" if data.kind == "prices" else ""
    data.notes.append(
        f"Skipped {rows.sum()} row(s) with gaps (in {names}), the first {where}{more}."
    )
    return returns.dropna()


def stated(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that chose and read the data, for a report. Those left out are not listed."""
    given = {name: value for name, value in flags.items() if value not in (None, ())}
    given = {k: v for k, v in given.items() if v or k not in ("skip_lines", "skip_gaps")}
    spelt = {k: ", ".join(v) if isinstance(v, tuple) else v for k, v in given.items()}
    return {"options": spelt} if spelt else {}


def period(index: Any) -> dict[str, Any]:
    """The facts of a dated series."""
    if not isinstance(index, pd.DatetimeIndex):
        return {}
    return {"from": day(index[0]), "to": day(index[-1]), "frequency": frequency(index)}
