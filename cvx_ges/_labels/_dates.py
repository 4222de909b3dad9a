"""Labels that are dates in another form: text, or Python's own objects."""

import re
from contextlib import suppress
from datetime import timezone
from typing import Any

import numpy as np

from ._spellings import Reading, is_spelled_as_date, spelled_dates

_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{4}\b")  # whatever follows, it sorts wrongly


def _as_index(reading: Reading) -> Any:
    import pandas as pd

    dates = reading.local.as_unit(pd.to_datetime(["2000"]).unit)
    offsets = reading.offsets
    if offsets is not None:  # summer time changes the offset, and one index has only one zone
        zone = timezone(offsets[0].to_pytimedelta()) if offsets.nunique() == 1 else "UTC"
        dates = (dates - offsets).tz_localize("UTC").tz_convert(zone)
    return dates.to_period("Q") if "q" in reading.order else dates


def _parsed(text: Any) -> list[Any]:
    """The distinct readings that fit every label. A missing one stays missing."""
    import pandas as pd

    places = np.where(text.isna(), -1, np.cumsum(text.notna()) - 1)
    found: list[Any] = []
    for reading in spelled_dates(text.dropna().tolist()):
        if reading.local.hasnans:
            continue
        with suppress(ValueError, OverflowError):  # such as a year that the index cannot hold
            dates = _as_index(reading).take(places, fill_value=pd.NaT).rename(text.name)
            if not any(map(dates.equals, found)):
                found.append(dates)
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
    if not (is_spelled_as_date(example) and _parsed(pd.Index([example.strip()]))):
        return [] if _YEAR_LAST.match(example.strip()) else None
    text = labels.astype(object).str.strip()
    found = _parsed(text) if text.notna().sum() == len(known) else []  # or some are not text
    # Rows that are in order by one reading tell which is meant, unless they were sorted as text.
    return found if _is_sorted(text) else [*filter(_is_sorted, found)] or found


def as_dates(labels: Any) -> Any:
    """The dates that they stand for if that is beyond doubt, and else the labels themselves."""
    found = None if labels is None else readings(labels)
    return found[0] if found and len(found) == 1 else labels
