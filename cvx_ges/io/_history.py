"""Several files as one history of assets, and its simple returns."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import GESWarning, InputError
from .._options_text import option
from .._screening import huge_move
from ._assets import ROUNDED_SUM, Assets, Request, assets_of, probability_column
from ._dates import dates_of
from ._headings import scale_named
from ._kinds import AS_SIMPLE, kind_by_signs, stated_kind
from ._names import day, listed, place, shown
from ._options import Options
from ._rows import by_date, numbers_of, widened
from ._sources import blamed_on, only_table, sources_in, table_of
from ._table import Table

# Each with the most days between two rows.
_FREQUENCIES = {"intraday": 0.9, "daily": 4, "weekly": 10, "fortnightly": 20, "monthly": 45}
_FREQUENCIES |= {"quarterly": 135, "half-yearly": 270, "yearly": np.inf}
_SPELLED = {"percent": "returns in percent", "gross": "gross returns", "log": "log returns"}


def frequency(index: Any) -> str | None:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    days = np.quantile(np.diff(index.to_numpy()) / np.timedelta64(1, "D"), 0.5, method="lower")
    return next(name for name, most in _FREQUENCIES.items() if days < most)


@dataclass
class History:
    """Values as the files have them."""

    values: pd.DataFrame
    kind: str
    notes: list[str]
    headings: dict[str, str]  # of the column behind each asset
    is_lone: bool = False  # whether it is one asset's quotes and nothing else
    probabilities: pd.Series | None = None  # of the rows

    @property
    def description(self) -> str:
        if self.kind in ("returns", "levels"):
            return f"{self.kind}, as they are"
        return f"{_SPELLED.get(self.kind, self.kind)}, taken as simple returns"

    def of(self, name: str) -> "History":
        return replace(self, values=self.values[[name]])

    def between(self, start: Any, end: Any, last: int | None = None) -> "History":
        """The rows that give the returns of these dates, and the assets that have any there."""
        values = self.values
        rows = np.arange(len(values))[_slice(values.index, start, end)]
        known = values.notna()
        if self.kind == "prices":
            rows = rows[rows > 0]
            known &= known.cummax().shift(fill_value=False)
        if not rows.size and start is None and end is None:
            raise InputError("returns need at least two prices")
        if not rows.size:
            span = f"the data run from {day(values.index[0])} to {day(values.index[-1])}"
            raise InputError(f"no return lies between those dates; {span}")
        is_alive = known.iloc[rows[-(last or 0) :]].any()
        if not is_alive.any():
            raise InputError("no asset has a return there")
        if not is_alive.all():
            gone = listed(list(is_alive.index[~is_alive]))
            self.notes.append(f"Left out {gone}: no returns in these rows.")
        values = values.loc[:, is_alive]
        first = rows[0]
        if self.kind == "prices":  # back to a row from which every listed asset can start
            gaps = (values.isna() & values.notna().cummax()).iloc[:first]
            is_whole = ~gaps.loc[:, known.iloc[rows].any()].any(axis=1).to_numpy()
            first = np.flatnonzero(is_whole)[-1]
            values = values.iloc[first : rows[-1] + 1]
            return replace(self, values=values.drop(values.index[1 : rows[0] - first]))
        return replace(self, values=values.iloc[first : rows[-1] + 1])

    def without_gaps(self, is_ragged: bool = False) -> "History":
        """Without the rows that lack a value, so that a return from prices spans them.

        If it ``is_ragged``, an asset may list late or be delisted.
        """
        gaps = self._gaps(is_ragged)
        rows = gaps.any(axis=1)
        if rows.all():
            worst = shown(gaps.sum().idxmax())
            raise InputError(f"every row has a gap, most in {worst}; see {option('exclude')}")
        if rows.any():
            names = listed(list(gaps.columns[gaps.any()]), 5)
            first = place(rows.idxmax())
            self.notes.append(
                f"Skipped {rows.sum()} row(s) with gaps in {names}, the first {first}."
            )
        kept = self.values[~rows]
        if is_ragged and self.kind == "prices":
            # An asset whose last price is in a skipped row keeps that move, in the next row.
            next_kept = np.cumsum(~rows.to_numpy()) - (~rows).to_numpy()
            kept = self.values.groupby(next_kept).last().set_axis(kept.index)
        return replace(self, values=kept)

    def _gaps(self, is_ragged: bool) -> pd.DataFrame:
        known = self.values.notna()
        return ~known & known.cummax() & known[::-1].cummax()[::-1] if is_ragged else ~known

    def complete(self, skip: bool, last: int | None = None, is_ragged: bool = False) -> "History":
        """The ``last`` returns' rows. A gap in them is an error, unless it is to be skipped."""
        # A book is held through every row, so one whose returns are unknown cannot be left out.
        may_skip = self.kind == "prices" or not is_ragged
        data = self.without_gaps(is_ragged) if skip and may_skip else self
        if last is not None:
            data = replace(data, values=data.values.iloc[-last - (self.kind == "prices") :])
        gaps = data._gaps(is_ragged)
        if gaps.any(axis=None):
            row = gaps.any(axis=1).idxmax()
            remedy = (
                f"{option('skip_gaps', True)} leaves such rows out" if may_skip else "give prices"
            )
            raise InputError(
                f"{shown(gaps.loc[row].idxmax())} has no value {place(row)}; {remedy}, "
                f"{option('start')} skips earlier rows, and {option('exclude')} an asset"
            )
        return data

    def returns(self) -> pd.DataFrame:
        """NaN where a value is missing. The next return from prices then spans the gap."""
        values = self.values
        if self.kind == "prices":
            _refuse(values, values <= 0, "is not positive, so it cannot be a price")
            returns = (values / values.ffill().shift() - 1).iloc[1:]
        else:
            returns = AS_SIMPLE[self.kind](values)
            if self.kind in ("percent", "gross"):
                _refuse(values, returns < -1, "is a loss of over 100%")
        if returns.empty:
            raise InputError("returns need at least two prices")
        if self.kind != "levels":
            doubt = huge_move(returns.to_numpy(), returns.columns, returns.index)
            if doubt is not None:
                warnings.warn(doubt, GESWarning, stacklevel=3)
        return returns

    def probabilities_of(self, rows: pd.Index) -> pd.Series | None:
        """Given that one of these rows occurs."""
        if self.probabilities is None:
            return None
        own = self.probabilities.reindex(rows)
        if own.isna().any() or not own.sum() > 0:
            raise InputError(f"there is no probability {place(own.isna().idxmax())}")
        return own / own.sum()

    def last_prices(self, skip_gaps: bool, needed: Sequence[str]) -> pd.Series:
        prices = (self.values.ffill() if skip_gaps else self.values).iloc[-1]
        for name in needed:
            if np.isnan(prices[name]):
                raise InputError(
                    f"{shown(name)} has no price {place(prices.name)}; "
                    f"{option('skip_gaps', True)} takes its latest"
                )
        return prices


