"""What a heading says that its column is. Roles come from here or from options, never from data."""

import re
from enum import Enum
from functools import lru_cache

from .._labels._spellings import unaccented


class Field(Enum):
    """Each with its headings, in lower case and without punctuation."""

    ADJUSTED = (
        "adj close|adjusted close|adjclose|close adj|close adjusted|adjusted|adj price|close qfq"
        "|adjusted price|total return index|cours ajuste|cierre ajustado|复权收盘价|調整後終値"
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
    RETURN = (
        "ret|return|returns|total return|daily return|log return|logret|log ret|dlyret|mthret"
        "|trt1m|dretwd|mretwd|rendite|rendement|收益率"
    )
    OPEN = "open|px open|ouv|ouverture|eroffnung|erster|apertura|abertura|开盘|开盘价|始値|시가"
    HIGH = "high|px high|max|plus haut|hoch|maximo|massimo|maxima|最高|最高价|高値|고가"
    LOW = "low|px low|min|plus bas|tief|minimo|minima|最低|最低价|安値|저가"
    OTHER_PRICE = "bid|ask|vwap|adj open|adj high|adj low"
    CHANGE = (
        "change|chg|pct chg|pct change|change pct|percent change|change percent|net change|var"
        "|variation|variacion|variazione|anderung|veranderung|涨跌幅|涨跌额|前日比|prev close"
        "|previous close|prevclose|pre close|preclose|prior close|前收盘|前收盘价|昨收"
    )
    DIVIDEND = "dividend|dividends|dividend amount|div cash|ex dividend|capital gains|dividende"
    SPLIT = "stock splits|splits|split|split coefficient|split factor|split ratio"
    FACTOR = "adj factor|adjustment factor|cfacpr|ajexdi|ajexm|复权因子"
    VOLUME = (
        "volume|vol|volumen|tickvol|tick volume|real volume|adj volume|px volume|turnover|umsatz"
        "|stucke|no of shares|no of trades|trades|shares|shrout|open interest|openint|market cap"
        "|shares outstanding|net assets|total net assets|aum|circulating supply|成交量|成交额"
        "|出来高|거래량|объем"
    )
    CALENDAR = "year|quarter|month|week|day|weekday|day of week|period|per|timestamp|unix"
    TIME = "time|hour|minute|hhmm|hhmmss|uhrzeit|heure|hora|ora|время|时间|時刻"
    PROBABILITY = (
        "likelihood|scenario weight|wahrscheinlichkeit|probabilite|probabilidad|probabilita|概率"
    )
    ID = (  # of several, the first is preferred
        "ticker|symbol|sym|tic|ric|permno|isin|cusip|sedol|permco|gvkey|secid|id|code|ts code"
        "|series|instrument|security|asset|stock|fund|name|company|wkn|symbole|simbolo"
        "|代码|股票代码"
    )


PRICES = (Field.ADJUSTED, Field.CLOSE, Field.LAST)
VALUES = (*PRICES, Field.RETURN)  # those that can stand for an asset, in order of preference

_BY_HEADING = {heading: field for field in Field for heading in field.value.split("|")}
_FILLERS = {"price", "value", "usd", "eur", "gbp", "jpy", "rs", "inr"}
_PROBABILITY_WORDS = {"probability", "probabilities", "prob", "probs"}
_DATE_WORDS = {"date", "dates", "datetime", "datum", "fecha", "tarih", "tanggal", "caldt"}
_DATE_WORDS |= {"datadate", "tradedate", "yyyymmdd", "yyyymm", "дата", "日期", "日付", "날짜"}
_TIME_WORDS = {"time", "timestamp", "day", "month", "year", "period", "epoch", "unix", "ts", "dt"}
_TIME_WORDS |= {"t", "data", "zeit", "jour", "week", "quarter"}
_SUMMARIES = {"total", "totals", "grand total", "sum", "summe", "gesamt", "subtotal", "count"}
_SUMMARIES |= {
    "mean",
    "average",
    "avg",
    "median",
    "min",
    "max",
    "std",
    "stdev",
    "highest",
    "lowest",
}


def words_of(heading: str) -> list[str]:
    """Without a remark in brackets. camelCase is two words."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=.)[(\[].*", "", heading))
    return re.findall(r"[^\W_]+", unaccented(text))


@lru_cache(maxsize=4096)
def field_named(heading: str) -> Field | None:
    words = words_of(heading)
    if len(words) > 1 and words[-1] in ("id", "code", "symbol", "ticker", "name"):
        return Field.ID
    if not _PROBABILITY_WORDS.isdisjoint(words):
        return Field.PROBABILITY
    bare = [word for word in words if word not in _FILLERS]
    return _BY_HEADING.get(" ".join(words)) or _BY_HEADING.get(" ".join(bare))


def names_date(heading: str) -> bool:
    """Whether it leaves no doubt that dates stand below it."""
    words = words_of(heading)
    return bool(words) and words[-1] in _DATE_WORDS and "to" not in words  # "year to date"


def names_time(heading: str) -> bool:
    """Whether dates may stand below it."""
    return any(word in _DATE_WORDS or word in _TIME_WORDS for word in words_of(heading))


def is_like_a_ticker(heading: str) -> bool:
    """LOW, NAV and VOL are companies too."""
    return re.fullmatch(r"[A-Z]{1,4}", heading) is not None


def is_summary(label: str) -> bool:
    return " ".join(words_of(label)) in _SUMMARIES


def scale_named(heading: str) -> float:
    """How many of the unit that it states make one: 100 for percent, 10,000 for basis points."""
    if re.search(r"(?<!\d)(?<!\d )%|(?<![a-z])(per ?cent|pct)", heading, re.I):
        return 100.0
    return 1e4 if re.search(r"[\W_](bps?)(?![a-z])|^bps|basis.points?", heading, re.I) else 1.0
