"""Dates that are spelled as text, in a file's cells or in a table's labels.

A date's words and numbers form a pattern, which allows a short list of orders of day, month and
year. Each order gives one reading of the whole column, and the caller decides among those that fit.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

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
_ENGLISH = "|".join(names[:3] for names in _MONTH_NAMES)

# In a pattern, Y has four digits, n has one or two, and b is a month's name. The orders say which
# is the day, the month, the year and the quarter.
_ORDERS = {
    "Ynn": ["ymd"],
    "nnY": ["dmy", "mdy"],
    "nnn": ["dmy", "mdy", "ymd"],
    "Ybn": ["ymd"],
    "nbY": ["dmy"],
    "bnY": ["mdy"],
    "nbn": ["dmy"],
    "bnn": ["mdy"],
    "Yn": ["ym"],
    "nY": ["my"],
    "Yb": ["ym"],
    "bY": ["my"],
    "bn": ["my"],
    "Yq": ["yq"],
    "qY": ["qy"],
}
_FILLER = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(st|nd|rd|th|-?m(?=\d)|[年月日년월일])| de "
)
_PART = re.compile(r"q[1-9]|[0-9]+|[^\W\d_]+")
_STAMP = re.compile(
    r"""\s*(?P<day>.*?)
    (?:(?:T|,?\s+)
        (?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AaPp]\.?[Mm]\.?)?|(?<=\d{8}.)\d{6})
        \s*(?P<zone>(?:Z|UTC|GMT)?(?:[-+]\d\d(?::?\d\d)?)?)
    )?\s*""",
    re.VERBOSE | re.DOTALL,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<zone>Z|\+00:00)?)?")
_LONGEST = 80  # characters of a date
_PIVOT = 50  # two-digit years stand for 1950 to 2049, unless they run on past either end


class Reading(NamedTuple):
    order: str  # such as "dmy"
    local: Any  # a DatetimeIndex, with NaT where a cell does not fit
    offsets: Any = None  # from UTC, as a TimedeltaIndex, if the cells have zones


def unaccented(text: str) -> str:
    """In lower case, without accents."""
    parts = unicodedata.normalize("NFD", text.casefold())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", parts))


@lru_cache(maxsize=1024)
def _month(word: str) -> int | None:
    months = [i for i, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 and len(word) >= 3 else None


def _parts(day: str) -> tuple[str, list[int]]:
    """The pattern, and the number for each of its letters. Other text has the pattern ""."""
    text = _FILLER.sub(" ", unaccented(day))
    text = re.sub(r"^((?:18|19|20)\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", text)
    pattern = ""
    numbers = []
    parts = _PART.findall(text)
    for part in parts:
        if part.isascii() and part.isdigit() and len(part) in (1, 2, 4):
            pattern += "Y" if len(part) == 4 else "n"
            numbers.append(int(part))
        elif part[0] == "q" and part[1:].isdigit():
            pattern += "q"
            numbers.append(int(part[1]))
        elif month := _month(part):
            pattern += "b"
            numbers.append(month)
        else:
            return "", []
    separators = "-/. ," if "b" in pattern else "-/. "
    is_date = pattern in _ORDERS and not _PART.sub("", text).strip(separators)
    is_date = is_date and ("Y" in pattern or len(parts[-1]) == 2) and text[0] not in "-."
    if is_date and pattern in ("bY", "bn"):  # DEC2024 and Set 10 are names
        is_date = re.match(rf"({_ENGLISH})[a-z]*\W|\w+\W+\d{{4}}", text) is not None
    return (pattern, numbers) if is_date else ("", [])


def _split(stamp: str) -> tuple[str, str, str]:
    """The day, the time of day and the zone."""
    found = _STAMP.fullmatch(stamp[: _LONGEST + 1])
    assert found is not None
    return found["day"], found["clock"] or "", found["zone"] or ""


def is_spelled_as_date(text: str) -> bool:
    """Whether it has a date's pattern. Its digits need not make a real one."""
    return len(text) <= _LONGEST and _parts(_split(text)[0])[0] != ""


