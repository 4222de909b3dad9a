"""Whether a cell spells a number, a date or a missing value, and which number.

Cells are judged by their shape: their text with every digit turned into a 9. A column has few
shapes however long it is, so each pattern runs a few times for a column, and not for each cell.
"""

import re
from collections.abc import Callable, Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array, Mask
from .._errors import InputError
from .._labels._spellings import is_spelled_as_date
from .._options_text import either, option

MISSING_MARKS = (
    *(".", "..", "...", "-", "--", "---", "\u2014", "?", "$-", "$ -", "\\n", "missing", "nil"),
    *("na", "n/a", "n.a.", "n.a", "#n/a", "#n/a n/a", "#na", "#nv", "<na>", "nan", "-nan", "nat"),
    *("null", "none", "nd", "n/d", "n.d."),
)
# Full-width characters, odd spaces and typographic signs.
_LOOKALIKES = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
    | dict.fromkeys("\u00a0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff", " ")
    | {"\u2212": "-", "\u2013": "-", "\u2019": "'"}
)
# The zero of 0,123 stays in its shape, since it shows that the mark is not one of thousands.
_LONE_ZERO = re.compile(r"0(?=[.,]\d\d\d(?!\d))(?<![\d.,]0)")
_NINES = str.maketrans("0123456789\x01", "99999999990")

_CURRENCY = (
    r"(?:[A-Z]{0,2}[$¢£¤¥₠-₿￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|KRW|BRL|MXN"
    r"|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|MAD|kr\.?|zł|Kč|Rs\.?|Fr\.|円|元)"
)
_NUMBER = re.compile(
    rf"""\s*(?P<before>(?:[-+(]\s*)?(?:{_CURRENCY}\s*[-+(]?)?)
    (?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)
    (?:(?P<exponent>[eE][-+]?\d{{1,3}})|\s?(?P<scale>[kKMBT]|bn))?
    (?P<after>\)?\s*(?:%|{_CURRENCY})?[-)]?)\s*""",
    re.VERBOSE | re.ASCII,
)
_POWERS = {None: 0, "k": 3, "K": 3, "M": 6, "B": 9, "bn": 9, "T": 12}
_DIGITS = {  # by decimal mark; India groups as in 12,34,567
    ".": re.compile(r"(?:\d*|99?9?([,' ])999(?:\1[9]{3})*|99?(?:,99)+,999)(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|99?9?([.' ])999(?:\1[9]{3})*)(?:,\d*)?"),
}
_LONGEST = 400  # characters of a number

Locate = Callable[[int], str]  # where the cell of a row is, and what it holds


class Kind(Enum):
    BLANK = 0
    MISSING = 1
    NUMBER = 2
    DATE = 3
    TEXT = 4


class _Form(NamedTuple):
    """How to read the numbers of one shape."""

    digits: slice  # with any exponent
    decimals: str  # the decimal marks under which it is a number
    mark: str  # a point or a comma that it holds, or ""
    sign: str
    suffix: str  # an exponent for its scale or percent sign, so that 0.07% is exactly 0.0007
    unit: str


@lru_cache(maxsize=4096)
def _form(shape: str) -> _Form | None:
    match = _NUMBER.fullmatch(shape) if len(shape) <= _LONGEST else None
    if match is None:
        return None
    digits = match["digits"]
    around = match["before"] + match["after"]
    decimals = "".join(mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits))
    unit = re.sub(r"[-+()\s]", "", around)
    power = _POWERS[match["scale"]] - 2 * ("%" in unit)
    has_one_sign = sum(map(around.count, "-+(")) <= 1 and around.count("(") == around.count(")")
    if not (decimals and has_one_sign) or (power and match["exponent"]):
        return None
    return _Form(
        digits=slice(match.start("digits"), max(match.end("digits"), match.end("exponent"))),
        decimals=decimals,
        mark=next((mark for mark in ",." if mark in digits), ""),
        sign="-" if "-" in around or "(" in around else "",
        suffix=f"e{power}" if power else "",
        unit=unit,
    )


