"""The keywords of ``read_table``, checked."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from .._checks import count
from .._errors import InputError

_ROLES = ("date_column", "time_column", "asset_column", "probability_column")  # each may be False
_TEXTS = ("value_column", "date_format", "delimiter", "encoding", "sheet")
_CHOICES = {"dayfirst": (True, False), "header": (True, False), "decimal": (".", ",")}


def words(values: Any) -> tuple[str, ...]:
    """From one name or from several."""
    is_several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(str(value).strip() for value in (values if is_several else [values]))


@dataclass
class Options:
    columns: tuple[str, ...] | None = None
    date_column: str | Literal[False] | None = None
    time_column: str | Literal[False] | None = None
    asset_column: str | Literal[False] | None = None
    probability_column: str | Literal[False] | None = None
    value_column: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    missing_values: tuple[str, ...] = ()
    sheet: str | None = None

    # Set by commands that take several kinds of file.
    known_names: Collection[str] = ()  # which tell a header or a label from numbers
    is_shared: bool = False  # then ``decimal`` is for those files whose own cells leave it open

    def __post_init__(self) -> None:
        for name in (*_ROLES, *_TEXTS):
            value = getattr(self, name)
            is_unstated = value is None or (value is False and name in _ROLES)
            if not (is_unstated or (isinstance(value, str) and value)):
                raise InputError(f"{name} must be a non-empty string, got {value!r}")
        for name, allowed in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in allowed:
                raise InputError(f"{name} must be {allowed[0]!r} or {allowed[1]!r}, got {value!r}")
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise InputError(f"delimiter must be one ASCII character, and no quote, got {mark!r}")
        self.columns = None if self.columns is None else words(self.columns)
        if self.columns == ():
            raise InputError("columns is empty")
        self.header = None if self.header is None else bool(self.header)
        self.skip_lines = count(self.skip_lines, "skip_lines", 0)
        self.missing_values = words(self.missing_values)
