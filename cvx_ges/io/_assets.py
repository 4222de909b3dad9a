"""From a table in any layout to a column for each asset.

| layout | known by |
| --- | --- |
| long | a column that names each row's asset |
| one asset's quotes | headings such as Open, High, Low and Close |
| fields by asset | headings in two parts, such as "AAPL Close", or in two rows |
| wide | none of those: each column of numbers is an asset |
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from .._errors import InputError
from .._options_text import either, option
from ._dates import Dates, dates_of
from ._headings import PRICES, VALUES, Field, field_named, is_like_a_ticker, is_summary
from ._names import Names, listed, shown
from ._quotes import check_close, chosen_field
from ._rows import asset_column, assets_in, by_date, widened
from ._table import Column, Table

_NEVER_ASSETS = (Field.VOLUME, Field.CALENDAR, Field.TIME)
ROUNDED_SUM = 0.01  # by which probabilities that were rounded may miss 1
_BAR_COLUMNS = range(4, 12)  # vendors' files without a header have so many, beside the date

Fields = dict[str, dict[str, Column]]  # for each field, its column for each asset


@dataclass
class Request:
    """What the caller has stated. ``wanted`` names assets, the table's own columns, or a field."""

    wanted: Sequence[str] = ()
    exclude: Sequence[str] = ()
    kind: str | None = None
    as_traded: bool = False
    found: set[str] = field(default_factory=set)  # those of the names that some file has
    offered: dict[str, None] = field(default_factory=dict)  # all that the files have
    left_out: set[str] = field(default_factory=set)

    def among(self, names: Sequence[str], words: Sequence[str]) -> list[str]:
        self.offered.update(dict.fromkeys(names))
        known = Names(names)
        matches = {word: name for word in words if (name := known.get(word)) is not None}
        self.found.update(matches)
        return list(dict.fromkeys(matches.values()))

    def require_all_found(self) -> None:
        for keyword, words in (("columns", self.wanted), ("exclude", self.exclude)):
            unknown = [word for word in words if word not in self.found]
            if unknown:
                raise InputError(
                    f"{option(keyword)} names {listed(unknown)}, no column or asset of "
                    f"{listed(list(self.offered), 30)}"
                )

    def kept(self, assets: Sequence[str]) -> list[str]:
        excluded = set(self.among(assets, self.exclude))
        chosen = self.among(assets, self.wanted) if self.wanted else assets
        kept = [name for name in chosen if name not in excluded]
        self.left_out.update(set(assets) - set(kept))
        return kept


@dataclass
class Assets:
    values: pd.DataFrame
    columns: dict[str, Column]  # the one behind each asset
    field: Field | None = None  # what those are known as
    is_lone: bool = False  # whether the table holds one asset's quotes and nothing else
    probabilities: pd.Series | None = None
    kind: str | None = None  # if it is stated


def _of_fields(
    table: Table,
    request: Request,
    headings: Sequence[str],
    assets: Sequence[str],
    read: Callable[[str, list[str]], pd.DataFrame],
) -> tuple[pd.DataFrame, str]:
    """The field that stands for the assets. ``read`` gives any field of some of them."""
    stated = request.among(headings, request.wanted)
    fields = Names(headings)
    request = replace(request, wanted=[word for word in request.wanted if not fields.get(word)])
    if table.options.value_column:
        stated = [fields.require(table.options.value_column, "value_column")]
    others = [name for name in headings if field_named(name) not in (*_NEVER_ASSETS, Field.ID)]
    known = None if stated else chosen_field(headings, request.kind, request.as_traded)
    choice = stated or ([known] if known else others or list(headings))
    if len(choice) != 1:
        names = listed(choice, 30)
        raise InputError(
            f"any of {names} may be the price or the return; pass {option('value_column')}"
        )

    heading = choice[0]
    kept = request.kept(assets)
    if not kept:
        return pd.DataFrame(), heading
    quotes = cache(lambda own: read(own, kept))
    is_a_close = field_named(heading) in (Field.CLOSE, Field.LAST)
    if is_a_close and not (stated or request.as_traded or request.kind == "levels"):
        check_close(heading, headings, quotes)
    if len(headings) > 1 and not stated:
        table.notes.append(f"Took {shown(heading)}; {option('value_column')} names another column.")
    return quotes(heading), heading


def _from_long(
    table: Table, dates: Dates, key: Column, numeric: list[Column], request: Request
) -> Assets:
    owners = assets_in(table, dates, key)

    def read(heading: str, kept: list[str]) -> pd.DataFrame:
        values = table.numbers(table.column(heading, "value_column"))
        return widened(values, dates.index, owners.set_categories(kept), table.place)

    headings = [column.name for column in numeric]
    values, heading = _of_fields(table, request, headings, list(owners.categories), read)
    columns = dict.fromkeys(values, table.column(heading, "value_column"))
    is_lone = len(owners.categories) == 1 < len(headings)
    return Assets(values, columns, field_named(heading), is_lone)