def _full_years(years: Any) -> Any:
    """Years of two digits wrap round at their widest gap."""
    is_short = years < 100
    if not is_short.any():
        return years
    years = np.where(is_short, years + np.where(years < _PIVOT, 2000, 1900), years)
    distinct = np.unique(years[is_short])
    last = distinct[np.diff(distinct, append=distinct[0] + 100).argmax()]
    return years - 100 * (is_short & (years > last))


def _days(texts: Sequence[str]) -> dict[str, Any]:
    """For each order that the commonest pattern allows, the days that it gives."""
    import pandas as pd

    patterns, numbers = zip(*map(_parts, texts), strict=True)
    usual = max(dict.fromkeys(filter(None, patterns)), key=patterns.count, default="Ynn")
    # Spellings may be mixed only where each is a whole date that can be read in just one way.
    is_plain = {own: len(orders) == 1 and len(own) == 3 for own, orders in _ORDERS.items()}
    found = {}
    for order in _ORDERS[usual]:
        rows = []
        for pattern, own in zip(patterns, numbers, strict=True):
            parts = {"y": 2000, "m": 0}  # which is no date
            if pattern == usual:
                parts = dict(zip(order, own, strict=True))
            elif is_plain[usual] and is_plain.get(pattern):
                parts = dict(zip(_ORDERS[pattern][0], own, strict=True))
            month = 3 * parts["q"] - 2 if "q" in parts else parts["m"]
            rows.append((parts["y"], month, parts.get("d", 1)))
        years, months, days = np.transpose(rows)
        iso = list(map("{:04}-{:02}-{:02}".format, _full_years(years), months, days))
        found[order] = pd.to_datetime(iso, format="%Y-%m-%d", errors="coerce").as_unit("us")
    return found


def times_of_day(clocks: Sequence[str]) -> Any:
    """Each as the time since midnight, or NaT. A day may end at 24:00."""
    import pandas as pd

    codes, distinct = pd.factorize(np.asarray(clocks, dtype=object))
    stamps = [f"2000-01-01 {clock}" for clock in distinct]
    stamps = [re.sub(r"01 24:00(:00(\.0+)?)?$", "02", stamp) for stamp in stamps]
    times = pd.to_datetime(stamps, format="mixed", errors="coerce")
    return (times - pd.Timestamp("2000-01-01")).as_unit("us")[codes]


def _offsets(zones: Sequence[str]) -> Any:
    import pandas as pd

    codes, distinct = pd.factorize(np.asarray(zones, dtype=object))
    minutes = []
    for zone in distinct:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        size = 60 * int(digits[:2]) + int(digits[2:]) if zone else np.nan
        minutes.append(-size if "-" in zone else size)
    return pd.to_timedelta(minutes, unit="min").as_unit("us")[codes]


def spelled_dates(cells: Sequence[str]) -> list[Reading]:
    """One reading for each order that their spelling allows, whether or not it fits them all."""
    import pandas as pd

    iso = _ISO.fullmatch(cells[0])
    if iso is not None:  # the commonest spelling by far, which pandas reads at once
        spelling = "%Y-%m-%dT%H:%M:%S.%f".replace("T", cells[0][10:11] or "T")
        fields = len(re.findall(r"\d+", cells[0].removesuffix(iso["zone"] or "")))
        spelling = spelling[: 3 * fields - 1] + "%z" * bool(iso["zone"])
        times = pd.to_datetime(cells, format=spelling, errors="coerce", utc=True).as_unit("us")
        if not times.hasnans and (not iso["zone"] or all(x.endswith(iso["zone"]) for x in cells)):
            return [Reading("ymd", times.tz_localize(None), times - times if iso["zone"] else None)]

    rows, stamps = pd.factorize(np.asarray(cells, dtype=object))
    days, clocks, zones = zip(*map(_split, stamps), strict=True)
    codes, distinct = pd.factorize(np.asarray(days, dtype=object))
    since_midnight = times_of_day(clocks)[rows]
    offsets = _offsets(zones)[rows] if any(zones) else None
    readings = []
    for order, dates in _days(distinct).items():
        local = dates[codes[rows]] + since_midnight
        if offsets is not None:
            local = local.where(offsets.notna())
        readings.append(Reading(order, local, offsets))
    return readings
