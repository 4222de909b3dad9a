"""Labels that are dates in another form: text, or Python's own objects."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta, timezone
from typing import Any

import numpy as np

from ._spellings import DAY, Parts, Whole, date_form, days_of, full_year, parts_of

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d.*)?)?|(18|19|20)\d{6}")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|[-+]\d\d:?\d\d)$")
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{4}\b")  # whatever follows, it sorts wrongly
_NINES = str.maketrans("012345678", "9" * 9)
_CENTURY = 100


def _in_one_stretch(years: Whole) -> Whole:
    """Years of two digits wrap round at their widest gap, and not at a fixed one."""
    distinct = np.unique(years)
    last = distinct[np.diff(distinct, append=distinct[0] + _CENTURY).argmax()]
    return years - _CENTURY * (years > last)


def _orders(parts: Parts) -> Iterator[tuple[Whole, Whole, Whole]]:
    """Each way to take the year, the month and the day."""
    if "first" not in parts:
        yield parts["year"], parts["month"], parts["day"]
        return
    yield parts["year"], parts["first"], parts["next"]
    yield parts["year"], parts["next"], parts["first"]
    if "short" in parts:
        yield full_year(parts["first"]), parts["next"], parts["year"] % _CENTURY


def _spelt(text: Any) -> Iterator[Any]:
    """The readings of text that has one of the known spellings throughout."""
    import pandas as pd

    codes, shapes = pd.factorize(text.str.translate(_NINES))
    forms = [form for shape in shapes if (form := date_form(shape, is_label=True))]
    if len(forms) < len(shapes) or len({form.re for form in forms}) > 1:
        return
    parts = parts_of(text.tolist(), codes, forms)
    is_mixed = any(np.ptp(parts.get(name, 0)) for name in ("short", "zoned", "dayless"))
    if is_mixed or np.any(parts.get("invalid", 0)):
        return
    offsets = parts.get("offset", np.zeros(1, np.int64))
    for year, month, day in _orders(parts):
        days, exists = days_of(_in_one_stretch(year) if "short" in parts else year, month, day)
        if not exists.all():
            continue
        times = (days * DAY + parts.get("clock", 0) - offsets).astype("datetime64[us]")
        dates = pd.DatetimeIndex(times, name=text.name).as_unit(pd.to_datetime(["2000"]).unit)
        if "zoned" in parts:  # summer time changes the offset, and one index has only one zone
            offset = timedelta(microseconds=0 if np.ptp(offsets) else int(offsets[0]))
            dates = dates.tz_localize("UTC").tz_convert(timezone(offset))
        yield dates.to_period("Q") if "quarter" in forms[0].re.groupindex else dates


def _parsed(text: Any) -> list[Any]:
    """The distinct readings that fit every label. A missing one stays missing."""
    import pandas as pd

    known, found = text.dropna(), list[Any]()
    with suppress(ValueError, OverflowError):
        if _ISO.fullmatch(known[len(known) // 2]):
            zoned = _OFFSET.search(known[0]) and text.str[-len("+00:00") :].nunique() > 1
            return [pd.to_datetime(text, format="ISO8601", utc=bool(zoned))]
    with suppress(ValueError, OverflowError):
        places = np.where(text.isna(), -1, np.cumsum(text.notna()) - 1)
        for dates in (own.take(places, fill_value=pd.NaT) for own in _spelt(known)):
            found += [dates] * (not any(map(dates.equals, found)))
    return found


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
    if not _parsed(pd.Index([example.strip()])):
        return [] if _YEAR_LAST.match(example.strip()) else None
    text = labels.astype(object).str.strip()
    found = _parsed(text) if text.notna().sum() == len(known) else []  # or some are not text
    # Rows that are in order by one reading tell which is meant, unless they were sorted as text.
    return found if _is_sorted(text) else [*filter(_is_sorted, found)] or found


def as_dates(labels: Any) -> Any:
    """The dates that they stand for if that is beyond doubt, and else the labels themselves."""
    found = None if labels is None else readings(labels)
    return found[0] if found and len(found) == 1 else labels
