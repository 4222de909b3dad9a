"""The top of a text file: its titles, its header, and where the data begin."""

import re
from collections import Counter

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

        layouts = list(map(self._layout, self._kinds))
        votes: Counter[tuple] = Counter()
        for layout, kinds in zip(layouts, self._kinds, strict=True):
            if Kind.NUMBER in kinds:
                votes[layout] += kinds.count(Kind.NUMBER) + 2 * kinds.count(Kind.DATE)
        if not votes:
            raise InputError("it has no rows of numbers")
        usual = votes.most_common(1)[0][0]
        self.full_width, dates, self.words = usual
        self.date: int | None = dates[0] if dates else None
        data = [
            i for i, own in enumerate(layouts) if own == usual and Kind.NUMBER in self._kinds[i]
        ]
        self.numeric = [j for j in range(self.full_width) if j not in (*dates, *self.words)]
        self._valued = [j for j in self.numeric if any(self.rows[i][j].strip() for i in data)]
        self.sample = [self.rows[i][j] for i in data for j in self._valued]

        self.start = data[0]
        while self.start > 0 and self._is_data(self.start - 1):
            self.start -= 1
        if options.header is False:
            above = (i for i in range(self.start) if not is_comment(self.rows[i]))
            self.start = next(above, self.start)
        self.headers = [] if options.header is False else self._header_rows()
        if not self.headers and options.header is not False and self._starts_with_names():
            self.headers = [self.start]
            self.start += 1
        self.width = max(used(self.rows[i]) for i in (*self.headers, *data))
        if self.headers and len(self.rows[self.headers[-1]]) < self.width:
            raise self._misfit(self.headers[-1])
        self.titles = self.rows[: min([self.start, *self.headers])]
        self._refuse_numbers_in_titles()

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

    def _is_data(self, i: int) -> bool:
        """For a row just above the data. A damaged one must be refused, and not passed over."""
        row = self.rows[i]
        if is_comment(row) or len(row) != self.full_width or self._names_known(i):
            return False
        values = self._values(i)
        numbers = [cell.strip() for cell, kind in values if kind is Kind.NUMBER]
        is_under_header = any(map(self._may_be_header, range(max(i - 3, 0), i)))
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

    def _header_rows(self) -> list[int]:
        rows: list[int] = []
        for i in reversed(range(self.start)):
            row = self.rows[i]
            values = self._values(i)
            fits = len(row) > self._valued[-1] and used(row) <= max(self.full_width, 1)
            if is_comment(row) and (rows or not fits):
                continue
            if (
                fits
                and values
                and (used(row) > 1 or self.full_width == 1 or len(self._valued) == 1)
            ):
                rows.insert(0, i)
            elif fits and not rows and self.date is not None and names_time(row[self.date]):
                rows.insert(0, i)  # pandas gives the name of its index a row of its own
            elif not rows and used(row) > 1 and not self._lines.follows_a_blank(i + 1):
                raise self._misfit(i)
            else:
                break
        if len(rows) == 1 and self.date is None and not self._options.header:
            kinds = {kind for _, kind in self._values(rows[0])}
            is_mixed = Kind.NUMBER in kinds and Kind.TEXT in kinds
            if (
                is_mixed
                and not self._names_known(rows[0])
                and not names_time(self.rows[rows[0]][0])
            ):
                raise self._names_or_data(rows[0])
        return rows

    def _starts_with_names(self) -> bool:
        """Whether a first row of numbers is a header: ids, tenors, years or 0, 1, 2, ..."""
        if self._options.header or self.date is not None or self.start + 1 >= len(self.rows):
            return bool(self._options.header)
        cells = [cell.strip() for cell, _ in self._values(self.start)]
        below = [cell for i in range(self.start + 1, len(self.rows)) for cell, _ in self._values(i)]
        if self._names_known(self.start):
            return True
        if cells and all(map(_TENOR.fullmatch, cells)) and not any("M" in cell for cell in below):
            return True
        if not all(map(str.isdigit, cells)) or len(set(cells)) < len(cells):
            return False
        counts = cells == list(map(str, range(len(cells))))
        has_blank_corner = not self.rows[self.start][0].strip() and self.rows[self.start + 1][0]
        if counts and has_blank_corner:  # as pandas writes a table without names
            return True
        has_fractions = any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in below)
        are_ids = len(cells) > 1 and min(map(len, cells)) >= 4
        if has_blank_corner or (has_fractions and (are_ids or (counts and len(cells) > 2))):
            raise self._names_or_data(self.start)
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
        rows = [
            [tidy(x) for x in (self.rows[i] + [""] * self.width)[: self.width]]
            for i in self.headers
        ]
        if not rows:
            return [("", ())] * self.width
        rows[0][0] = re.sub(r"^#\s*(?=\S)", "", rows[0][0])  # as numpy.savetxt writes it
        levels = [
            row for row in rows if not all(_UNIT.fullmatch(row[j] or "-") for j in self._valued)
        ]
        levels = levels or rows
        for row in levels[:-1]:  # a merged cell has its text in its first column only
            for left, right in zip(self._valued, self._valued[1:], strict=False):
                row[right] = row[right] or row[left]

        # The lowest row that tells the columns apart gives the names, or else all do together.
        distinct = [
            row for row in levels if len({row[j] for j in self._valued}) == len(self._valued)
        ]
        found = []
        for j in range(self.width):
            own = tuple(row[j] for row in levels)
            units = tuple(row[j] for row in rows if row not in levels and "%" in row[j])
            if j not in self._valued:
                name = next((row[j] for row in reversed(rows) if row[j]), "")
            else:
                name = distinct[-1][j] if distinct else " ".join(filter(None, own))
            found.append((name, own + units))
        return found
