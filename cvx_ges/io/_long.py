"""Long tables, with a row for each asset and date."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._checks import Array, Indices
from .._errors import InputError
from ._fields import Field, field_named, is_whole, tells_rows_apart
from ._model import listed, shown, tidy
from ._sheet import Sheet

_MOST_CELLS = 200_000_000  # of a long table made wide


def asset_column(sheet: Sheet) -> str | None:
    """The column that tells whose each row is, if the table is long."""
    dates, size = pd.factorize(sheet.numbers.index)[0], len(sheet.numbers)
    repeats = sheet.is_dated and not tells_rows_apart(dates)
    most = size if repeats and not dates.any() else size / 2  # one day's file lists each once
    candidates = []
    for place, name in enumerate([*sheet.words, *sheet.numbers]):
        is_named = field_named(name) is Field.ID
        if not (is_named or repeats):
            continue
        if name in sheet.words:
            cells = np.array(sheet.words[name].cells, dtype=object)
        elif not (is_whole(cells := sheet.numbers[name].to_numpy()) and abs(cells).max() < 1e15):
            continue
        codes, labels = pd.factorize(cells)
        if 1 < len(labels) <= most:
            pairs = dates * len(labels) + codes
            if is_named or tells_rows_apart(pairs):
                is_ticker = name.casefold() in ("ticker", "symbol", "tic")
                distinct = pd.unique(pairs).size if dates.any() else 0
                rank = len(labels) if dates.any() else 0
                candidates.append((-distinct, not is_named, rank, not is_ticker, place, name))
    return min(candidates)[-1] if candidates else None


def ids_of(sheet: Sheet, key: str) -> pd.Series:
    """The asset of each row, as the file spells it."""
    if not sheet.is_dated:
        raise InputError(
            f"column {shown(key)} names an asset for each row, which needs dates; name them with "
            "date_column=..., or pass asset_column=False"
        )
    codes, labels = pd.factorize(np.asarray(sheet.table.column(key).spelt(), dtype=object))
    ids = pd.Series(np.array([tidy(str(label)) for label in labels], dtype=object)[codes], name=key)
    if (blank := (ids == "").to_numpy()).any():
        raise InputError(f"{sheet.table.place(int(blank.argmax()))} has no {shown(key)}")
    # Names that differ only in case or Unicode form are one asset, unless they share a date.
    spellings = defaultdict(list)
    for label in ids.value_counts().index:
        spellings[unicodedata.normalize("NFKC", label).casefold().rstrip(".")].append(label)
    for usual, *others in spellings.values():
        if others and sheet.numbers.index[own := ids.isin([usual, *others])].is_unique:
            sheet.notes.append(f"Read {listed(others)} as {shown(usual)}.")
            ids = ids.mask(own, usual)
    return ids


def stacked(sheets: Sequence[Sheet], names: Sequence[str]) -> Sheet:
    """Files with the same columns as one sheet, such as a file for each day or year."""
    lines = [f"{n} of {name}" for s, name in zip(sheets, names, strict=True) for n in s.table.lines]
    return Sheet(
        pd.concat([sheet.numbers for sheet in sheets]),
        {},
        {name: error for sheet in sheets for name, error in sheet.broken.items()},
        replace(sheets[0].table, lines=lines),
        [*sheets[0].notes, f"Stacked {len(sheets)} files with the same columns."],
    )


def by_asset(
    sheet: Sheet, ids: pd.Series, choose: Callable[[list[str]], list[str]] = list
) -> tuple[pd.DataFrame, pd.Categorical]:
    """The rows by asset and date, and whose each is. Only the chosen assets' repeats matter."""
    codes, labels = pd.factorize(ids)
    dates, matters = sheet.numbers.index, labels.isin(choose(list(labels)))[codes]
    keys = pd.DataFrame({0: pd.Categorical.from_codes(codes, labels), 1: dates})
    kept: Indices = sheet.without_repeats(keys, "asset and date", matters)
    kept = kept[np.lexsort((dates.to_numpy()[kept], codes[kept]))]
    frame = sheet.numbers.drop(columns=ids.name, errors="ignore").iloc[kept]
    return frame, pd.Categorical.from_codes(codes[kept], list(labels))


def widened(values: Array, dates: pd.Index, assets: pd.Categorical) -> pd.DataFrame:
    rows, index = pd.factorize(dates, sort=True)
    if len(index) * len(assets.categories) > _MOST_CELLS:
        raise InputError(f"with a column for each asset it would pass {_MOST_CELLS:,} cells")
    wide = np.full((len(index), len(assets.categories)), np.nan)
    wide[rows, assets.codes] = values
    return pd.DataFrame(wide, index.rename(dates.name), list(assets.categories))
