"""Numbers by name: weights, holdings, costs, loadings, points and the rows of a system.

The names are in the row or the column that matches those which the caller knows.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._options_text import option
from ._cells import Cells
from ._headings import Field, field_named, is_summary, scale_named, words_of
from ._names import Names, listed, shown
from ._options import Options
from ._sources import blamed_on, only_table
from ._table import Column, Table

_ROUNDED_TOTAL = 0.01  # of the sum of the sizes, by which a row of totals may miss their sum
_FRACTIONS = "weights?|allocations?|target|fraction|gewicht|poids|peso"
_COUNTS = "shares|quantity|qty|units|positions?|holdings?|contracts|stuck|anzahl"
_MONEY = r"amount|notional|exposure|usd|eur|gbp|dollars?|price|nav|mv|value"
_MULTIPLES = "lots?|thousands?|millions?|k|000s?"
_SALES = ("sell", "sold", "short", "s")
_PURCHASES = ("buy", "bought", "long", "b")


@dataclass(frozen=True)
class Quantity:
    """What a flag's numbers are: the headings that mean it, and those that mean something else."""

    unit: str
    name: str  # the heading to suggest
    headings: Sequence[str]  # patterns, the best first
    foreign: str
    is_fraction: bool = True  # then it may be in percent or in basis points
    adds_up: bool = False  # whether several rows of one name are lots


WEIGHTS = Quantity("fractions", "weight", [_FRACTIONS], f"shares|quantity|qty|units|{_MONEY}")
SHARES = Quantity(
    "numbers of shares",
    "shares",
    [_COUNTS],
    f"{_FRACTIONS}|{_MONEY}|{_MULTIPLES}",
    False,
    True,
)
LOTS = Quantity("numbers of shares", "lot", ["lots?"], f"{_FRACTIONS}|{_MONEY}", False)
MARKET_VALUES = Quantity("1, or 0 for a future", "value", ["values?"], "weights?")
COSTS = Quantity("fractions of a trade", "cost", ["costs?|fees?|commission"], f"{_MONEY}|per share")
BUY_COSTS = replace(COSTS, headings=["buy", *COSTS.headings])
SELL_COSTS = replace(COSTS, headings=["sell", *COSTS.headings])


def _says(heading: str, pattern: str) -> bool:
    parts = re.split(r"[(\[]", re.sub("[$€£¥]", " amount ", heading))
    words = " ".join(word for part in parts for word in words_of(part))
    return re.search(rf"\b({pattern})\b", words) is not None


def _table(path: Any, known: Sequence[str], options: Options) -> Table:
    return only_table(path, replace(options, known_names=known))


def _name_column(table: Table, known: Names) -> Column | None:
    """The column with the most known names, unless the header has more."""

    def rank(column: Column) -> tuple[int, bool, bool]:
        matches = len(set(map(known.get, column.labels)) - {None})
        return matches, field_named(column.heading) is Field.ID, not table.is_row_index(column)

    has_ids = any(name.isdigit() for name in known.all)
    columns = [c for c in table.columns if c.stored is None or (has_ids and c.holds_whole_numbers)]
    best = max(columns, key=rank, default=None)
    in_header = sum(known.get(column.heading) is not None for column in table.columns)
    return best if best is not None and rank(best)[0] > in_header else None


def _row_labels(table: Table) -> list[str] | None:
    """The first column of distinct words, if any."""
    for column in table.columns:
        labels = [] if column.holds_numbers else column.labels
        if labels and all(labels) and len(set(labels)) == len(labels):
            return labels
    return None


def _as_labels(names: list[str] | None) -> list[str] | None:
    """None for those that pandas, R and spreadsheets make up: 0, 1, ... or V1, V2, ..."""
    size = len(names or ())
    made_up = [[f"{p}{k + i}" for i in range(size)] for p, k in (("", 0), ("", 1), ("V", 1))]
    return None if names is None or names in made_up or not all(names) else names


