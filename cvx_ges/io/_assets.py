"""From a sheet in any layout to a column for each asset."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._errors import InputError
from ._accounts import checked_prices, proven_kind
from ._assemble import IGNORED_WORDS
from ._fields import VALUES, Field, field_named, why_no_asset, words_of
from ._long import by_asset, widened
from ._model import WARNING, find, listed, shown, tidy
from ._quotes import Choice, standing_for_the_asset
from ._sheet import Sheet

_TRIED = 8  # assets whose quotes are asked which field is the close
Groups = dict[str, dict[str, str]]  # for each asset, its column for each field


@dataclass(frozen=True)
class Request:
    """What the caller has stated. ``wanted`` names assets, the sheet's own columns, or a field."""

    wanted: Sequence[str]
    exclude: Sequence[str]
    value: str | None
    kind: str | None

    def among(self, names: Sequence[str]) -> list[str]:
        """The wanted ones of these names."""
        return list(dict.fromkeys(name for word in self.wanted for name in find(names, word)))

    def besides(self, names: Sequence[str]) -> "Request":
        return replace(self, wanted=[word for word in self.wanted if not find(names, word)])

    def kept(self, assets: Sequence[str]) -> list[str]:
        asked = set(self.among(assets) if self.wanted else assets)
        asked -= {name for word in self.exclude for name in find(assets, word)}
        return [name for name in assets if name in asked]

    def field(self, fields: Sequence[str]) -> Choice | None:
        """The field that was stated, if any."""
        asked = find(fields, self.value) if self.value else self.among(fields)
        if len(asked) != 1 and (asked or self.value):
            raise InputError(f"value_column=... must name one of {listed(asked or fields, 30)}")
        return Choice(asked[0], field_named(asked[0]), "") if asked else None


@dataclass
class Assets:
    """``sources`` names the file's column behind each, and ``field`` says what that is known as."""

    values: pd.DataFrame
    sources: dict[str, str]
    request: Request  # without the names that turned out to be fields
    field: Field | None = None
    is_lone: bool = False  # the sheet holds only the quotes of one asset
    proof: tuple[str, str] | None = None  # the kind and why, if the file itself shows it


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


def _field_of(sheet: Sheet, frame: pd.DataFrame, groups: Groups, kind: str | None) -> Choice | None:
    for own in list(groups.values())[:_TRIED]:
        fields, doubts = frame[list(own.values())].set_axis(list(own), axis=1), list[str]()
        if choice := standing_for_the_asset(fields, kind, doubts):
            sheet.notes += doubts
            return choice
    return None


def _by_ticker(sheet: Sheet, frame: pd.DataFrame, request: Request) -> tuple[Groups, Choice] | None:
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
            if sum(map(len, groups.values())) < frame.shape[1]:
                continue
            if request.value and find(list(*fields), request.value):
                return groups, Choice(request.value, None, "")
            if not request.value and (choice := _field_of(sheet, frame, groups, request.kind)):
                return groups, choice
    return None


def _of_fields(
    sheet: Sheet, frame: pd.DataFrame, ids: pd.Categorical, choice: Choice, request: Request
) -> Assets:
    """Every layout with fields ends here, as rows by asset and date, and is checked by itself."""
    name, proof, is_stated = choice.column, None, not choice.reason
    if words_of(name)[-1:] in (["prc"], ["dlyprc"]) and (frame[name] < 0).any():
        sheet.notes.append(f"Dropped the minus signs in {shown(name)}, CRSP's mark of a midpoint.")
        frame = frame.assign(**{name: frame[name].abs()})
    values = frame[name].to_numpy()
    if choice.field is Field.RETURN:
        proof = proven_kind(frame, name, ids, sheet.notes)
    elif choice.field is not Field.ADJUSTED and request.kind in (None, "prices"):
        if len(every := list(ids.categories)) > 1:  # so that no note is about assets left out
            frame = frame.assign(**{name: np.where(ids.isin(request.kept(every)), values, np.nan)})
        values = checked_prices(frame, name, ids, not is_stated, sheet.notes, choice.ends)
    for other in () if is_stated else sheet.broken:
        if field_named(other) in VALUES and other != name:
            sheet.notes.append(
                f"{WARNING}took {shown(name)}, as {sheet.broken[other]}; value_column=... names "
                "the column to take."
            )
    wide = widened(values, frame.index, ids)
    if (
        any(c.has_codes and c.name == name for c in sheet.table.columns)
        and wide.iloc[0].isna().all()
    ):  # no price came before
        wide = wide.iloc[1:]
    return Assets(wide, dict.fromkeys(wide, name), request, choice.field, proof=proof)


def _choice_in_long(
    frame: pd.DataFrame, ids: pd.Categorical, kind: str | None, notes: list[str]
) -> Choice:
    longest = np.argsort(-np.bincount(ids.codes), kind="stable")[:_TRIED]
    parts = [frame[ids.codes == code] for code in longest]
    # What never changes describes the asset, and what all assets share describes the market.
    shared = pd.concat(parts).groupby(level=0)
    differs = (shared.max() > shared.min()).any() | (shared.count() < 2).all()
    changes = pd.concat([part.max() > part.min() for part in parts], axis=1).any(axis=1)
    names = [n for n in frame if (differs[n] and changes[n]) or field_named(n) in VALUES]
    for part in parts:
        doubts = list[str]()
        if choice := standing_for_the_asset(part[names], kind, doubts, is_one=True):
            notes += doubts
            return choice
        others = [name for name in names or frame if not why_no_asset(part[name], [])] or names
        if len(others) == 1:
            return Choice(others[0], None, "elimination")
    raise InputError(
        f"any of {listed(others or list(frame))} may be the price or the return; "
        "name one with value_column=..."
    )


