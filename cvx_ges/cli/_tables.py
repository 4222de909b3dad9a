"""From a user's file to the series that a command works on. Every assumption becomes a note."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._errors import InputError
from ..io import read_table


def read(path: str, reading: dict[str, Any], columns: Sequence[str] = ()) -> pd.DataFrame:
    if str(reading.get("date_column")).lower() == "none" and reading.get("date_column"):
        reading = {**reading, "date_column": False}
    if reading.get("delimiter") in (r"\t", "tab"):
        reading = {**reading, "delimiter": "\t"}
    return read_table(path, columns=list(columns) or None, **reading)


def place(label: Any) -> str:
    if isinstance(label, pd.Timestamp):
        return "on " + str(label).removesuffix(" 00:00:00")
    return f"in row {label + 1} of the data"


def settle_kind(table: pd.DataFrame, kind: str | None, notes: list[str]) -> str:
    if kind is not None:
        return kind
    # A zero among large numbers is a broken price, and is refused as one.
    positive = (table.min() > 0) | ((table.min() == 0) & (table.median() > 1))
    # A riskless rate is always positive too, but next to returns it is as small as they are.
    mixed = positive & (table.median() > 10 * table.loc[:, ~positive].abs().max().max())
    if mixed.any():
        raise InputError(
            f"{mixed.idxmax()!r} looks like prices but {positive.idxmin()!r} has values of zero "
            "or less; say which they are with --kind, or choose with --column"
        )
    kind, why = ("prices", "all") if positive.all() else ("returns", "not all")
    notes.append(f"Assumed that these are {kind}, since {why} are positive; --kind says otherwise.")
    return kind


def without_gaps(table: pd.DataFrame, skip: bool, notes: list[str]) -> pd.DataFrame:
    gaps = table.isna()
    rows = gaps.any(axis=1)
    if not rows.any():
        return table
    if rows.all():
        raise InputError(
            f"every row has a gap, most of them in {gaps.sum().idxmax()!r}; use --column"
        )
    where = place(rows.idxmax())
    if not skip:
        name = gaps[rows].iloc[0].idxmax()
        raise InputError(f"{name!r} has no value {where}; --skip-gaps leaves such rows out")
    names = ", ".join(table.columns[gaps.any()][:5])
    notes.append(f"Skipped {rows.sum()} row(s) with gaps (in {names}), the first {where}.")
    return table[~rows]


def as_returns(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Prices become simple returns; one across a skipped gap spans that gap."""
    if kind != "prices":
        return table
    bad = table <= 0
    if bad.any(axis=None):
        name = bad.any().idxmax()
        raise InputError(
            f"{name!r} is not positive {place(bad[name].idxmax())}, so it cannot be a price; "
            "see --kind and --missing-value"
        )
    if len(table) < 2:
        raise InputError("returns need at least two prices")
    return table.pct_change().iloc[1:]


def describe(kind: str) -> str:
    return "prices, taken as simple returns" if kind == "prices" else f"{kind}, as they are"
