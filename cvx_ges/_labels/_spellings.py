"""How text spells dates, in a file's cells or in a table's labels.

A date is known by its shape: its text with every digit turned into a 9. A column has few shapes
however long it is, and all the cells of one shape have their digits in the same places.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._checks import Indices, Mask

Whole = NDArray[np.int64]
Parts = dict[str, Whole]

DAY = 86_400_000_000  # microseconds
PIVOT = 50  # two-digit years stand for 1950 to 2049
LONGEST = 400  # no number or date has more characters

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
_ENGLISH = "|".join(names[:3] for names in _MONTH_NAMES)
_ANYWHERE = (
    r"(?P<year>9999)(?P<mark>[-/.]) ?(?P<month>99?)(?P=mark) ?(?P<day>99?)\.?",
    rf"(?P<first>99?)(?P<mark>[-/.]) ?(?P<next>99?)(?P=mark) ?{_YEAR}",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)(?=T| +99?:)",
    r"(?P<year>9999)[年년] ?(?P<month>99?)[月월] ?(?:(?P<day>99?)[日일])?",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}(?:[-/ ]|, ?){_YEAR}",
    rf"(?P<year>9999)[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
    r"(?P<year>9999)(?:[-/]|-?M)(?P<month>99?)",
    r"(?P<month>99?)[-/](?P<year>9999)",
    r"(?P<year>9999)[- ]?Q(?P<quarter>9)",
    r"Q(?P<quarter>9)[- ](?P<year>9999)",
)
_IN_CELLS = (*_ANYWHERE, rf"{_NAME}{_GAP}(?P<year>9999)")
# As a label, GEN2001 is a name. But a label is never a number, nor several cells.
_IN_LABELS = (
    *_ANYWHERE,
    rf"(?=(?i:{_ENGLISH})){_NAME}(?:[-/.,] ?| ){_YEAR}",
    r"(?P<year>9999)[. ](?P<month>99?)(?: (?P<day>99?))?",
    r"(?P<month>99?)[. ](?P<year>9999)",
    rf"(?P<first>99?) (?P<next>99?) {_YEAR}",
    rf"{_NAME}\.{_DAY}\.{_YEAR}",
    rf"(?P<year>9999)\.{_NAME}(?:\.{_DAY})?",
    r"Q(?P<quarter>9)/?(?P<year>9999)",
)


@lru_cache(maxsize=4096)
def date_form(shape: str, is_label: bool = False) -> re.Match[str] | None:
    """A match whose groups give the places of the date's parts."""
    if len(shape) > LONGEST or "9" not in shape:
        return None
    for date in _IN_LABELS if is_label else _IN_CELLS:
        pattern = rf"\s*{_WEEKDAY}(?:{date})(?:(?:T|,?\s+){CLOCK})?\s*"
        match = re.fullmatch(pattern, shape.replace("0", "9"))
        if match and ("name" not in match.re.groupindex or month_number(match["name"])):
            return match
    return None


def full_year(short: Whole) -> Whole:
    return short + np.where(short < PIVOT, 2000, 1900)


def days_of(year: Whole, month: Whole, day: Whole) -> tuple[Whole, Mask]:
    """Days since 1970, and which of them exist."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1)
    late = np.flatnonzero(day > 28)
    exists[late] &= days[late].astype("datetime64[D]").astype("datetime64[M]") == months[late]
    return days, exists


def parts_of(text: Sequence[str], codes: Indices, forms: Sequence[re.Match[str]]) -> Parts:
    """Each part of the dates; 0 where one lacks it. ``codes`` tells the form of each."""
    parts: Parts = {}
    for code, form in enumerate(forms):
        rows = np.flatnonzero(codes == code)
        own = text if len(forms) == 1 else [text[row] for row in rows.tolist()]
        letters = np.frombuffer("".join(own).encode("ascii", "replace"), np.uint8)
        for name, values in _parts_of_shape(letters.reshape(rows.size, -1), form).items():
            if name not in parts:
                parts[name] = np.zeros(len(text), np.int64)
            parts[name][rows] = values
    return parts


def _parts_of_shape(letters: NDArray[np.uint8], form: re.Match[str]) -> Parts:
    spans = {name: form.span(name) for name, text in form.groupdict().items() if text}

    def read(name: str, default: int = 0) -> Whole:
        if name not in spans:
            return np.array([default])
        start, end = spans[name]
        value = np.zeros(len(letters), np.int64)
        for place in range(start, min(end, start + 6)):
            value *= 10
            value += letters[:, place] - ord("0")
        return value

    month = (month_number(form["name"]) or 0) if "name" in spans else 0
    parts = {"year": read("year"), "month": read("month", month), "day": read("day", 1)}
    if not spans.keys() & {"day", "first"}:
        parts["dayless"] = np.array([1])
    if "quarter" in spans:
        parts["month"] = 3 * read("quarter") - 2
    if len(form["year"]) == 2:
        parts.update(year=full_year(parts["year"]), short=np.array([1]))
    if "first" in spans:
        parts.update(first=read("first"), next=read("next"), unordered=np.array([1]))
    if "hour" in spans:
        hour, minute, second = read("hour"), read("minute"), read("second")
        latest = 12 if form["half"] else 23 + (minute + second == 0)  # a day ends at 24:00
        parts["invalid"] = 1 * ((hour > latest) | (minute > 59) | (second > 59))
        if form["half"]:
            hour = hour % 12 + 12 * (form["half"] in "Pp")
        fraction = read("fraction") * 10 ** max(6 - len(form["fraction"] or ""), 0)
        parts["clock"] = ((hour * 60 + minute) * 60 + second) * 1_000_000 + fraction
    if re.search(r"9:99.*[-+ZUG]", form.string):
        parts["zoned"] = np.array([1])
    if "sign" in spans:
        minutes = read("zone_hour") * 60 + read("zone_minute")
        parts["offset"] = minutes * (-60_000_000 if form["sign"] == "-" else 60_000_000)
    return parts
