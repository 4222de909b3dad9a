"""What each row of a grid is: data, a heading, a comment, a summary or damage.

Rows are measured against one typical row of data. In doubt a row counts as damaged data, which is
refused, rather than as a title or a footer, which would be dropped.
"""

import re
from functools import cache
from itertools import islice

from .._errors import InputError
from ._cells import VALUES, Kind, kinds_of
from ._fields import names_time
from ._header import UNIT
from ._model import Grid, Options

SEARCH_ROWS = 300
MOST_HEADER_ROWS = 4
SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|median|min|max|count)\W*", re.I
)
_SHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#N/?[AVD]|#GETTING_DATA|##+")
_NAME = re.compile(r"\s*\w[^\s=]*\s*")
_EMPTY = (Kind.BLANK, Kind.MISSING)


class Survey:
    """Rows are known by their position ``i`` in the grid, and columns by ``j``."""

    def __init__(self, grid: Grid, options: Options) -> None:
        rows = grid.rows
        self.grid, self.rows = grid, rows
        self.kinds = cache(lambda i: kinds_of(rows[i], options.missing_values))
        self._anchor = self._typical_row()
        self.typical = self.kinds(self._anchor)
        self.valued = [j for j, kind in enumerate(self.typical) if kind in VALUES]
        self.date = self.typical.index(Kind.DATE) if Kind.DATE in self.typical else None
        self.key = self.valued[0] if self.date is None else self.date
        self.width = len(self.typical)

    def place(self, i: int) -> str:
        return f"{self.grid.word} {self.grid.lines[i]}"

    def kind(self, i: int, j: int) -> Kind:
        kinds = self.kinds(i)
        return kinds[j] if j < len(kinds) else Kind.BLANK

    def count(self, i: int, *kinds: Kind) -> int:
        """How many of the columns of values hold these kinds in row ``i``."""
        return sum(self.kind(i, j) in kinds for j in self.valued)

    def filled(self, i: int) -> list[int]:
        return [j for j, kind in enumerate(self.kinds(i)) if kind is not Kind.BLANK]

    def blank(self, i: int) -> bool:
        return not self.filled(i)

    def comment(self, i: int) -> bool:
        """Whether a row starts with a # that is no spreadsheet error."""
        first = self.rows[i][0].strip() if self.rows[i] else ""
        return first.startswith("#") and not _SHEET_ERROR.fullmatch(first)

    def summary(self, i: int) -> bool:
        labels = [c for c, k in zip(self.rows[i], self.kinds(i), strict=True) if k is Kind.TEXT]
        dated = self.kind(i, self.key) is Kind.DATE
        return bool(labels) and not dated and SUMMARY.fullmatch(labels[0].strip()) is not None

    def heading(self, i: int | None) -> bool:
        """Whether a row could hold the columns' names."""
        if i is None or self.comment(i) or len(self.filled(i)) < min(2, len(self.valued)):
            return False
        words = self.count(i, Kind.TEXT)
        return words > 0 and (words >= self.count(i, *VALUES) or self._heads_dates(i))

    def _heads_dates(self, i: int) -> bool:
        if self.kind(i, self.key) is not Kind.TEXT:
            return False
        return names_time(self.rows[i][self.key]) or self.rows[i][self.key] == "Ticker"

    def _garbled(self, i: int) -> bool:
        """Whether a row starts like data, whatever its cells are."""
        text = "".join(self.rows[i]).strip()
        return re.match(r"[-+]?\d+[-.,/;\t]\d|[-+.\s]*\d[-+.\d\s]*$", text) is not None

    def damaged(self, i: int) -> bool:
        """Whether a row below the data is a bad row of it, and no footer."""
        if self.summary(i) or self.comment(i):
            return False
        if self._garbled(i):
            return True
        if self.filled(self._anchor) == [0]:
            return len(self.rows[i][0].split()) == 1
        if len(self.rows[i]) < self.width:
            return False
        values = self.count(i, *VALUES)
        whole = len(self.filled(i)) >= len(self.valued)
        return values >= max(len(self.valued) / 2, 1) or (whole and self.date is None)

    def _typical_row(self) -> int:
        """The first row of values that the next resembles. One value may be just 'Rows, 39'."""
        filled = (i for i in range(len(self.rows)) if not self.blank(i) and not self.comment(i))
        best, best_rank, previous = None, (0, 0), None
        for seen, i in enumerate(filled):
            if best is not None and seen > SEARCH_ROWS:
                break
            values = self._values(i)
            shared = 0 if previous is None else self._shared_values(previous, i)
            if previous is not None and shared > 1:
                return max(previous, i, key=self._values)
            # A run of lone values beats one fuller row, unless each of them follows a label.
            run = shared and self.kinds(i)[0] is not Kind.TEXT
            rank = (3 if run else 2 if values > 1 else shared, values)
            if values and rank >= best_rank:
                best, best_rank = i, rank
            previous = i
        if best is None:
            raise InputError("it is empty" if previous is None else "it has no rows of numbers")
        return best

    def _values(self, i: int) -> int:
        return sum(kind in VALUES for kind in self.kinds(i))

    def _shared_values(self, a: int, b: int) -> int:
        pairs = list(zip(self.kinds(a), self.kinds(b), strict=False))
        if any(x is not y and x not in _EMPTY and y not in _EMPTY for x, y in pairs):
            return 0
        return sum(x in VALUES and x is y for x, y in pairs)

    def _above(self, i: int) -> int | None:
        """The nearest row above that is not blank."""
        return next((k for k in range(i - 1, -1, -1) if not self.blank(k)), None)

    def first_row(self) -> int:
        """The first row of data, good or damaged."""
        start = self._anchor
        if self.key == 0 or len(self.valued) > 1:  # else metadata look just like the data
            start = next(i for i in range(start + 1) if self.kinds(i) == self.typical)
        while (i := self._above(start)) is not None and self._continues_up(i, i == start - 1):
            start = i
        return start

    def _continues_up(self, i: int, adjacent: bool) -> bool:
        """Whether the row above the data found so far is data too."""
        values, words = self.count(i, *VALUES), self.count(i, Kind.TEXT)
        if self.comment(i):
            above = self._above(i)
            return above is not None and not self.comment(above) and self._continues_up(above, True)
        if self.date is not None and self.kind(i, self.date) is Kind.DATE:
            return adjacent or values > 1 or len(self.rows[i]) == self.width
        if not values:
            if adjacent and self._garbled(i):
                return True
            if self.date is None and words:
                return adjacent and len(self.valued) == 1 and self._spoilt_value(i)
            return self.date is None and self.count(i, Kind.MISSING) > 0
        if self._heads_dates(i) or (words > values and self.kinds(i)[0] is Kind.TEXT):
            return False
        if self.heading(self._above(i)):
            return True
        fractions = any(re.search(r"\d[.,]\d", cell) for cell in self.rows[i])
        return adjacent and (self.date is None or fractions)

    def _spoilt_value(self, i: int) -> bool:
        """Whether the words atop a lone column of numbers are its first entry, and not its name."""
        cell = self.rows[i][self.key].strip()
        if _SHEET_ERROR.fullmatch(cell):
            return True
        named = i > 0 and self.heading(i - 1) and _NAME.fullmatch(self.rows[i - 1][self.key])
        if not named or UNIT.fullmatch(cell):
            return False
        return len(self.filled(i)) == 1 or re.search(r"\d", cell) is not None

    def header_rows(self, start: int) -> list[int]:
        """The rows of headings directly above the data, the highest first."""
        found: list[int] = []
        lowest = self._above(start)
        for i in islice(range(-1 if lowest is None else lowest, -1, -1), MOST_HEADER_ROWS):
            fits = len(self.rows[i]) == self.width
            if self.blank(i) and found and self.filled(found[0]) == [self.key]:
                continue  # only the dates have a heading yet
            if self.blank(i) or ((found or self.comment(i)) and not fits):
                break
            title = self.filled(i) == [0] and (found or self.filled(self._anchor) != [0])
            # pandas writes the name of the index on a row of its own, below the other headings.
            index_name = not found and self._heads_dates(i)
            index_name = index_name and self.heading(self._above(i))
            if title and not index_name:
                break
            found.insert(0, i)
        return found

    def data_rows(self, start: int) -> list[bool]:
        """Which rows from ``start`` on hold data. One column decides most, for speed."""
        rows, key = self.rows[start:], self.key
        kinds = kinds_of([row[key] if key < len(row) else "" for row in rows])
        wanted = self.typical[key]
        data = [kind is wanted for kind in kinds]
        if self.date is None:
            for offset in [offset for offset, found in enumerate(data) if not found]:
                i = start + offset
                words = self.count(i, Kind.TEXT)
                only_gaps = not words and not self.blank(i) and len(self.rows[i]) == self.width
                data[offset] = not self.comment(i) and (only_gaps or self.count(i, *VALUES) > words)
        for offset in range(len(rows) - 1, 0, -1):
            if self.summary(start + offset):
                data[offset] = False
            elif data[offset]:
                break
        return data
