"""Rows of numbers on ascending dates, each date once: as they stand, or from a long table."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from .._checks import Array, Indices
from .._errors import InputError
from .._options_text import option
from ._dates import Dates, dates_of
from ._headings import Field, field_named, words_of
from ._names import Names, day, key, listed, shown
from ._table import Column, Table

_MOST_CELLS = 200_000_000  # of a long table made wide


def _distinct_rows(keys: Indices, values: Array, clash: Callable[[int, int], str]) -> Indices:
    """One row for each key, in the keys' order. A row that is repeated whole counts once."""
    _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    if firsts.size < keys.size:
        original = values[firsts[owners]]
        is_same = (values == original) | (np.isnan(values) & np.isnan(original))
        for row in np.flatnonzero(~is_same.reshape(keys.size, -1).all(axis=1))[:1]:
            raise InputError(clash(firsts[owners[row]], row))
    return firsts


def by_date(table: Table, dates: Dates, columns: Sequence[Column]) -> pd.DataFrame:
    values = np.array([table.numbers(table.only(column)) for column in columns]).T
    frame = pd.DataFrame(values, dates.index, [column.name for column in columns], copy=False)
    if dates.index.is_monotonic_increasing and dates.index.is_unique:
        return frame

    def clash(first: int, second: int) -> str:
        return (
            f"{table.place(first)} and {table.place(second)} have the same date, "
            f"{day(dates.index[first])}, but other numbers; delete one, name what tells them apart "
            f"with {option('asset_column')} or {option('time_column')}, or keep the file's order "
            f"with {option('date_column', False)}"
        )

    return frame.iloc[_distinct_rows(dates.index.asi8, values, clash)]


def widened(
    values: Array, dates: pd.Index, assets: pd.Categorical, place: Callable[[int], str]
) -> pd.DataFrame:
    """A column for each asset, from a value, a date and an asset in each row."""
    rows, index = pd.factorize(dates, sort=True)
    names = list(assets.categories)
    if len(index) * len(names) > _MOST_CELLS:
        raise InputError(f"with a column for each asset it would pass {_MOST_CELLS:,} cells")
    known = np.flatnonzero((assets.codes >= 0) & ~np.isnan(values))

    def clash(first: int, second: int) -> str:
        i = known[first]
        return (
            f"{place(i)} and {place(known[second])} both hold {shown(assets[i])} on "
            f"{day(dates[i])}, with other numbers; delete one, leave the asset out with "
            f"{option('exclude')}, or name the times of day with {option('time_column')}"
        )

    cells = rows[known] * len(names) + assets.codes[known]
    kept = _distinct_rows(cells, values[known], clash)
    wide = np.full(len(index) * len(names), np.nan)
    wide[cells[kept]] = values[known[kept]]
    return pd.DataFrame(wide.reshape(len(index), -1), index.rename(dates.name), names)


def assets_in(table: Table, dates: Dates, column: Column) -> pd.Categorical:
    """Whose each row is. Spellings of one name are one asset, unless they share a date."""
    if not dates.are_known:
        raise InputError(
            f"column {shown(column.name)} names an asset for each row, which needs dates; name "
            f"them with {option('date_column')}, or pass {option('asset_column', False)}"
        )
    if "" in column.labels:
        raise InputError(f"{table.place(column.labels.index(''))} has no {shown(column.name)}")
    codes, names = pd.factorize(np.asarray(column.labels, dtype=object))
    merged, _ = pd.factorize(np.array(list(map(key, names)), dtype=object))
    if merged.max() < codes.max() and _pairs(dates, merged[codes]) == _pairs(dates, codes):
        codes = merged[codes]
        names = names[np.unique(merged, return_index=True)[1]]
    return pd.Categorical.from_codes(codes, names)


def _pairs(dates: Dates, codes: Indices) -> int:
    """How many rows differ in their date or their code."""
    return int(pd.unique(pd.factorize(dates.index)[0] * codes.size + codes).size)


def asset_column(table: Table, dates: Dates) -> Column | None:
    """The column that says whose each row is, if the table is long."""
    stated = table.options.asset_column
    if stated is not None or not dates.are_known:
        return table.column(stated, "asset_column") if stated else None
    repeats = not dates.index.is_unique
    others = [column for column in table.columns if column not in dates.columns]
    headed = [column for column in others if field_named(column.heading) is Field.ID]
    headed = [c for c in headed if not c.holds_numbers or (repeats and c.holds_whole_numbers)]
    # Where dates repeat, a column of words that tells their rows apart is a key by any heading.
    words = [c for c in others if repeats and not (c.holds_numbers or c.holds_dates)]
    counts = {c: _pairs(dates, pd.factorize(np.asarray(c.labels))[0]) for c in headed or words}
    best = [column for column in counts if counts[column] == max(counts.values())]
    if headed:
        preferred = Field.ID.value.split("|")
        ranks = {name: rank for rank, name in enumerate(preferred)}
        return min(best, key=lambda c: ranks.get(" ".join(words_of(c.heading)), len(ranks)))
    if not best or counts[best[0]] < 2 * dates.index.nunique():
        return None
    if len(best) > 1:
        names = listed([column.name for column in best])
        raise InputError(f"any of {names} may name the assets; pass {option('asset_column')}")
    return best[0]


def numbers_of(table: Table, besides: Column | None = None) -> pd.DataFrame:
    """What ``read_table`` returns."""
    options = table.options
    dates = dates_of(table)
    ids = table.column(options.asset_column, "asset_column") if options.asset_column else None
    if options.value_column and options.columns and ids is None:
        raise InputError(f"pass {option('value_column')} or {option('columns')}, but not both")
    if options.value_column:
        columns = [table.column(options.value_column, "value_column")]
    elif options.columns and ids is None:
        columns = list(dict.fromkeys(table.column(word, "columns") for word in options.columns))
    else:
        columns = table.numeric([*dates.columns, ids, besides])
    if not columns:
        raise InputError(f"none of {listed(table.names.all)} holds numbers")
    if ids is None:
        return by_date(table, dates, columns)

    if len(columns) > 1:
        names = listed([column.name for column in columns])
        raise InputError(f"name one of {names} with {option('value_column')}")
    owners = assets_in(table, dates, ids)
    if options.columns:
        assets = Names(owners.categories)
        wanted = dict.fromkeys(assets.require(word, "columns") for word in options.columns)
        owners = owners.set_categories(list(wanted))
    return widened(table.numbers(columns[0]), dates.index, owners, table.place)