def _from_fields(table: Table, dates: Dates, fields: Fields, request: Request) -> Assets:
    def read(heading: str, kept: list[str]) -> pd.DataFrame:
        own = [asset for asset in kept if asset in fields[heading]]
        for asset in kept if field_named(heading) in PRICES else ():
            if asset not in own:
                raise InputError(
                    f"{shown(asset)} has no {shown(heading)}; see {option('value_column')}"
                )
        if not own:
            return pd.DataFrame(index=dates.index.unique())
        return by_date(table, dates, [fields[heading][a] for a in own]).set_axis(own, axis=1)

    assets = list(dict.fromkeys(asset for own in fields.values() for asset in own))
    values, heading = _of_fields(table, request, list(fields), assets, read)
    is_lone = len(assets) == 1 < len(fields)
    return Assets(values, fields[heading], field_named(heading), is_lone)


def _halves(heading: str, is_field_first: bool) -> tuple[str, str] | None:
    """The field and the asset of a heading such as "AAPL_Adj Close". The longest field is meant."""
    heading = re.sub(r"""^\(['"](.*)['"], ['"](.*)['"]\)$""", r"\1|\2", heading)
    heading = re.sub(r"^(.+) \((.+)\)$", r"\1|\2", heading)
    pairs = []
    for cut in re.finditer(r"\s*[_.:|/ ]\s*", heading):
        left = heading[: cut.start()]
        right = heading[cut.end() :]
        if left and right:
            pairs.append((left, right) if is_field_first else (right, left))
    known = [pair for pair in pairs if field_named(pair[0]) not in (None, Field.ID, Field.CALENDAR)]
    return max(known, key=lambda pair: len(pair[0]), default=None)


def _fields_by_asset(numeric: list[Column], stated: str | None) -> Fields | None:
    """From two rows of headings, or from headings in two parts."""
    ways: list[list[tuple[str, str] | None]] = []
    if all(len(column.levels) > 1 for column in numeric):
        ways.append([(column.levels[-1], column.levels[-2]) for column in numeric])
        ways.append([(column.levels[-2], column.levels[-1]) for column in numeric])
    by_rows = len(ways)
    ways += [[_halves(column.name, first) for column in numeric] for first in (False, True)]
    doubtful: Fields = {}
    for way, pairs in enumerate(ways):
        fields: Fields = {}
        for pair, column in zip(pairs, numeric, strict=True):
            if pair is not None:
                fields.setdefault(pair[0], {})[pair[1]] = column
        has_value = any(field_named(name) in VALUES for name in fields)
        if not (Names(fields).get(stated) if stated else has_value):
            continue
        if sum(map(len, fields.values())) == len(numeric):
            return fields
        assets = [pair[1] for pair in pairs if pair is not None]
        if way >= by_rows and len(set(assets)) < len(assets):
            doubtful = fields
    if doubtful:
        raise InputError(
            f"some headings name a field of an asset, as {listed(list(doubtful))} do, and others "
            f"do not; choose the assets' columns with {option('columns')}"
        )
    return None


def _are_quotes(table: Table, numeric: list[Column]) -> bool:
    """Whether the columns are the fields of one asset, and not several assets."""
    fields = [field_named(column.name) for column in numeric]
    named = [c.name for c, own in zip(numeric, fields, strict=True) if own in VALUES]
    has_range = {Field.OPEN, Field.HIGH, Field.LOW} <= set(fields)
    has_words = any(not is_like_a_ticker(name) for name in named)
    known = [c for c in numeric if field_named(c.name) and not is_like_a_ticker(c.name)]
    are_most_known = None not in fields or 2 * len(known) > len(fields)
    is_a_bar = has_range and (has_words or len(numeric) < _BAR_COLUMNS.stop)
    if is_a_bar or (named and are_most_known):
        return True
    if has_words and table.options.asset_column is None:
        raise InputError(
            f"{shown(named[0])} may be one asset's price or return, or one of several assets; "
            f"take one column with {option('value_column')}, or all with "
            f"{option('asset_column', False)}"
        )
    return False


def _lone_name(numeric: list[Column], default: str) -> str:
    """yfinance puts the ticker in a row of the header."""
    for level in zip(*(column.levels for column in numeric), strict=False):
        if len(numeric) > 1 and len(set(level)) == 1 and level[0] and not field_named(level[0]):
            return level[0]
    return default


def _is_no_asset(table: Table, column: Column) -> bool:
    own = field_named(column.name)
    if own in _NEVER_ASSETS:  # VOL and DAY are companies too, whose prices have fractions
        return column.holds_whole_numbers or not is_like_a_ticker(column.name.upper())
    if not (column.position == 0 or own is Field.ID) or not column.holds_whole_numbers:
        return False
    return set(np.diff(table.numbers(column))) in ([{1}, {0}] if own is Field.ID else [{1}])


def _refuse_possible_bars(table: Table, numeric: list[Column]) -> None:
    is_open = not table.has_header and table.options.asset_column is None
    if not (is_open and len(numeric) in _BAR_COLUMNS):
        return
    if not any((table.numbers(column) < 0).any() for column in numeric):
        raise InputError(
            "it has no header, so its columns may be one asset's quotes or several assets; name "
            f"the close, as with {option('value_column', numeric[3].name)}, or take all with "
            f"{option('asset_column', False)}"
        )


