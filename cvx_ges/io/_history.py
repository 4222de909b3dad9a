"""Several files as one history of assets: joined, of a known kind, and cut to a window."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._screening import Doubt, findings
from ._assets import Assets, Request, assets_of
from ._kinds import AS_SIMPLE, guessed_kind, without_codes
from ._long import asset_column, ids_of, stacked
from ._model import WARNING, Options, find, listed, shown
from ._quotes import at_one_level
from ._read import read_sheet
from ._sheet import Sheet, day, place
from ._timing import after_gaps, frequency, on_shared_weekdays
from ._unpack import Member, blamed_on, unpacked

_MOST_FILES_NAMED = 3
_BACKWARD = 0.1  # of the steps: more are no slips of a clock
_REMEDIES = {
    Doubt.SPLIT: "name an adjusted price with value_column=..., or see exclude=[...]",
    Doubt.COPY: "if they are one asset's, see value_column=... and exclude=[...]",
    Doubt.LABEL: "exclude=[...] leaves it out",
    Doubt.PERCENT: 'if so, pass kind="percent"',
}
_SPELT = {"percent": "returns in percent", "gross": "gross returns", "log": "log returns"}


@dataclass
class History:
    """Values as the files have them."""

    values: pd.DataFrame
    kind: str
    notes: list[str]
    is_guess: bool  # whether the kind is one
    is_lone: bool  # whether it is one asset's quotes and nothing else
    sources: dict[str, str]
    any_scale: bool = False  # whether percent is as good as fractions

    @property
    def description(self) -> str:
        if self.kind in ("returns", "levels"):
            return f"{self.kind}, as they are"
        return f"{_SPELT.get(self.kind, self.kind)}, taken as simple returns"

    def note(self, text: str) -> None:
        self.notes += [text] * (text not in self.notes)

    def known(self) -> pd.DataFrame:
        """Whether each value gives a return. A price needs the one just before it."""
        known = self.values.notna()
        if self.kind != "prices":
            return known
        return (
            known
            & known.shift(fill_value=False)
            & ~after_gaps(known.index)[:, None].repeat(known.shape[1], 1)
        )

    def between(
        self, start: Any, end: Any, last: int | None = None, complete: bool = False
    ) -> "History":
        """The returns of these dates; with ``last``, only so many, or so many ``complete`` rows."""
        known, lead = self.known(), int(self.kind == "prices")
        rows = np.arange(len(known))[_slice(known.index, start, end)]
        rows = rows[rows >= lead]
        if not rows.size:
            whole = f"; the data run from {day(known.index[0])} to {day(known.index[-1])}"
            raise InputError(
                "returns need at least two prices"
                if start is end is None
                else f"no return lies between those dates{whole}"
            )
        alive = known.iloc[rows[-(last or 0) :]].any()
        if not alive.any():
            raise InputError("no asset has a return there")
        if not alive.all():
            self.notes.append(
                f"Left out {listed(list(alive.index[~alive]))}: no returns in these rows."
            )
        usable = known.loc[:, alive].iloc[rows].all(axis=1).to_numpy()
        counted = (
            rows[usable] if complete and usable.any() else rows[~after_gaps(known.index)[rows]]
        )
        first = counted[-last:][0] if last and counted.size >= last else rows[0]
        return replace(self, values=self.values.loc[:, alive].iloc[first - lead : rows[-1] + 1])

    def returns(self) -> pd.DataFrame:
        """Simple returns, NaN where there is none, and without the row after a gap in the dates."""
        returns = self._returns()
        if self.kind != "levels":
            for doubt, text in findings(returns.to_numpy(), returns.columns, _rows(returns), True):
                if doubt is not Doubt.PERCENT or (self.kind == "returns" and not self.any_scale):
                    self.note(f"{WARNING}{text}; {_REMEDIES[doubt]}.")
        return returns

    def _returns(self) -> pd.DataFrame:
        values = self.values
        if self.kind != "prices":
            returns = values if self.kind == "levels" else AS_SIMPLE[self.kind](values)
            if self.kind != "levels" and (self.is_guess or self.kind != "returns"):
                _refuse(
                    values,
                    returns < -1,
                    "is a loss of over 100%; if it is a code, list it in missing_values=[...], "
                    'and if these are log returns or profits and losses, pass kind="log" or '
                    'kind="returns"',
                )
            return returns
        _refuse(
            values,
            values <= 0,
            "is not positive, so it cannot be a price; see kind=... and missing_values=[...]",
        )
        late = after_gaps(values.index)
        if late.any():
            self.note(
                f"Left out {late.sum()} return(s) that would span a gap in the dates, the first "
                f"{place(values.index[late][0])}."
            )
        return (values / values.shift() - 1)[~late & (np.arange(late.size) > 0)]


def _rows(returns: pd.DataFrame) -> Any:
    return returns.index if isinstance(returns.index, pd.DatetimeIndex) else returns.index + 1


def _refuse(values: pd.DataFrame, bad: pd.DataFrame, why: str) -> None:
    if bad.any(axis=None):
        label = bad[name := bad.any().idxmax()].idxmax()
        raise InputError(f"{shown(name)} {place(label)}: {values.at[label, name]:g} {why}")


def _slice(index: Any, start: Any, end: Any) -> slice:
    """A year or a month stands for all of it."""
    if start is None and end is None:
        return slice(None)
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("the data have no dates to choose by")
    for bound in (start, end):
        if isinstance(bound, str) and not bound[:4].isdigit():
            raise InputError(f"write the date {shown(bound)} with its year first, as in 2024-01-31")
    try:
        return index.slice_indexer(
            *(None if bound is None else str(bound) for bound in (start, end))
        )
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(
            f"{start or ''} to {end or ''} is no range of dates such as 2024-01-31"
        ) from error


def _sheet(member: Member, options: Options, kind: str | None) -> Sheet:
    everything = replace(options, columns=None)
    try:
        sheet = read_sheet(member.data, everything, lenient=True)
    except InputError:  # such as tables side by side, of which the columns choose one
        if not (columns := (options.value_column,) if options.value_column else options.columns):
            raise
        sheet = read_sheet(member.data, replace(options, columns=columns), lenient=True)
    dates = None
    if options.date_column is False:  # which must not turn time round
        with suppress(InputError):
            dates = read_sheet(
                member.data, replace(everything, date_column=None), True
            ).numbers.index
    if dates is not None and (back := dates[1:] < dates[:-1]).any():
        if back.mean() > _BACKWARD and kind in (None, "prices"):
            raise InputError(
                "its dates do not ascend, so its rows cannot be taken in file order; leave out "
                "date_column=False"
            )
        where = sheet.table.place(int(back.argmax()) + 1)
        sheet.notes.append(f"{WARNING}the rows are in file order, but time steps back on {where}.")
    return sheet


def _sheets(
    paths: Sequence[Any], options: Options, kind: str | None
) -> list[tuple[Member, Sheet, pd.Series | None]]:
    """Each with the assets of its rows, if it is long. Parts of one long table become one sheet."""
    members, found = list[Member](), list[tuple[Member, Sheet, pd.Series | None]]()
    for path in paths:
        with blamed_on(path):
            members += unpacked(path)
    for member in members:
        with blamed_on(member.path):
            sheet, key = _sheet(member, options, kind), options.asset_column
            key = asset_column(sheet) if key is None else key and sheet.table.column(key).name
            found.append((member, sheet, ids_of(sheet, key) if key else None))
    ids = [own for _, _, own in found if own is not None]
    headings = {(getattr(own, "name", None), *sorted(sheet.numbers)) for _, sheet, own in found}
    if len(ids) > 1 and len(headings) == 1:
        every = pd.concat(ids, ignore_index=True)
        if every.nunique() < sum(own.nunique() for own in ids):
            names = [os.path.basename(member.path) for member in members]
            whole = Member(f"{members[0].path} and {len(members) - 1} more", b"")
            return [(whole, stacked([sheet for _, sheet, _ in found], names), every)]
    return found


def read_history(
    paths: Sequence[Any],
    options: Options,
    kind: str | None,
    exclude: Sequence[str],
    any_scale: bool = False,
) -> History:
    """With ``any_scale``, percent and fractions are not told apart, and stay as they are."""
    wanted, parts, found, offered = options.columns or (), [], set[str](), []
    request, sheets = (
        Request(wanted, exclude, options.value_column, kind),
        _sheets(paths, options, kind),
    )
    notes: dict[str, list[str]] = {}
    for member, sheet, ids in sheets:
        with blamed_on(member.path):
            assets = assets_of(sheet, member.name, ids, request)
            if len(sheets) > 1 and assets.values.shape[1] == 1 and ids is None:
                assets = _named_after(assets, member.name, wanted)
            own = list(assets.values)
            found |= {word for word in (*wanted, *exclude) if find(own, word)}
            found |= set(wanted) - set(assets.request.wanted)
            offered += list(sheet.numbers) if assets.is_lone and len(sheets) == 1 else own
            for name in (names := assets.request.kept(own)):
                if assets.sources[name] in sheet.broken:
                    raise sheet.broken[assets.sources[name]]
            if names:
                parts.append(_of_one_file(sheet, assets, names, kind, any_scale))
                for note in sheet.notes:
                    notes.setdefault(note, []).append(os.path.basename(member.path))
    for option, words in (("columns=[...]", wanted), ("exclude=[...]", exclude)):
        if unknown := [word for word in words if word not in found]:
            raise InputError(
                f"{option} names {listed(unknown)}, no column or asset of {listed(offered, 30)}"
            )
    if not parts:
        raise InputError("exclude=[...] leaves no asset")
    said = [
        note if len(files) == len(parts) else f"{listed(files, _MOST_FILES_NAMED)}: {note}"
        for note, files in notes.items()
    ]
    history = _joined(parts, said)
    order = [name for word in wanted for name in find(list(history.values), word)]
    order = list(dict.fromkeys([*order, *history.values]))
    return replace(history, values=history.values[order])


def _named_after(assets: Assets, name: str, wanted: Sequence[str]) -> Assets:
    """Among several files, a single series takes its file's name, unless its own was asked for."""
    own = assets.values.columns[0]
    if assets.field is None and any(find([own], word) for word in wanted):
        return assets
    return replace(
        assets, values=assets.values.set_axis([name], axis=1), sources={name: assets.sources[own]}
    )


