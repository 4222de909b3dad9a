"""What a column is, by its heading and by its numbers: a quote, a volume, an id or a calendar's.

A heading alone never disqualifies a column, since LOW, OPEN, DAY and ID are tickers too.
"""

import re
from enum import Enum
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, Indices
from .._labels._spellings import unaccented
from .._screening import are_codes

ENOUGH_ROWS = 20  # for a series' behaviour to tell anything
_UNIQUE_ENOUGH = 0.9  # of the rows' keys; the rest are then named as errors
_JUMPY = 0.1  # the usual change of a volume's logarithm is larger
_WANDERS = 1.5  # times as far in five steps as in one; a price goes over twice as far


class Field(Enum):
    """Those that can stand for an asset come first, in order of preference."""

    ADJUSTED = (
        "adj close|adjusted close|adjclose|close adj|close adjusted|adjusted|adj price"
        "|adjusted price|total return index|cours ajuste|cierre ajustado|复权收盘价|調整後終値"
    )
    RETURN = (
        "ret|return|returns|total return|daily return|dlyret|mthret|trt1m|dretwd|mretwd|rendite"
        "|rendement|收益率"
    )
    CLOSE = (
        "close|close last|closing|px last|schluss|schlusskurs|cloture|cierre|chiusura|fechamento"
        "|slot|slotkoers|zamkniecie|kapanis|закрытие|收盘|收盘价|收盤|收盤價|終値|종가"
        "|prccd|prccm|clsprc|dlyclose"
    )
    LAST = (
        "price|last|ltp|prc|settle|nav|nav per share|net asset value|dernier|ultimo|zuletzt|kurs"
        "|cours|precio|prezzo|цена"
    )
    OPEN = "open|px open|ouv|ouverture|eroffnung|erster|apertura|abertura|开盘|开盘价|始値|시가"
    HIGH = "high|px high|max|plus haut|hoch|maximo|massimo|maxima|最高|最高价|高値|고가"
    LOW = "low|px low|min|plus bas|tief|minimo|minima|最低|最低价|安値|저가"
    BID_OR_ASK = "bid|ask|vwap|adj open|adj high|adj low"
    PREVIOUS = (
        "prev close|previous close|prevclose|pre close|preclose|prior close|前收盘|前收盘价|昨收"
    )
    VOLUME = (
        "volume|vol|volumen|tickvol|tick volume|real volume|adj volume|px volume|turnover|umsatz"
        "|stucke|no of shares|no of trades|trades|shares|shrout|open interest|openint|market cap"
        "|shares outstanding|net assets|total net assets|aum|成交量|成交额|出来高|거래량|объем"
    )
    EVENT = "dividend|dividends|stock splits|splits|split|capital gains|change|variation|chg"
    TIME = "hour|minute|hhmm|hhmmss|uhrzeit|heure|hora|ora|время|时间|時刻"
    ID = (
        "ticker|symbol|sym|tic|ric|isin|cusip|sedol|permno|permco|gvkey|secid|id|code|ts code"
        "|instrument|security|asset|stock|fund|name|company|wkn|symbole|simbolo|代码|股票代码"
    )


VALUES = (Field.ADJUSTED, Field.RETURN, Field.CLOSE, Field.LAST)
_BY_HEADING = {heading: field for field in Field for heading in field.value.split("|")}
_FILLERS = {"price", "value", "usd", "eur", "gbp", "jpy", "rs", "inr"}
_DATE_WORDS = frozenset(
    {"date", "dates", "datetime", "datum", "fecha", "tarih", "tanggal", "caldt", "datadate"}
    | {"tradedate", "yyyymmdd", "yyyymm", "дата", "日期", "日付", "날짜"}
)
_TIME_WORDS = frozenset(
    {"time", "timestamp", "day", "month", "year", "period", "epoch", "unix", "ts", "dt", "t"}
    | {"data", "zeit", "jour", "week", "quarter"}
)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))


def words_of(heading: str) -> list[str]:
    """Without a remark in brackets."""
    return _words(re.sub(r"\s\(.*", "", heading))


