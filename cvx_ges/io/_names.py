"""Names of columns, rows and assets: how they are matched, and how messages show them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from .._errors import InputError
from .._options_text import option

_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f\u200b\u200e\u200f\ufeff]")
FORMULA = re.compile(r"'*\s*[-=+@]")  # in our CSV files, an apostrophe keeps such a name text


def tidy(text: str) -> str:
    """On one line, without invisible marks or the apostrophe that guards a formula."""
    text = " ".join(_INVISIBLE.sub("", text).split())
    return text.removeprefix("'") if FORMULA.match(text) else text


def key(name: str) -> str:
    """Alike for all spellings of one name. A spreadsheet drops the leading zeros of an id."""
    name = unicodedata.normalize("NFKC", tidy(name)).casefold().removesuffix(".")
    return (name.lstrip("0") or "0") if name.isdigit() else name


class Names:
    """Finds a name in any letter case, unless only its exact spelling tells it from another."""

    def __init__(self, names: Iterable[str]) -> None:
        self.all = list(names)
        self._exact = set(self.all)
        self._by_key: dict[str, str | None] = {}
        for name in self._exact:
            self._by_key[key(name)] = None if key(name) in self._by_key else name

    def get(self, word: str) -> str | None:
        return word if word in self._exact else self._by_key.get(key(word))

    def require(self, word: str, keyword: str) -> str:
        """``keyword`` is the option that has named it."""
        name = self.get(word)
        if name is None:
            known = listed(self.all, 30)
            raise InputError(f"{option(keyword)} names {shown(word)}, which is not one of {known}")
        return name


def shown(text: str) -> str:
    text = tidy(text)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + more


def day(stamp: Any) -> str:
    return str(stamp).removesuffix(" 00:00:00")


def place(label: Any) -> str:
    """Of a row, by its date or by its number."""
    return f"on {day(label)}" if hasattr(label, "year") else f"in row {label + 1} of the data"
