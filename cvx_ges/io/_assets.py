"""From a sheet in any layout to a column for each asset."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import Indices
from .._errors import InputError
from ._assemble import IGNORED_WORDS
from ._fields import Field, field_named, is_whole, why_no_asset
from ._model import listed, shown, tidy
from ._quotes import Choice, standing_for_the_asset
from ._sheet import Sheet

_TRIED = 8  # assets whose quotes are asked which field is the close
_MOST_CELLS = 200_000_000  # of a long table made wide
_UNIQUE_ENOUGH = 0.9  # of the pairs of date and id; the rest are then named as errors
Groups = dict[str, dict[str, str]]  # for each asset, its column for each field


@dataclass
class Assets:
    """``sources`` names the file's column behind each, and ``field`` says what that is known as."""

    values: pd.DataFrame
    sources: dict[str, str]
    field: Field | None = None
    is_lone: bool = False  # the sheet holds only the quotes of one asset
    unmatched: Sequence[str] = ()  # of the names that were wanted


def find(names: Sequence[str], wanted: str) -> list[str]:
    """In any letter case, unless the exact one is there."""
    return [n for n in names if n == wanted] or [
        n for n in names if n.casefold() == wanted.casefold()
    ]


def _splits(sheet: Sheet) -> Iterator[list[tuple[str, str]]]:
    """Ways to read each heading as two parts: from two rows, or at a separator."""
    names = list(sheet.numbers)
    levels = {column.name: column.levels for column in sheet.table.columns}
    if all(len(levels[name]) > 1 for name in names):
        yield [(" ".join(levels[name][:-1]), levels[name][-1]) for name in names]
    names = [re.sub(r"""^\(['"](.*)['"], ['"](.*)['"]\)$""", r"\1\t\2", name) for name in names]
    for pattern in (
        r"(.+)\t(.+)",
        r"(.+)_(.+)",
        r"(.+?)_(.+)",
        r"(.+)[.:|/ ](.+)",
        r"(.+?)[.:|/ ](.+)",
        r"(.+) \((.+)\)",
    ):
        if all(found := [re.fullmatch(pattern, name) for name in names]):
            yield [(match[1].strip(), match[2].strip()) for match in found if match]


def _field_of(frame: pd.DataFrame, groups: Groups) -> Choice | None:
    for own in list(groups.values())[:_TRIED]:
        if choice := standing_for_the_asset(frame[list(own.values())].set_axis(list(own), axis=1)):
            return choice
    return None


def _by_ticker(sheet: Sheet, frame: pd.DataFrame) -> tuple[Groups, Choice] | None:
    """For a table with the same fields of each asset, in either order."""
    for pairs in _splits(sheet):
        # The side with more names of fields is tried as the fields first.
        known = [sum(field_named(pair[side]) is not None for pair in pairs) for side in (0, 1)]
        for side in (1, 0) if known[1] > known[0] else (0, 1):
            groups: Groups = defaultdict(dict)
            for name, pair in zip(frame, pairs, strict=True):
                groups[pair[1 - side]][pair[side]] = name
            fields = {frozenset(own) for own in groups.values()}
            # "Open Price" and "Close Price" are no fields of an asset called Price.
            if len(fields) > 1 or (len(groups) == 1 and field_named(next(iter(groups)))):
                continue
            if sum(map(len, groups.values())) == frame.shape[1] and (
                choice := _field_of(frame, groups)
            ):
                return groups, choice
    return None


def _ids(sheet: Sheet) -> tuple[str, pd.Series] | None:
    """The column that tells whose each row of a long table is."""
    cells = {column.name: column.cells for column in sheet.table.columns}
    texts = {name: pd.Series(column.cells) for name, column in sheet.words.items()}
    for name, column in sheet.numbers.items():
        if column.notna().all() and is_whole(column.to_numpy()) and column.abs().max() < 1e15:
            texts[name] = pd.Series(cells[name] or column.to_numpy().astype(np.int64))
    dates = pd.factorize(sheet.numbers.index)[0]
    repeats = sheet.is_dated and dates.max() + 1 < _UNIQUE_ENOUGH * dates.size
    candidates = []
    for place, (name, column) in enumerate(texts.items()):
        is_named, (codes, labels) = field_named(name) is Field.ID, pd.factorize(column)
        if (is_named or repeats) and 1 < len(labels) <= column.size / 2:
            pairs = np.unique(dates * len(labels) + codes).size
            if is_named or pairs >= _UNIQUE_ENOUGH * column.size:
                is_ticker = name.casefold() in ("ticker", "symbol", "tic")
                candidates.append((-pairs, not is_named, len(labels), not is_ticker, place, name))
    if not candidates:
        return None
    column = texts[name := min(candidates)[-1]]
    column = column.map({label: tidy(str(label)) for label in column.unique()})
    return name, _in_one_spelling(column, dates, sheet.notes)


def _in_one_spelling(ids: pd.Series, dates: Indices, notes: list[str]) -> pd.Series:
    """Names that differ only in case or Unicode form are one asset, unless they share a date."""
    spellings = defaultdict(list)
    for label in ids.value_counts().index:
        spellings[unicodedata.normalize("NFKC", label).casefold().rstrip(".")].append(label)
    for usual, *others in spellings.values():
        if others and not pd.Index(dates[own := ids.isin([usual, *others])]).has_duplicates:
            notes.append(f"Read {listed(others)} as {shown(usual)}.")
            ids = ids.mask(own, usual)
    return ids