def names_date(name: str) -> bool:
    """Whether a heading leaves no doubt that dates stand below it."""
    words = _words(re.sub(r"\(.*", "", name))
    return bool(words) and words[-1] in _DATE_WORDS and "to" not in words  # "year to date"


def names_time(name: str) -> bool:
    """Whether a heading may stand above dates."""
    return any(word in _DATE_WORDS or word in _TIME_WORDS for word in _words(name))


@lru_cache(maxsize=4096)
def field_named(heading: str) -> Field | None:
    words = words_of(heading)
    bare = [word for word in words if word not in _FILLERS]
    if len(words) > 1 and words[-1] in ("id", "code", "symbol", "ticker") and heading[0].isalpha():
        return Field.ID
    return _BY_HEADING.get(" ".join(words)) or _BY_HEADING.get(" ".join(bare))


def looks_like_a_ticker(heading: str, others: list[str]) -> bool:
    """Short and in capitals, among several more of that kind that name no field."""
    tickers = [name for name in others if _is_short(name) and field_named(name) is None]
    return _is_short(heading) and 2 * len(tickers) >= len(others) > 1


def _is_short(heading: str) -> bool:
    return re.fullmatch(r"[A-Z]{1,5}([.-][A-Z]{1,2})?", heading) is not None


def is_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def tells_rows_apart(keys: Indices) -> bool:
    return bool(pd.unique(keys).size >= _UNIQUE_ENOUGH * keys.size)


def _acts_as_a_volume(values: Array) -> bool:
    """Whole numbers that jump from row to row, but do not wander as a price does."""
    positive = values[values > 0]
    if positive.size < ENOUGH_ROWS or values.min() < 0 or not is_whole(values):
        return False
    logs = np.log(positive)
    step, five = (np.abs(logs[lag:] - logs[:-lag]).mean() for lag in (1, 5))
    return bool(step > _JUMPY and five < _WANDERS * step)


def _calendar(dates: pd.DatetimeIndex) -> list[Any]:
    year, month, weekday = dates.year, dates.month, dates.day_of_week
    parts = [year, year % 100, dates.quarter, month, dates.isocalendar().week, dates.day]
    parts += [dates.day_of_year, weekday, weekday + 1, dates.hour, 100 * year + month]
    return [*parts, 10_000 * year + 100 * month + dates.day]


def _follows_the_calendar(column: pd.Series, values: Array) -> bool:
    if not isinstance(column.index, pd.DatetimeIndex) or not values.any():
        return False
    dates = column.index[column.notna()]
    if any(np.array_equal(values, np.asarray(part, dtype=float)) for part in _calendar(dates)):
        return values.size >= ENOUGH_ROWS or values[0] > 1900
    elapsed = np.diff(dates.asi8)  # a serial number or an epoch time
    rates = np.diff(values) / elapsed
    return bool(
        values.size >= ENOUGH_ROWS and rates[0] > 0 and np.allclose(rates, rates[0], 1e-9, 0)
    )


def why_no_asset(column: pd.Series, others: list[str]) -> str | None:
    """ "volume", "count", "id", "calendar" or "flag"; None for what may be an asset."""
    name, values = str(column.name), column.dropna().to_numpy()
    field, is_ticker = field_named(name), looks_like_a_ticker(name, others)
    if not values.size:
        return None
    if (
        not is_ticker
        and (field is Field.VOLUME or words_of(name)[-1:] == ["volume"])
        and values.min() >= 0
    ):
        return "volume"
    if not is_whole(values):
        return None
    steps = np.unique(np.diff(values))
    if (names_time(name) and not is_ticker) or _follows_the_calendar(column, values):
        return "calendar"
    counts_rows = values.size >= ENOUGH_ROWS and steps.tolist() in ([1], [-1])
    if counts_rows or (field is Field.ID and not is_ticker):
        return "id"
    if values.size >= ENOUGH_ROWS and are_codes(np.unique(values)):
        return "flag"
    return "count" if _acts_as_a_volume(values) else None