def _refuse(values: pd.DataFrame, is_bad: pd.DataFrame, why: str) -> None:
    if is_bad.any(axis=None):
        name = is_bad.any().idxmax()
        row = is_bad[name].idxmax()
        raise InputError(
            f"{shown(name)} {place(row)}: {values.at[row, name]:g} {why}; if it is a code, list it "
            f"in {option('missing_values')}, or else see {option('kind')} and "
            f"{option('value_column')}"
        )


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
        return index.slice_indexer(*(None if x is None else str(x) for x in (start, end)))
    except (TypeError, ValueError, KeyError) as error:
        span = f"{start or ''} to {end or ''}"
        raise InputError(f"{span} is no range of dates such as 2024-01-31") from error


def _refuse_descending(table: Table) -> None:
    """Prices in the file's order must not turn time round."""
    try:
        dates = dates_of(replace(table, options=replace(table.options, date_column=None))).index
    except InputError:  # which may be why the dates are not read
        return
    if np.count_nonzero(dates[1:] < dates[:-1]) > np.count_nonzero(dates[1:] > dates[:-1]):
        raise InputError(f"its dates do not ascend; leave out {option('date_column', False)}")


def _checked_probabilities(given: pd.Series) -> pd.Series:
    total = given.sum()
    scales = (1.0, scale_named(str(given.name)))
    if given.min() < 0 or all(abs(total / scale - 1) > ROUNDED_SUM for scale in scales):
        raise InputError(
            f"the probabilities in {shown(str(given.name))} must not be negative, and must add up "
            f"to 1, not {total:g}; to ignore them, pass {option('probability_column', False)}"
        )
    return given / total


