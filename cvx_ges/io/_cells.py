"""How one cell may spell a number, a date or a missing value.

Cells are judged by their shape: their text with every digit turned into a 9. A column has few
shapes however long it is, so the patterns here run a few times for each column, not for each cell.
"""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from ._model import NATIVE

MISSING_MARKS = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "n.a"}
    | {"#n/a", "#n/a n/a", "#na", "#nv", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "nd"}
    | {"n/d", "n.d.", "missing", "\\n", "$-", "$ -"}
)
LONGEST = 400  # no number or date has more characters

# One character for one, so that places in a shape are places in its cell.
_LOOKALIKES = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
    | dict.fromkeys("\u00a0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff", " ")
    | {"\u2212": "-", "\u2013": "-", "\u2019": "'"}
)
_NINES = str.maketrans("0123456789\x01", "99999999990")
_LONE_ZERO = re.compile(r"0(?=[.,]\d\d\d(?!\d))(?<![\d.,]0)")


def plain(cells: Sequence[str]) -> Sequence[str]:
    """The cells with full-width digits, odd spaces and typographic minus signs made ASCII."""
    joined = "\0".join(cells)
    return cells if joined.isascii() else joined.translate(_LOOKALIKES).split("\0")


def shapes_of(cells: Sequence[str]) -> list[str]:
    """The zero of 0,123 is kept, since it shows that the mark is not one of thousands."""
    joined = "\0".join(cells)
    if "." in joined or "," in joined:
        joined = _LONE_ZERO.sub("\x01", joined)
    joined = joined.translate(_NINES) + "\0"
    first = joined[: joined.index("\0") + 1]
    if len(first) * len(cells) == len(joined) and first * len(cells) == joined:  # as dates are
        return [first[:-1]] * len(cells)
    return joined.split("\0")[:-1]


_CURRENCY = (
    r"(?:[A-Z]{0,2}[$¢£¤¥₠-₿￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|KRW|BRL|MXN"
    r"|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|MAD|kr\.?|zł|Kč|Rs\.?|Fr\.|円|元)"
)
_NUMBER = re.compile(
    rf"""\s*(?P<native>{NATIVE})?
    (?P<before>(?:[-+(]\s*)?(?:{_CURRENCY}\s*[-+(]?)?)
    (?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)
    (?P<exponent>[eE][-+]?\d{{1,3}})?
    (?:\s?(?P<scale>[kKMBT]|bn))?
    (?P<after>\)?\s*(?:%|{_CURRENCY})?[-)]?)\s*""",
    re.VERBOSE | re.ASCII,
)
_POWERS = {None: 0, "k": 3, "K": 3, "M": 6, "B": 9, "bn": 9, "T": 12}


_DIGITS = {  # by decimal mark; India groups as in 12,34,567
    ".": re.compile(r"(?:\d*|99?9?([,' ])999(?:\1[9]{3})*|99?(?:,99)+,999)(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|99?9?([.' ])999(?:\1[9]{3})*)(?:,\d*)?"),
}


class NumberForm(NamedTuple):
    """How to read the cells of one shape."""

    digits: slice  # with any exponent
    decimals: str  # the decimal marks under which it is a number
    marked: bool  # whether the choice of that mark matters
    negative: bool
    power: int  # of ten, from a suffix or a percent sign
    unit: str
    native: bool
    bare: bool  # nothing but a sign, digits, one mark and an exponent


@lru_cache(maxsize=4096)
def number_form(shape: str) -> NumberForm | None:
    match = _NUMBER.fullmatch(shape) if len(shape) <= LONGEST else None
    if match is None:
        return None
    digits, around = match["digits"], match["before"] + match["after"]
    decimals = "".join(mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits))
    unit = re.sub(r"[-+()\s]", "", around)
    signs = sum(map(around.count, "-+("))
    power = _POWERS[match["scale"]] - 2 * ("%" in unit)
    if not decimals or signs > 1 or around.count("(") != around.count(")"):
        return None
    native = bool(match["native"])
    return NumberForm(
        digits=slice(match.start("digits"), max(match.end("digits"), match.end("exponent"))),
        decimals=decimals,
        marked=not native and not set(digits).isdisjoint(".,"),
        negative="-" in around or "(" in around,
        power=power,
        unit=unit,
        native=native,
        bare=(
            match["before"] in ("", "-", "+")
            and not (match["after"].strip() or power or native)
            and re.fullmatch(r"\d*[.,]?\d*", digits) is not None
        ),
    )