def _frame(table: Table, columns: list[Column], rows: Any, headings: Any) -> pd.DataFrame:
    if not columns:
        raise InputError(f"none of {listed(table.names.all)} holds numbers")
    values = np.array([table.numbers(table.only(column)) for column in columns]).T
    return pd.DataFrame(values, rows, headings)


def _refuse_gaps(frame: pd.DataFrame) -> pd.DataFrame:
    for i, j in np.argwhere(frame.isna().to_numpy())[:1]:
        row, column = (
            f"number {axis[k] + 1}" if isinstance(axis, pd.RangeIndex) else shown(axis[k])
            for axis, k in ((frame.index, i), (frame.columns, j))
        )
        raise InputError(f"it has no value in row {row}, column {column}; write 0 if that is meant")
    return frame


def _matched(frame: pd.DataFrame, known: Names) -> pd.DataFrame:
    """With the rows under their known names. A last row that is the total of the others goes."""
    names = list(map(known.get, frame.index))
    if names[-1] is None and is_summary(frame.index[-1]):
        rest = frame.iloc[:-1]
        if ((rest.sum() - frame.iloc[-1]).abs() <= _ROUNDED_TOTAL * rest.abs().sum()).any():
            return _matched(rest, known)
    if None in names:
        unknown = shown(frame.index[names.index(None)])
        raise InputError(f"it names {unknown}, which is not one of {listed(known.all, 30)}")
    return frame.set_axis(names)


def _by_name(table: Table, known: Names) -> tuple[pd.DataFrame, list[Column] | None]:
    """A row for each name; and the table's columns, if the names run down its side."""
    names = _name_column(table, known)
    numeric = table.numeric([names])
    if names is not None:
        numeric = numeric or [c for c in table.columns if c is not names][:1]
        headings = [column.heading for column in numeric]
        return _frame(table, numeric, names.labels, headings if all(headings) else None), numeric
    headed = [column for column in table.columns if known.get(column.heading) is not None]
    if not headed:
        raise InputError(f"it names none of {listed(known.all, 30)}, in its header or in a column")
    numeric = [column for column in table.columns if column in headed or column in numeric]
    return _frame(table, numeric, _row_labels(table), [c.name for c in numeric]).T, None


def _refuse_repeats(names: pd.Index) -> None:
    if names.has_duplicates:
        raise InputError(f"it names {shown(names[names.duplicated()][0])} more than once")


def table_by_name(path: Any, names: Sequence[str], options: Options) -> pd.DataFrame:
    """A row for each of the ``names`` that the file has, down its side or across its top."""
    table = _table(path, names, options)
    with blamed_on(path):
        known = Names(names)
        frame = _matched(_by_name(table, known)[0], known)
        _refuse_repeats(frame.index)
        return _refuse_gaps(frame)


def _signs(table: Table) -> Any:
    """A list of trades or of positions may give the side in words."""
    for column in table.columns:
        if not column.holds_numbers and _says(column.heading, "action|side|direction"):
            sides = [label.casefold() for label in column.labels]
            for row, side in enumerate(sides):
                if side not in (*_SALES, *_PURCHASES, ""):
                    raise InputError(f"{table.cell(column, row)} is neither buy nor sell")
            return np.where(np.isin(sides, _SALES), -1.0, 1.0)
    return np.ones(len(table.lines))


def _from_file(path: Any, known: Names, quantity: Quantity, options: Options) -> pd.Series:
    """The column that holds the quantity, in our unit and under the known names."""
    table = _table(path, known.all, options)
    with blamed_on(path):
        frame, columns = _by_name(table, known)
        headings = [label if isinstance(label, str) else "" for label in frame]
        is_foreign = [_says(heading, quantity.foreign) for heading in headings]
        by_pattern = (
            [j for j, heading in enumerate(headings) if _says(heading, own) and not is_foreign[j]]
            for own in quantity.headings
        )
        found = next(filter(None, by_pattern), list(range(len(headings))))
        wanted = repr(quantity.name)
        if len(found) != 1:
            raise InputError(f"it has several columns of numbers; call the right one {wanted}")

        j = found[0]
        units = {column.unit for column in (table.columns if columns is None else [columns[j]])}
        levels = () if columns is None else columns[j].levels
        scale = 1.0 if "%" in units else scale_named(" ".join([headings[j], *levels]))
        is_scaled = scale != 1 or "%" in units
        if is_foreign[j] or units - {"", "%"} or (is_scaled and not quantity.is_fraction):
            raise InputError(
                f"{shown(headings[j])} is in another unit than {quantity.unit}; convert it, and "
                f"call it {wanted}"
            )
        values = frame.iloc[:, [j]] / scale
        if columns is not None:
            values = values.where(_signs(table)[:, None] > 0, -values.abs())
        numbers = _refuse_gaps(_matched(values, known)).iloc[:, 0].rename(None)
        if quantity.adds_up:
            return numbers.groupby(level=0, sort=False).sum()
        _refuse_repeats(numbers.index)
        return numbers


