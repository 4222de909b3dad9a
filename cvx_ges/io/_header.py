"""The top of a text file: its titles, its header, and where the data begin."""

import re
from collections import Counter
from itertools import pairwise

from .._errors import InputError
from .._options_text import either, option
from ._cells import Cells, Kind
from ._headings import names_time
from ._lines import Lines
from ._names import Names, shown, tidy
from ._options import Options

_UNIT = re.compile(r"[(\[].*[)\]]|%|[$€£¥]|USD|EUR|GBP|JPY|-")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/?[AV])")  # and not a spreadsheet's error
_TENOR = re.compile(r"\d+M")


def is_comment(row: list[str]) -> bool:
    return _COMMENT.match(row[0]) is not None


def used(row: list[str]) -> int:
    """Its width without the blank cells at its end."""
    return max((j + 1 for j, cell in enumerate(row) if cell.strip()), default=0)


def kinds_of(rows: list[list[str]], options: Options) -> list[list[Kind]]:
    kinds = iter(Cells([cell for row in rows for cell in row], options.missing_values).kinds)
    return [[next(kinds) for _ in row] for row in rows]


class Top:
    """The layout that most rows of numbers have, and what stands above the first of them."""

    def __init__(self, lines: Lines, options: Options, word: str) -> None:
        self._lines = lines
        self._options = options
        self._word = word
        self._known = Names(options.known_names)
        self.rows = lines.rows(slice(lines.top))
        self._kinds = kinds_of(self.rows, options)

        data = self._usual_rows()
        self.full_width, dates, self.words = self._layout(self._kinds[data[0]])
        self.date = dates[0] if dates else None
        self.numeric = [j for j in range(self.full_width) if j not in (*dates, *self.words)]
        # Those of them that have begun: an asset may list late.
        self._valued = [j for j in self.numeric if any(self.rows[i][j].strip() for i in data)]
        self.sample = [self.rows[i][j] for i in data for j in self._valued]

        self.start, self.headers = self._start_and_headers(data[0])
        self.width = max(used(self.rows[i]) for i in (*self.headers, *data))
        if self.headers and len(self.rows[self.headers[-1]]) < self.width:
            raise self._misfit(self.headers[-1])
        self.titles = self.rows[: min([self.start, *self.headers])]
        self._refuse_numbers_in_titles()

    def _usual_rows(self) -> list[int]:
        """The rows of the layout that holds the most numbers and dates."""
        by_layout: dict[tuple, list[int]] = {}
        votes: Counter[tuple] = Counter()
        for i, kinds in enumerate(self._kinds):
            if Kind.NUMBER in kinds:
                layout = self._layout(kinds)
                by_layout.setdefault(layout, []).append(i)
                votes[layout] += kinds.count(Kind.NUMBER) + 2 * kinds.count(Kind.DATE)
        if not votes:
            raise InputError("it has no rows of numbers")
        return by_layout[votes.most_common(1)[0][0]]

    def _start_and_headers(self, first_usual: int) -> tuple[int, list[int]]:
        if self._options.header is False:
            above = (i for i in range(first_usual) if not is_comment(self.rows[i]))
            return next(above, first_usual), []
        first_words = next(filter(self._may_be_header, range(first_usual)), first_usual)
        start = first_usual
        while start > 0 and self._is_data(start - 1, is_under_header=first_words < start - 1):
            start -= 1
        headers = self._header_rows(start)
        if not headers and self._holds_names(start):
            return start + 1, [start]
        return start, headers

    def place(self, i: int) -> str:
        return f"{self._word} {self._lines.numbers[i]}"

    @staticmethod
    def _layout(kinds: list[Kind]) -> tuple[int, tuple[int, ...], tuple[int, ...]]:
        """Its width, and where it has dates and words."""
        dates = tuple(j for j, kind in enumerate(kinds) if kind is Kind.DATE)
        return len(kinds), dates, tuple(j for j, kind in enumerate(kinds) if kind is Kind.TEXT)

    def _values(self, i: int) -> list[tuple[str, Kind]]:
        """The row's cells in the columns of numbers, but for blank ones."""
        cells = (
            (self.rows[i][j], self._kinds[i][j]) for j in self._valued if j < len(self.rows[i])
        )
        return [(cell, kind) for cell, kind in cells if kind is not Kind.BLANK]

    def _may_be_header(self, i: int) -> bool:
        fits = used(self.rows[i]) <= self.full_width and len(self.rows[i]) > self._valued[-1]
        return fits and any(kind in (Kind.TEXT, Kind.DATE) for _, kind in self._values(i))

    def _is_data(self, i: int, is_under_header: bool) -> bool:
        """For a row just above the data. A damaged one must be refused, and not passed over."""
        row = self.rows[i]
        if is_comment(row) or len(row) != self.full_width or self._names_known(i):
            return False
        values = self._values(i)
        numbers = [cell.strip() for cell, kind in values if kind is Kind.NUMBER]
        label = row[self.date or 0].strip()
        if self.date is not None and self._kinds[i][self.date] is Kind.DATE:
            return bool(values) or is_under_header
        if not self._is_labelled and (names_time(label) or label.casefold() == "ticker"):
            return False
        if self.date is not None:  # ids such as 7203 and tenors such as 3M can be headings
            return bool(numbers) and (is_under_header or not all(map(str.isalnum, numbers)))

        if any(self._known.get(row[j]) for j in self.words):
            return is_under_header or bool(numbers)
        is_damaged = any(re.match(r"#|.*\d[.,]\d", cell) for cell, _ in values)
        has_words = any(kind is Kind.TEXT and not _UNIT.fullmatch(cell) for cell, kind in values)
        if is_under_header:
            lacks_numbers = self._is_labelled and bool(label) and not has_words
            return bool(numbers) or is_damaged or lacks_numbers
        if has_words:
            return len(row) == 1 and is_damaged
        return bool(numbers and label)

    @property
    def _is_labelled(self) -> bool:
        return self.date is None and 0 in self.words

    def _names_known(self, i: int) -> bool:
        """Whether the row is made of the names that the caller knows."""
        cells = [cell for cell, _ in self._values(i)]
        return len(set(cells)) == len(self._valued) > 1 and all(map(self._known.get, cells))

    def _header_rows(self, start: int) -> list[int]:
        """Those above the data that head its columns of numbers."""
        rows: list[int] = []
        for i in reversed(range(start)):
            row = self.rows[i]
            fits = len(row) > self._valued[-1] and used(row) <= self.full_width
            if is_comment(row) and (rows or not fits):
                continue
            is_a_title = used(row) == 1 < len(self._valued)
            # pandas gives the name of its index a row of its own.
            label = row[self.date] if self.date is not None and self.date < len(row) else ""
            names_dates = fits and not rows and names_time(label)
            if names_dates or (fits and self._values(i) and not is_a_title):
                rows.insert(0, i)
            elif not rows and used(row) > 1 and not self._lines.follows_a_blank(i + 1):
                raise self._misfit(i)
            else:
                break
        if len(rows) == 1 and self.date is None and not self._options.header:
            is_mixed = {Kind.NUMBER, Kind.TEXT} <= {kind for _, kind in self._values(rows[0])}
            is_known = self._names_known(rows[0]) or names_time(self.rows[rows[0]][0])
            if is_mixed and not is_known:
                raise self._names_or_data(rows[0])
        return rows

    def _holds_names(self, start: int) -> bool:
        """Whether a first row of numbers is a header: ids, tenors, years or 0, 1, 2, ..."""
        if self._options.header or self.date is not None or start + 1 >= len(self.rows):
            return bool(self._options.header)
        cells = [cell.strip() for cell, _ in self._values(start)]
        below = [cell for i in range(start + 1, len(self.rows)) for cell, _ in self._values(i)]
        if self._names_known(start):
            return True
        if cells and all(map(_TENOR.fullmatch, cells)) and not any("M" in cell for cell in below):
            return True
        if not all(map(str.isdigit, cells)) or len(set(cells)) < len(cells):
            return False
        counts = cells == list(map(str, range(len(cells))))
        has_blank_corner = not self.rows[start][0].strip() and self.rows[start + 1][0]
        if counts and has_blank_corner:  # as pandas writes a table without names
            return True
        has_fractions = any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in below)
        are_ids = len(cells) > 1 and min(map(len, cells)) >= 4
        if has_blank_corner or (has_fractions and (are_ids or (counts and len(cells) > 2))):
            raise self._names_or_data(start)
        return False

    def _names_or_data(self, i: int) -> InputError:
        return InputError(
            f"{self.place(i)}, {shown(' '.join(self.rows[i]))}, may hold names or data; "
            f"pass {either('header', True, False)}"
        )

    def _misfit(self, i: int) -> InputError:
        return InputError(
            f"{self.place(i)} has {len(self.rows[i])} cell(s), but the table below it has "
            f"{self.full_width}; correct it, or pass over it with {option('skip_lines')}"
        )

    def _refuse_numbers_in_titles(self) -> None:
        for i, kinds in enumerate(self._kinds[: len(self.titles)]):
            is_like_data = self.date is None or Kind.DATE in kinds
            if Kind.NUMBER in kinds and Kind.TEXT not in kinds and is_like_data:
                raise self._misfit(i)

    def headings(self) -> list[tuple[str, tuple[str, ...]]]:
        """For each column, its name and its heading in each row of the header."""
        if not self.headers:
            return [("", ())] * self.width
        padded = (self.rows[i] + [""] * self.width for i in self.headers)
        rows = [list(map(tidy, row[: self.width])) for row in padded]
        rows[0][0] = re.sub(r"^#\s*(?=\S)", "", rows[0][0])  # as numpy.savetxt writes it
        lowest = [next(filter(None, column[::-1]), "") for column in zip(*rows, strict=True)]
        numeric = [j for j in self.numeric if j < self.width and lowest[j]]
        units = [row for row in rows if all(_UNIT.fullmatch(row[j] or "-") for j in numeric)]
        levels = [row for row in rows if row not in units] or rows
        for row in levels[:-1]:  # a merged cell has its text in its first column only
            for left, right in pairwise(numeric):
                row[right] = row[right] or row[left]

        # The lowest row that tells the columns apart gives the names, or else all do together.
        distinct = [row for row in levels if len({row[j] for j in numeric}) == len(numeric)]
        names = lowest
        for j in numeric:
            names[j] = " ".join(filter(None, (row[j] for row in distinct[-1:] or levels)))
        return [
            (name, (*(row[j] for row in levels), *(row[j] for row in units if "%" in row[j])))
            for j, name in enumerate(names)
        ]
