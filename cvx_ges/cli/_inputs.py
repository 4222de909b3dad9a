"""The flags that choose and read a command's files, as arguments of the readers in ``io``."""

import os
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from ..io._assets import Request
from ..io._history import History, frequency, read_history
from ..io._names import day
from ..io._options import Options

_DENIABLE = ("date_column", "time_column", "asset_column", "probability_column")


def options_of(flags: dict[str, Any], is_shared: bool = False) -> Options:
    """If ``is_shared``, the command reads several kinds of file with the same flags."""
    own = {field.name: flags[field.name] for field in fields(Options) if field.name in flags}
    own |= {role: False for role in _DENIABLE if (own.get(role) or "").lower() == "none"}
    if own.get("delimiter") in (r"\t", "tab"):
        own["delimiter"] = "\t"
    own["columns"] = own.get("columns") or None
    return Options(**own, is_shared=is_shared)


def side_options(flags: dict[str, Any]) -> Options:
    """For files of weights, holdings and the like, whose layout is not that of the data."""
    shared = ("decimal", "encoding", "missing_values")
    return options_of({name: flags[name] for name in shared}, is_shared=True)


def history(
    paths: Sequence[str],
    flags: dict[str, Any],
    last: int | None = None,
    side_files: Sequence[str] = (),
    any_scale: bool = False,
    as_traded: bool = False,
) -> History:
    options = options_of(flags, is_shared=bool(side_files))
    request = Request(options.columns or (), flags["exclude"], flags["kind"], as_traded)
    whole = read_history(paths, options, request, any_scale)
    if as_traded and flags["start"] is None and flags["end"] is None:
        return whole  # one row of prices is enough
    return whole.between(flags["start"], flags["end"], last)


def files_among(*texts: str | None) -> list[str]:
    return [text for text in texts if text and os.path.exists(text)]


def stated(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that chose and read the data, for a report. Those left out are not listed."""
    given = {name: value for name, value in flags.items() if value not in (None, ())}
    given = {k: v for k, v in given.items() if v or k not in ("skip_lines", "skip_gaps")}
    spelled = {k: ", ".join(v) if isinstance(v, tuple) else v for k, v in given.items()}
    return {"options": spelled} if spelled else {}


def period(index: Any) -> dict[str, Any]:
    """The facts of a dated series."""
    if not isinstance(index, pd.DatetimeIndex):
        return {}
    return {"from": day(index[0]), "to": day(index[-1]), "frequency": frequency(index)}