def _from_long(sheet: Sheet, key: str, ids: pd.Series, wanted: Sequence[str]) -> Assets:
    if not sheet.is_dated:
        raise InputError(f"column {shown(key)} names an asset for each row, which needs dates")
    if (blank := (ids == "").to_numpy()).any():
        raise InputError(f"{sheet.table.place(int(blank.argmax()))} has no {shown(key)}")
    dates = sheet.numbers.index
    kept = sheet.without_repeats(pd.DataFrame({0: ids, 1: dates}), "asset and date")
    frame, ids = sheet.numbers.drop(columns=key, errors="ignore").iloc[kept], ids.iloc[kept]
    if ids.nunique() * dates.nunique() > _MOST_CELLS:
        raise InputError(f"with a column for each asset it would pass {_MOST_CELLS:,} cells")
    asked = [name for word in wanted for name in find(list(frame), word)]
    longest = (
        frame[(ids == label).to_numpy()].sort_index() for label in ids.value_counts().index[:_TRIED]
    )
    choice = Choice(asked[0], field_named(asked[0]) or Field.LAST, "") if asked else None
    for own in longest:
        others = [name for name in own if not why_no_asset(own[name], [])]
        choice = choice or standing_for_the_asset(own)
        choice = choice or (Choice(others[0], Field.LAST, "") if len(others) == 1 else None)
    if choice is None or len(asked) > 1:
        raise InputError(
            f"any of {listed(asked or list(frame))} may be the price or the return; "
            "name one with columns=[...]"
        )
    sheet.notes[:] = [note for note in sheet.notes if not note.startswith(IGNORED_WORDS)]
    sheet.notes.append(f"Long layout: a column for each {shown(key)}, from {shown(choice.column)}.")
    wide = pd.Series(frame[choice.column].to_numpy(), [frame.index, ids.to_numpy()]).unstack()
    wide = wide[ids.unique()].sort_index()
    known = field_named(choice.column) or (choice.field if choice.reason else None)
    rest = [word for word in wanted if not find(list(frame), word)]
    return Assets(wide, dict.fromkeys(wide, choice.column), known, unmatched=rest)


def _wide(sheet: Sheet, frame: pd.DataFrame, wanted: Sequence[str]) -> Assets:
    dropped = defaultdict(list)
    for name, column in frame.items():
        if reason := why_no_asset(column, list(frame)):
            dropped[reason].append(name)
    for reason, names in dropped.items():
        sheet.notes.append(f"Left out the {reason} column(s) {listed(names)}.")
        frame = frame.drop(columns=names)
    if frame.columns.empty:
        raise InputError("it has no column of prices or returns")
    return Assets(frame, {name: name for name in frame}, unmatched=wanted)


def _lone_name(sheet: Sheet, default: str) -> str:
    for name, column in sheet.words.items():
        if field_named(name) is Field.ID and len(set(column.cells)) == 1 and tidy(column.cells[0]):
            return tidy(column.cells[0])
    return default


def assets_of(sheet: Sheet, name: str, wanted: Sequence[str]) -> Assets:
    """``wanted`` names the sheet's own columns, or a field; other names are left unmatched."""
    if found := _ids(sheet):
        return _from_long(sheet, *found, wanted)
    frame = sheet.in_order()
    if own := [column for word in wanted for column in find(list(frame), word)]:
        own, rest = (
            list(dict.fromkeys(own)),
            [word for word in wanted if not find(list(frame), word)],
        )
        known = field_named(own[0]) if len(own) == 1 else None
        return Assets(frame[own], {column: column for column in own}, known, unmatched=rest)
    if panel := _by_ticker(sheet, frame):
        groups, usual = panel
        fields = list(next(iter(groups.values())))
        asked = [own for word in wanted for own in find(fields, word)]
        taken = asked[0] if asked else usual.column
        sheet.notes.append(f"Took {shown(taken)} of {listed(fields)} for each asset.")
        sources = {asset: own[taken] for asset, own in groups.items()}
        rest = [word for word in wanted if taken not in find(fields, word)]
        values = frame[list(sources.values())].set_axis(list(sources), axis=1)
        return Assets(values, sources, field_named(taken) or usual.field, len(groups) == 1, rest)
    if (choice := standing_for_the_asset(frame)) is None:
        return _wide(sheet, frame, wanted)
    if choice.reason == "its numbers" and sheet.broken:  # the close may be among them
        raise next(iter(sheet.broken.values()))
    if frame.shape[1] > 1:
        sheet.notes.append(
            f"These are one asset's quotes. Chose the column {shown(choice.column)} of "
            f"{listed(list(frame))}, by {choice.reason}; columns=[...] names another."
        )
    levels = next(column.levels for column in sheet.table.columns if column.name == choice.column)
    others = [part for part in levels if part and part != choice.column]
    asset = others[0] if len(others) == 1 else _lone_name(sheet, name)
    values = frame[[choice.column]].set_axis([asset], axis=1)
    return Assets(values, {asset: choice.column}, choice.field, frame.shape[1] > 1, wanted)