def _of_one_file(
    sheet: Sheet, assets: Assets, names: list[str], kind: str | None, any_scale: bool
) -> History:
    values, sources = (
        without_codes(assets.values[names], assets.field, sheet.notes),
        [assets.sources[name] for name in names],
    )
    columns = [column for column in sheet.table.columns if column.name in sources]
    divided, is_guess = all("%" in column.unit for column in columns), kind is None
    if kind == "percent" and any("%" in column.unit for column in columns):
        if not divided:
            raise InputError("only some of the columns have percent signs; correct the others")
        kind = "returns"
    if kind is None:
        hints = " ".join(
            [sheet.table.titles, *(part for c in columns for part in (c.name, *c.levels))]
        )
        proof = None if any_scale else assets.proof
        kind, reason = proof or guessed_kind(values, assets.field, hints, divided, any_scale)
        sheet.notes.append(
            f"Assumed that these are {_SPELT.get(kind, kind)}, since {reason}; "
            "kind=... says otherwise."
        )
    if kind == "prices" and (twins := at_one_level(values)):
        sheet.notes.append(
            f"{WARNING}{listed(twins)} stay at nearly one price, as one asset's quotes do; see "
            "value_column=..., time_column=... and exclude=[...]."
        )
    is_guess &= not any_scale
    return History(values, kind, sheet.notes, is_guess, assets.is_lone, assets.sources, any_scale)