_MONTH_NAMES = [  # English, French, German, Spanish, Italian, Portuguese and Dutch
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
]


def unaccented(text: str) -> str:
    """In lower case, without accents."""
    parts = unicodedata.normalize("NFD", text.casefold())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", parts))


def month_number(word: str) -> int | None:
    word = unaccented(word)
    months = [i for i, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 else None


CLOCK = (
    r"(?P<hour>99?):(?P<minute>99)(?::(?P<second>99)(?:[.,](?P<fraction>9+))?)?"
    r"\s*(?P<half>[AaPp])?(?(half)\.?[Mm]\.?)"
    r"\s*(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hour>99):?(?P<zone_minute>99)?)?"
)
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>99?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>9999|99)"
_GAP = r"(?:[-/ ]|, ?| de )?"
_DATES = [
    re.compile(rf"\s*{_WEEKDAY}(?:{date})(?:(?:T|,?\s+){CLOCK})?\s*")
    for date in (
        r"(?P<year>9999)(?P<mark>[-/.]) ?(?P<month>99?)(?P=mark) ?(?P<day>99?)\.?",
        rf"(?P<first>99?)(?P<mark>[-/.]) ?(?P<next>99?)(?P=mark) ?{_YEAR}",
        r"(?P<year>9999)(?P<month>99)(?P<day>99)(?=T| +99?:)",
        r"(?P<year>9999)[年년] ?(?P<month>99?)[月월] ?(?:(?P<day>99?)[日일])?",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}(?:[-/ ]|, ?){_YEAR}",
        rf"(?P<year>9999)[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
        rf"{_NAME}{_GAP}(?P<year>9999)",
        r"(?P<year>9999)(?:[-/]|-?M)(?P<month>99?)",
        r"(?P<month>99?)[-/](?P<year>9999)",
        r"(?P<year>9999)[- ]?Q(?P<quarter>9)",
        r"Q(?P<quarter>9)[- ](?P<year>9999)",
    )
]


@lru_cache(maxsize=4096)
def date_form(shape: str) -> re.Match[str] | None:
    """A match whose groups give the places of the date's parts."""
    if len(shape) > LONGEST or "9" not in shape:
        return None
    for pattern in _DATES:
        match = pattern.fullmatch(shape.replace("0", "9"))
        if match and ("name" not in pattern.groupindex or month_number(match["name"])):
            return match
    return None


class Kind(Enum):
    BLANK = 0
    MISSING = 1
    NUMBER = 2
    DATE = 3
    TEXT = 4


VALUES = (Kind.NUMBER, Kind.DATE)


@lru_cache(maxsize=4096)
def shape_kind(shape: str) -> Kind:
    word = shape.strip().casefold()
    if word in MISSING_MARKS:
        return Kind.MISSING if word else Kind.BLANK
    if number_form(shape) or word.lstrip(f"{NATIVE}+-") in ("inf", "infinity", "∞"):
        return Kind.NUMBER
    return Kind.DATE if date_form(shape) else Kind.TEXT


def kinds_of(cells: Sequence[str], marks: tuple[str, ...] = ()) -> list[Kind]:
    """The kind of each cell, where ``marks`` are further words for a missing value."""
    if not cells:
        return []
    kinds = list(map(shape_kind, shapes_of(plain(cells))))
    if marks:
        for i, cell in enumerate(cells):
            if kinds[i] is Kind.TEXT and cell.strip() in marks:
                kinds[i] = Kind.MISSING
    return kinds


_DATE_WORDS = frozenset(
    {"date", "dates", "datetime", "datum", "fecha", "tarih", "tanggal", "caldt", "datadate"}
    | {"tradedate", "yyyymmdd", "yyyymm", "дата", "日期", "日付", "날짜"}
)
_TIME_WORDS = frozenset(
    {"time", "timestamp", "day", "month", "year", "period", "epoch", "unix", "ts", "dt", "t"}
    | {"data", "zeit", "jour", "week", "quarter"}
)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def names_date(name: str) -> bool:
    """Whether a heading leaves no doubt that dates stand below it."""
    words = _words(re.sub(r"\(.*", "", name))
    return bool(words) and words[-1] in _DATE_WORDS and "to" not in words  # "year to date"


def names_time(name: str) -> bool:
    """Whether a heading may stand above dates."""
    return any(word in _DATE_WORDS or word in _TIME_WORDS for word in _words(name))