@lru_cache(maxsize=4096)
def _kind(shape: str) -> Kind:
    word = shape.strip().casefold()
    if not word:
        return Kind.BLANK
    if word in MISSING_MARKS:
        return Kind.MISSING
    if _form(shape) or word.lstrip("+-") in ("inf", "infinity", "∞"):
        return Kind.NUMBER
    return Kind.DATE if is_spelled_as_date(shape) else Kind.TEXT


class Cells:
    """Some cells, grouped by shape. ``missing`` are further marks for a missing value."""

    def __init__(self, cells: Sequence[str], missing: Sequence[str] = ()) -> None:
        if missing:
            cells = ["-" if cell.strip() in missing else cell for cell in cells]
        joined = "\0".join(cells)
        if not joined.isascii():
            joined = joined.translate(_LOOKALIKES)
            cells = joined.split("\0")
        self.text = cells
        shapes = _LONE_ZERO.sub("\x01", joined).translate(_NINES).split("\0")[: len(cells)]
        self._codes, self.shapes = pd.factorize(np.array(shapes, dtype=object))

    @property
    def kinds(self) -> list[Kind]:
        by_shape = list(map(_kind, self.shapes))
        return [by_shape[code] for code in self._codes.tolist()]

    def are(self, *kinds: Kind) -> Mask:
        return np.array([_kind(shape) in kinds for shape in self.shapes], dtype=bool)[self._codes]

    def _first(self, code: int) -> int:
        return int(np.argmax(self._codes == code))

    def marks(self) -> dict[str, int]:
        """The first cell that proves each decimal mark; under "?." and "?,", one in doubt."""
        found: dict[str, int] = {}
        for code, form in enumerate(map(_form, self.shapes)):
            if form is not None and form.mark:
                claim = form.decimals if len(form.decimals) == 1 else "?" + form.mark
                if claim not in found:
                    found[claim] = self._first(code)
        return found

    def numbers(self, decimal: str, locate: Locate) -> tuple[Array, str]:
        """Their values, and the currency or percent sign that they carry."""
        forms = list(map(_form, self.shapes))
        for code, (shape, form) in enumerate(zip(self.shapes, forms, strict=True)):
            if form is not None and decimal not in form.decimals:
                where = locate(self._first(code))
                raise InputError(f"{where} is not a number with {option('decimal', decimal)}")
            if form is None and _kind(shape) not in (Kind.BLANK, Kind.MISSING):
                number = "finite number" if _kind(shape) is Kind.NUMBER else "number"
                raise InputError(
                    f"{locate(self._first(code))} is not a {number}; correct it, list it in "
                    f"{option('missing_values')}, or choose others with {option('columns')}"
                )
        plain = "\0".join(
            form.sign + cell[form.digits] + form.suffix if (form := forms[code]) else "nan"
            for cell, code in zip(self.text, self._codes.tolist(), strict=True)
        )
        thousands = ".,' ".replace(decimal, "")
        plain = plain.translate(str.maketrans(decimal, ".", thousands))
        with np.errstate(over="ignore"):
            values = np.array(plain.split("\0"), dtype=float)

        # Beside percentages, a bare number other than 0 has no known scale.
        units = np.array([form.unit if form else "" for form in forms])[self._codes]
        unit = next((form.unit for form in forms if form and form.unit), "")
        is_odd = (units != unit) & (np.abs(values) > 0) & ((units != "") | ("%" in unit))
        if is_odd.any():
            raise InputError(f"{locate(int(is_odd.argmax()))} lacks the {unit!r} of other cells")
        return values, unit


def decimal_mark(found: dict[str, str], stated: str | None, is_point_usual: bool) -> str:
    """From the claims of ``Cells.marks``, each with its cell. ``stated`` settles a doubt."""
    if "." in found and "," in found:
        raise InputError(f"{found['.']} has a decimal point, but {found[',']} a decimal comma")
    proved = [mark for mark in ".," if mark in found]
    if proved or stated:
        return stated if stated and not proved else proved[0]
    doubt = found.get("?,") or (None if is_point_usual else found.get("?."))
    if doubt is not None:
        raise InputError(
            f"{doubt} is ambiguous, as its mark may be for decimals or for thousands; "
            f"name the decimal mark with {either('decimal', '.', ',')}"
        )
    return "."