def _joined(parts: dict[str, Assets]) -> pd.DataFrame:
    """On their dates. An asset may go on from one file to the next."""
    frames = [part.values for part in parts.values()]
    if len(frames) == 1:
        return frames[0]
    if not all(isinstance(frame.index, pd.DatetimeIndex) for frame in frames):
        raise InputError("several files are joined on their dates, and these have none")
    how_often = {frequency(part.values.index): path for path, part in parts.items()}
    how_often.pop(None, None)
    if len(how_often) > 1:
        spelled = ", and ".join(f"{path} is {name}" for name, path in how_often.items())
        raise InputError(f"the files differ in frequency: {spelled}")
    closing_times = {frame.index[0].time() for frame in frames}
    are_daily = all(frame.index.normalize().is_unique for frame in frames)
    if are_daily and len(closing_times) > 1:  # each market has its own
        frames = [frame.set_axis(frame.index.normalize()) for frame in frames]

    codes, names = pd.factorize(np.concatenate([frame.columns for frame in frames]))
    heights = np.repeat([len(frame) for frame in frames], [frame.shape[1] for frame in frames])
    dates = np.concatenate([np.tile(frame.index, frame.shape[1]) for frame in frames])
    ends = np.cumsum([frame.size for frame in frames])
    return widened(
        np.concatenate([frame.to_numpy().ravel("F") for frame in frames]),
        pd.DatetimeIndex(dates, name=frames[0].index.name),
        pd.Categorical.from_codes(codes.repeat(heights), names),
        lambda row: list(parts)[np.searchsorted(ends, row, side="right")],
    )


def _kind_of(parts: dict[str, Assets], notes: list[str], any_scale: bool) -> str:
    """The files whose kind nothing states are judged together, as each may hold only one day."""
    kinds = {part.kind: path for path, part in parts.items() if part.kind is not None}
    unstated = {path: part for path, part in parts.items() if part.kind is None}
    if unstated:
        path = next(iter(unstated))
        values = _joined(unstated)
        with blamed_on(path):
            found = kind_by_signs(values, unstated[path].field, any_scale)
        kinds.setdefault(found, path)
        notes.append(f"Assumed that these are {found}; {option('kind')} says otherwise.")
    if len(kinds) > 1:
        spelled = ", and ".join(f"{path} holds {kind}" for kind, path in kinds.items())
        raise InputError(f"the files differ in kind: {spelled}")
    return next(iter(kinds))


def _parts(
    paths: Sequence[Any], options: Options, request: Request, any_scale: bool
) -> tuple[dict[str, Assets], list[str]]:
    """The assets of each file that has any of those wanted, and the notes on all the files."""
    sources = [source for path in paths for source in sources_in(path)]
    parts = {}
    files_by_note: dict[str, list[str]] = {}
    for source in sources:
        with blamed_on(source.path):
            table = table_of(source, options)
            if options.date_column is False and request.kind in (None, "prices"):
                _refuse_descending(table)
            assets = assets_of(table, source.name, request, is_one_of_many=len(sources) > 1)
            if not assets.values.empty:
                assets.kind = stated_kind(assets, table.titles, request.kind, any_scale)
                parts[source.path] = assets
        for note in table.notes:
            files_by_note.setdefault(note, []).append(os.path.basename(source.path))
    request.require_all_found()
    if not parts:
        raise InputError(f"no asset is left; see {option('columns')} and {option('exclude')}")
    return parts, [
        note if len(files) == len(sources) else f"{listed(files, 3)}: {note}"
        for note, files in files_by_note.items()
    ]


def read_history(
    paths: Sequence[Any], options: Options, request: Request, any_scale: bool = False
) -> History:
    """With ``any_scale``, returns in percent are not told from fractions, and stay as they are."""
    parts, notes = _parts(paths, options, request, any_scale)
    values = _joined(parts).rename_axis(columns=None)
    in_order = [*request.among(list(values), request.wanted), *values]
    values = values[list(dict.fromkeys(in_order))]
    if isinstance(values.index, pd.DatetimeIndex) and not request.left_out:
        values = values.dropna(how="all")  # a holiday, like a date that is absent
    if values.empty:
        raise InputError("it has no prices or returns")
    assets = list(parts.values())
    given = [part.probabilities for part in assets if part.probabilities is not None]
    return History(
        values,
        _kind_of(parts, notes, any_scale),
        notes,
        {name: part.columns[name].name for part in assets for name in part.values},
        is_lone=len(assets) == 1 and assets[0].is_lone,
        probabilities=_checked_probabilities(given[0]) if given else None,
    )


def read_levels(path: Any, options: Options) -> History:
    """Each column of numbers as it is, whatever its heading."""
    table = only_table(path, options)
    with blamed_on(path):
        chances = probability_column(table)
        data = History(numbers_of(table, besides=chances), "levels", table.notes, {})
        if isinstance(data.values.index, pd.DatetimeIndex) and options.columns is None:
            data.values = data.values.dropna(how="all")
        if chances is not None:
            given = by_date(table, dates_of(table), [chances]).iloc[:, 0]
            data.probabilities = _checked_probabilities(given)
    return data