def _joined(parts: list[History], notes: list[str]) -> History:
    first = parts[0]
    if len(parts) > 1:
        for what, tell in (
            ("kind", lambda part: part.kind),
            ("frequency", lambda part: frequency(part.values.index) or "undated"),
        ):
            if other := next((part for part in parts if tell(part) != tell(first)), None):
                raise InputError(
                    f"the files differ in {what}: {shown(first.values.columns[0])} is "
                    f"{tell(first)}, and {shown(other.values.columns[0])} {tell(other)}"
                )
        if frequency(first.values.index) is None:
            raise InputError("several files are joined on their dates, and these have none")
        frames = [part.values for part in parts]
        if _are_offset(parts):
            notes.append("Dropped the times of day, which differ between the files.")
            frames = [frame.set_axis(frame.index.normalize()) for frame in frames]
        values = pd.concat(frames, axis=1, sort=True)
        if values.columns.has_duplicates:
            raise InputError(
                f"two files hold {shown(values.columns[values.columns.duplicated()][0])}"
            )
        if not (values.notna().sum(axis=1) > max(part.values.shape[1] for part in parts)).any():
            raise InputError("the files have no date in common")
        notes.append(f"Joined {len(parts)} files on their dates.")
        sources = {name: source for part in parts for name, source in part.sources.items()}
        first = replace(first, values=values, is_lone=False, sources=sources)
    values = on_shared_weekdays(first.values, notes) if first.kind == "prices" else first.values
    return replace(first, values=values.rename_axis(columns=None), notes=notes)


def _are_offset(parts: list[History]) -> bool:
    """Whether daily data carry times of day that differ, as each exchange's close does."""
    times = {time for part in parts for time in set(part.values.index.time)}
    once = all(part.values.index.normalize().is_unique for part in parts)
    return frequency(parts[0].values.index) != "intraday" and len(times) > 1 and once