def _typed(text: str, quantity: Quantity) -> float | None:
    try:
        values, unit = Cells([text]).numbers(".", str)
    except InputError:
        return None
    is_right = unit == "" or (unit == "%" and quantity.is_fraction)
    return float(values[0]) if is_right and np.isfinite(values[0]) else None


def numbers_by_name(
    text: str, names: Sequence[str], quantity: Quantity, keyword: str, options: Options
) -> pd.Series:
    """From a file, or from ``A=0.6,B=40%``. ``keyword`` is the option that has given the text."""
    known = Names(names)
    if "=" not in text or os.path.exists(text):
        return _from_file(text, known, quantity, options)
    pairs = [part.rpartition("=") for part in text.split(",")]
    values = [_typed(number, quantity) for *_, number in pairs]
    if None in values:
        part = "".join(pairs[values.index(None)])
        raise InputError(f"{option(keyword)} must end in = and a number; got {shown(part)}")
    numbers = pd.Series(values, [known.require(name, keyword) for name, *_ in pairs])
    with blamed_on(option(keyword)):
        _refuse_repeats(numbers.index)
    return numbers


def one_or_by_name(
    text: str, names: Sequence[str], quantity: Quantity, keyword: str, options: Options
) -> float | pd.Series:
    """The same, or one number for all."""
    number = _typed(text, quantity)
    return numbers_by_name(text, names, quantity, keyword, options) if number is None else number


def read_matrix(path: Any, options: Options) -> pd.DataFrame:
    """An axis that has no names gets a RangeIndex."""
    table = _table(path, (), options)
    with blamed_on(path):
        return _refuse_gaps(_as_it_stands(table))


def _as_it_stands(table: Table) -> pd.DataFrame:
    columns = table.numeric()
    headings = _as_labels([column.heading for column in columns])
    return _frame(table, columns, _as_labels(_row_labels(table)), headings)


def read_points(path: Any, names: Sequence[str], options: Options) -> tuple[pd.DataFrame, bool]:
    """A row for each point; and whether the file has a column for each instead.

    Its entries go by the ``names`` if it has any of them. Else it stands as the file has it.
    """
    table = _table(path, names, options)
    with blamed_on(path):
        known = Names(names)
        is_turned = _name_column(table, known) is not None
        if is_turned or any(known.get(column.heading) for column in table.columns):
            frame = _matched(_by_name(table, known)[0], known)
            _refuse_repeats(frame.index)
        else:
            frame = _as_it_stands(table)
            fits_turned = len(frame) == len(names) != frame.shape[1]
            is_turned = fits_turned or frame.shape[1] == 1 or "projection" in frame
            frame = frame if is_turned else frame.T
        if {"point", "projection", "residual"} <= set(frame):  # as `project` writes one point
            frame = frame[["projection"]]
        return _refuse_gaps(frame).T, is_turned


def read_vector(path: Any, names: Sequence[Any], options: Options) -> Any:
    """One row or one column: a Series if its entries have names, and else an array."""
    table = read_points(path, [name for name in names if isinstance(name, str)], options)[0]
    if len(table) != 1:
        raise InputError(f"{path} must hold one row or one column, but has shape {table.shape}")
    vector = table.iloc[0]
    return vector.to_numpy() if isinstance(vector.index, pd.RangeIndex) else vector