def _from_long(sheet: Sheet, keys: pd.Series, request: Request) -> Assets:
    fields = [name for name in sheet.numbers if name != keys.name]
    choice = request.field(fields)
    request = request if request.value else request.besides(fields)
    frame, ids = by_asset(sheet, keys, request.kept)
    choice = choice or _choice_in_long(frame, ids, request.kind, sheet.notes)
    sheet.notes[:] = [note for note in sheet.notes if not note.startswith(IGNORED_WORDS)]
    sheet.notes.append(
        f"Long layout: a column for each {shown(str(keys.name))}, from {shown(choice.column)}."
    )
    return _of_fields(sheet, frame, ids, choice, request)


def _from_groups(
    sheet: Sheet, frame: pd.DataFrame, groups: Groups, usual: Choice, request: Request
) -> Assets:
    fields = list(next(iter(groups.values())))
    choice = request.field(fields) or usual
    sheet.notes.append(f"Took {shown(choice.column)} of {listed(fields)} for each asset.")
    rows = {f: frame[[own[f] for own in groups.values()]].to_numpy().ravel("F") for f in fields}
    long = pd.DataFrame(rows, frame.index[np.tile(np.arange(len(frame)), len(groups))])
    ids = pd.Categorical.from_codes(np.arange(len(groups)).repeat(len(frame)), list(groups))
    choice = choice._replace(field=field_named(choice.column) or usual.field)
    assets = _of_fields(sheet, long, ids, choice, request.besides([choice.column]))
    sources = {asset: own[choice.column] for asset, own in groups.items()}
    return replace(assets, sources=sources, is_lone=len(groups) == 1)


def _wide(sheet: Sheet, frame: pd.DataFrame, request: Request) -> Assets:
    dropped = defaultdict(list)
    for name, column in frame.items():
        reason = why_no_asset(column, list(frame))
        if reason and not (reason == "count" and request.kind == "levels"):
            dropped[reason].append(name)
    if sum(map(len, dropped.values())) == frame.shape[1]:
        if request.kind is None:
            raise InputError(
                f"it has no column of prices or returns, only {listed(list(frame))}; say what "
                "they are with kind=..., or name one with value_column=..."
            )
        dropped = defaultdict(list, {r: dropped[r] for r in ("id", "calendar") if r in dropped})
    for reason, names in dropped.items():
        sheet.notes.append(
            f"Left out the {reason} column(s) {listed(names)}; columns=[...] names those to keep."
        )
        frame = frame.drop(columns=names)
    if frame.columns.empty:
        raise InputError("it has no column of prices or returns; name one with value_column=...")
    return Assets(frame, {name: name for name in frame}, request)


def _lone_name(sheet: Sheet, column: str, default: str) -> str:
    levels = next(other.levels for other in sheet.table.columns if other.name == column)
    if len(others := [part for part in levels if part and part != column]) == 1:
        return others[0]
    for name, own in sheet.words.items():
        if field_named(name) is not Field.ID and words_of(name)[-1:] != ["name"]:
            continue
        distinct = len(set(own.cells))
        if distinct == len(own.cells) > 2 and not sheet.is_dated and default:
            raise InputError(
                f"each row has another {shown(name)} and no date, so these are many assets' quotes "
                "and no history; if they are one series, name it with value_column=..."
            )
        if distinct == 1 and field_named(name) is Field.ID and tidy(own.cells[0]):
            return tidy(own.cells[0])
    return default


def assets_of(sheet: Sheet, name: str, ids: pd.Series | None, request: Request) -> Assets:
    """``ids`` are those of a long table's rows, and ``name`` is the file's."""
    if ids is not None:
        return _from_long(sheet, ids, request)
    frame = sheet.in_order()
    if not request.value and (own := request.among(list(frame))):
        known = field_named(own[0]) if len(own) == 1 else None
        if known in (Field.CLOSE, Field.LAST) and request.kind in (None, "prices"):
            checked_prices(frame, own[0], _one(name, frame), False, sheet.notes)
        return Assets(frame[own], {n: n for n in own}, request.besides(list(frame)), known)
    if request.value and find(list(frame), request.value):
        choice = request.field(list(frame))
    elif panel := _by_ticker(sheet, frame, request):
        return _from_groups(sheet, frame, *panel, request)
    else:
        choice = request.field(list(frame)) or standing_for_the_asset(
            frame, request.kind, sheet.notes
        )
    if choice is None:
        return _wide(sheet, frame, request)
    if choice.reason == "its numbers" and sheet.broken:  # the close may be among them
        raise next(iter(sheet.broken.values()))
    if frame.shape[1] > 1 and choice.reason:
        sheet.notes.append(
            f"These are one asset's quotes. Chose the column {shown(choice.column)} of "
            f"{listed(list(frame))}, by {choice.reason}; value_column=... names another."
        )
    asset = _lone_name(sheet, choice.column, "" if request.value else name) or name
    assets = _of_fields(sheet, frame, _one(asset, frame), choice, request)
    return replace(assets, is_lone=frame.shape[1] > 1)


def _one(name: str, frame: pd.DataFrame) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(len(frame), int), [name])
