"""Numbers by asset from the command line: weights, holdings, lots and loadings."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._errors import InputError
from ..io._assets import find
from ..io._model import listed
from . import _tables


def asset(names: Sequence[str], word: str, flag: str) -> str:
    if len(found := find(list(names), word.strip())) != 1:
        raise InputError(f"{flag} names {word!r}, which is not one of {listed(list(names), 30)}")
    return found[0]


def assigned(text: str, flag: str, kind: Any = float) -> tuple[str, Any]:
    names, _, value = text.rpartition("=")
    try:
        return names, kind(value)
    except ValueError:
        form = {int: "a whole number", float: "a number"}.get(kind, "LOW:HIGH")
        raise InputError(f"{flag} must end in = and {form}; got {text!r}") from None


def table(path: str, names: Sequence[str], flag: str) -> pd.DataFrame:
    """With a row for each asset that the file names, down its side or across its top."""
    frame = _tables.labelled(path, {}, names)[0]
    frame = frame.T if isinstance(frame.index, pd.RangeIndex) else frame
    if isinstance(frame.index, pd.RangeIndex):
        raise InputError(f"{path} names no assets; {flag} needs a name beside each number")
    return frame.rename(index=lambda word: asset(names, word, flag))


def by_asset(text: str, names: Sequence[str], flag: str, column: str) -> pd.Series:
    """From a file, or from ``A=1,B=2``. Of a file's several columns, the one so named."""
    if "=" in text and not os.path.exists(text):
        words, values = zip(*(assigned(part, flag) for part in text.split(",")), strict=True)
        return pd.Series(values, [asset(names, word, flag) for word in words])
    frame = table(text, names, flag)
    chosen = [name for name in frame if str(name).lower().rstrip("s") == column.rstrip("s")]
    if len(chosen := chosen or list(frame)) != 1:
        raise InputError(
            f"{text} has several columns of numbers; call the one for {flag} {column!r}"
        )
    return frame[chosen[0]]


def one_or_by_asset(text: str, names: Sequence[str], flag: str, column: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return by_asset(text, names, flag, column)


def files_among(*texts: str | None) -> list[str]:
    """So that no result is written over them."""
    return [text for text in texts if text and os.path.exists(text)]
