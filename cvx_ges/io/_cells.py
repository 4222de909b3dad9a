"""Whether one cell spells a number, a date or a missing value.

Cells are judged by their shape: their text with every digit turned into a 9. A column has few
shapes however long it is, so the patterns here run a few times for each column, not for each cell.
"""

import re
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from .._labels._spellings import LONGEST, date_form
from ._model import NATIVE

MISSING_MARKS = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "n.a"}
    | {"#n/a", "#n/a n/a", "#na", "#nv", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "nd"}
    | {"n/d", "n.d.", "missing", "\\n", "$-", "$ -"}
)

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
