"""Labels that are dates in another form: text, or Python's own objects."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d.*)?)?|(18|19|20)\d{6}")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|[-+]\d\d:?\d\d)$")
_FIELD, _GAP = r"(\d{4}|\d\d?|[A-Za-z]{3,9})", r"([-/.,] ?| )"
_SHAPE = re.compile(
    rf"((?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?{_FIELD}{_GAP}{_FIELD}(?:{_GAP}{_FIELD})?"
    r"(?:(,? |T)\d\d?:\d\d(:\d\d)?(\.\d+)?( ?[AaPp][Mm])?( ?(?:Z|[-+]\d\d:?\d\d))?)?"
)
_YEAR_LAST = re.compile(
    r"\d\d?[-/.]\d\d?[-/.]\d{4}\b"
)  # whatever follows, it does not sort as text
_QUARTER = re.compile(r"Q([1-4])[- /]?(\d{4})")
_LAYOUTS = {2: ("my", "ym"), 3: ("mdy", "dmy", "ymd")}
_CENTURY = 100


def _directives(role: str, field: str) -> list[str]:
    if field.isalpha():
        return ["%b", "%B"] if role == "m" else []
    if len(field) == len("yyyy"):
        return ["%Y"] if role == "y" else []
    return [] if role == "y" and len(field) == 1 else [f"%{role}"]


def _formats(example: str) -> Iterator[str]:
    """Each way in which a date could have been written so."""
    if _ISO.fullmatch(example):
        yield "ISO8601"
    if not (shape := _SHAPE.fullmatch(example)):
        return
    weekday, first, gap, second, next_gap, third, *time = shape.groups("")
    lead, seconds, fraction, noon, zone = time
    fields = [first, second, third][: 2 + bool(third)]
    if not third and (first + second).isdigit() and max(map(len, fields)) < len("yyyy"):
        return  # a range, such as 10-12
    start = re.sub(r"\w+", "%a" if len(weekday.strip(", ")) == len("Mon") else "%A", weekday)
    clock = f"{lead}{'%I' if noon else '%H'}:%M{seconds and ':%S'}{fraction and '.%f'}"
    end = clock + re.sub(r"\w+", "%p", noon) + re.sub(r"\S+", "%z", zone) if lead else ""
    # No one puts a short year before the name of a month.
    layouts = [x for x in _LAYOUTS[len(fields)] if x[0] != "y" or second.isdigit() or first[2:]]
    for layout in layouts:
        for one, two, *three in product(*map(_directives, layout, fields)):
            yield f"{start}{one}{gap}{two}{next_gap}{''.join(three)}{end}"


def _in_one_stretch(dates: Any) -> Any:
    """Years of two digits wrap round at their widest gap, not at 1969."""
    import pandas as pd

    years = np.unique(dates.dropna().year)
    last = years[np.diff(years, append=years[0] + _CENTURY).argmax()]
    return dates.where(~(dates.year > last), dates - pd.DateOffset(years=_CENTURY))


def _parsed(text: Any, form: str) -> Any:
    """None unless every label has that format."""
    import pandas as pd

    # Summer time changes the offset, and one index has only one zone.
    zoned = _OFFSET.search(text.dropna()[0]) and text.str[-len("+00:00") :].nunique() > 1
    with suppress(ValueError, OverflowError):
        dates = pd.to_datetime(text, format=form, utc=bool(zoned))
        return _in_one_stretch(dates) if "%y" in form else dates
    return None


def _is_sorted(labels: Any) -> bool:
    return bool(labels.is_monotonic_increasing or labels.is_monotonic_decreasing)


def readings(labels: Any) -> list[Any] | None:
    """Each index of dates that the labels can mean, or None if they are not dates at all.

    01/02/2024 has two. Text that starts out as dates and then turns to something else has none.
    """
    import pandas as pd

    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return [labels]
    if labels.nlevels > 1 or labels.dtype.kind not in "OUM" or not len(known := labels.dropna()):
        return None
    example = known[len(known) // 2]
    if hasattr(example, "toordinal"):
        if not all(hasattr(label, "toordinal") for label in known):
            return []
        zoned = len({getattr(label, "tzinfo", None) for label in known}) > 1
        with suppress(TypeError, ValueError, OverflowError):
            return [pd.DatetimeIndex(pd.to_datetime(labels.astype(object), utc=zoned))]
        return []
    if not isinstance(example, str):
        return None
    if _QUARTER.fullmatch(example):
        with suppress(TypeError, ValueError):
            return [pd.PeriodIndex(labels.str.replace(_QUARTER, r"\2Q\1", regex=True), freq="Q")]
        return []
    alone = pd.Index([example.strip()])
    if not (forms := [form for form in _formats(alone[0]) if _parsed(alone, form) is not None]):
        return [] if _YEAR_LAST.match(alone[0]) else None
    text, found = labels.astype(object).str.strip(), list[Any]()
    if text.notna().sum() < len(known):  # some are not text
        return []
    for form in forms:
        if (dates := _parsed(text, form)) is not None and not any(map(dates.equals, found)):
            found.append(dates)
    # Rows that are in order by one reading tell which is meant, unless they were sorted as text.
    return found if _is_sorted(text) else [*filter(_is_sorted, found)] or found


def as_dates(labels: Any) -> Any:
    """The dates that they stand for if that is beyond doubt, and else the labels themselves."""
    found = None if labels is None else readings(labels)
    return found[0] if found and len(found) == 1 else labels