def _refuse_possible_probabilities(table: Table, columns: list[Column]) -> None:
    """As an asset, they would be a gain without risk, and take all of a portfolio."""
    for column in columns if table.options.probability_column is None else ():
        values = table.numbers(column)
        if values.min() >= 0 and abs(values.sum() - 1) <= ROUNDED_SUM:
            raise InputError(
                f"{shown(column.name)} adds up to 1, as probabilities do; say whether it holds "
                f"them with {either('probability_column', column.name, False)}"
            )


def _from_wide(table: Table, dates: Dates, numeric: list[Column], request: Request) -> Assets:
    if not request.wanted and len(numeric) > 1:
        others = [column for column in numeric if _is_no_asset(table, column)]
        if others:
            names = listed([column.name for column in others])
            table.notes.append(f"Left out {names}, as no assets; {option('columns')} chooses.")
        numeric = [column for column in numeric if column not in others]
        if dates.are_known and request.kind in (None, "prices"):
            _refuse_possible_bars(table, numeric)
    columns = [table.column(name, "columns") for name in request.kept([c.name for c in numeric])]
    if not columns:
        return Assets(pd.DataFrame(), {})
    if not dates.are_known and len(columns) > 1:
        _refuse_possible_probabilities(table, columns)
    fields = {None if is_like_a_ticker(c.name) else field_named(c.name) for c in columns}
    values = by_date(table, dates, columns)
    return Assets(values, {c.name: c for c in columns}, fields.pop() if len(fields) == 1 else None)


def _refuse_mixed_rows(table: Table, are_quotes: bool) -> None:
    """Without dates, every row is taken for a period or a scenario of the same assets."""
    for column in table.columns:
        if column.holds_numbers:
            continue
        if is_summary(column.labels[-1]):
            raise InputError(
                f"{table.cell(column, -1)} may sum up the rows above; delete or rename it"
            )
        distinct = len(set(column.labels))
        is_key = field_named(column.name) is Field.ID and table.options.asset_column is None
        if is_key and distinct > 1 and (are_quotes or distinct < len(column.labels)):
            raise InputError(
                f"its rows differ in {shown(column.name)} and have no dates, so they are no "
                f"series; pass {option('date_column')}, or {option('asset_column', False)}"
            )


def probability_column(table: Table) -> Column | None:
    stated = table.options.probability_column
    if stated is not None:
        return table.column(stated, "probability_column") if stated else None
    headed = [c for c in table.columns if field_named(c.heading) is Field.PROBABILITY]
    if len(headed) > 1:
        names = listed([column.name for column in headed])
        raise InputError(f"any of {names} may be meant; pass {option('probability_column')}")
    return headed[0] if headed else None


def _fields_of(
    table: Table, numeric: list[Column], name: str, request: Request, is_one_of_many: bool
) -> Fields | None:
    """None if the table is wide. Among several files, a single series takes its file's ``name``."""
    own = Names(column.name for column in numeric)
    value = table.options.value_column
    wanted = [word for word in request.wanted if own.get(word)]
    if wanted and not (is_one_of_many and any(map(field_named, wanted))):
        return None
    by_asset = None if value and own.get(value) else _fields_by_asset(numeric, value)
    # "Open Price" and "Close Price" are no fields of an asset called Price.
    if by_asset and not all(field_named(column.name) for column in numeric):
        return by_asset
    if value or (is_one_of_many and len(numeric) == 1) or _are_quotes(table, numeric):
        asset = _lone_name(numeric, name)
        return {table.only(column).name: {asset: column} for column in numeric}
    return None


def assets_of(table: Table, name: str, request: Request, is_one_of_many: bool) -> Assets:
    """Finds the layout, and reads the wanted assets. ``name`` is the file's."""
    dates = dates_of(table)
    ids = asset_column(table, dates)
    chances = probability_column(table)
    numeric = table.numeric([*dates.columns, ids, chances])
    empty = [c.name for c in table.columns if c.heading and table.is_empty(c)]
    if empty:
        table.notes.append(f"Left out {listed(empty)}: no values.")
    if not numeric:
        raise InputError(f"none of {listed(table.names.all)} holds prices or returns")
    if ids is not None and len(set(ids.labels)) == 1 and not table.options.value_column:
        has_value = any(field_named(column.name) in VALUES for column in numeric)
        ids = ids if has_value or len(numeric) == 1 else None  # else it names the whole table

    if ids is not None:
        assets = _from_long(table, dates, ids, numeric, request)
    else:
        fields = _fields_of(table, numeric, name, request, is_one_of_many)
        if not dates.are_known:
            _refuse_mixed_rows(table, are_quotes=fields is not None)
        if fields is None:
            assets = _from_wide(table, dates, numeric, request)
        else:
            assets = _from_fields(table, dates, fields, request)
    if chances is not None:
        assets.probabilities = by_date(table, dates, [chances]).iloc[:, 0]
    return assets
