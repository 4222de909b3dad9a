"""Column names, from one or several rows of headings."""

import re

from ._fields import names_time
from ._model import tidy

UNIT = re.compile(r"[(\[].*[)\]]|%|[$€£¥]|USD|EUR|GBP|JPY")


def column_names(
    headers: list[tuple[str, ...]], width: int, valued: list[int], date: int | None
) -> list[str]:
    """One row that tells the columns apart if there is one, else all the rows joined."""
    rows = [[tidy(cell) for cell in (row + ("",) * width)[:width]] for row in headers]
    if not rows:
        return [""] * width
    rows[0][0] = re.sub(r"^#\s*(?=\S)", "", rows[0][0])  # as numpy.savetxt writes it
    if len(rows) == 1:
        return rows[0]
    key = date or 0
    labelled = [row[key] for row in rows if names_time(row[key])]
    numeric = [j for j in valued if j < width and (j != key or (date is None and not labelled))]
    distinct = [
        row
        for row in rows
        if len({row[j] for j in numeric} - {""}) == len(numeric)
        and not all(UNIT.fullmatch(row[j]) for j in numeric)
    ]
    if distinct:
        # yfinance heads its rows "Price" and "Ticker"; elsewhere the lowest row is the most exact.
        names = max(
            reversed(distinct),
            key=lambda row: (names_time(row[key]), row[key] not in ("", "Ticker")),
        )
    else:
        spread = [_unmerged(row) for row in rows[:-1]]
        if not any(rows[-1][j] for j in numeric):
            spread[-1] = rows[-2]
        names = [" ".join(filter(None, parts)) for parts in zip(*spread, rows[-1], strict=True)]
    if labelled:
        names[key] = labelled[-1]
    return names


def column_levels(
    headers: list[tuple[str, ...]], width: int, numeric: list[int]
) -> list[tuple[str, ...]]:
    """Each column's heading in every row that heads some of the ``numeric`` ones."""
    rows = [[tidy(cell) for cell in (row + ("",) * width)[:width]] for row in headers]
    rows = [row for row in rows if any(row[j] for j in numeric if j < width)]
    return list(zip(*map(_unmerged, rows[:-1]), *rows[-1:], strict=True)) or [()] * width


def _unmerged(row: list[str]) -> list[str]:
    """A merged cell has its text in its first column only."""
    spread = row[:1]
    for cell in row[1:]:
        spread.append(cell or spread[-1])
    return spread


def looks_like_names(row: tuple[str, ...], rows_below: list[tuple[str, ...]]) -> bool | None:
    """Whether a first row of numbers names the columns, or None if it may as well be data."""
    cells = [tidy(cell) for cell in row]
    below = [[tidy(cell) for cell in other] for other in rows_below]
    if not below or len(cells) != len(below[0]):
        return False
    labelled = len(cells) > 1 and not re.match(r"[-+.(]*\d", cells[0])
    labels = cells[labelled:]
    rest = [cell for other in below for cell in other[labelled:]]
    tenor = re.compile(r"\d+[MY]")
    if all(map(tenor.fullmatch, labels)) and not any(cell.endswith("M") for cell in rest):
        return True
    if not all(re.fullmatch(r"[0-9]{1,9}", label) for label in labels):
        return False
    first = int(labels[0])
    counts = [int(label) for label in labels] == list(range(first, first + len(labels)))
    if not cells[0] and all(other[0] for other in below):  # the corner above row labels
        return True if counts and first == 0 else None
    fractions = any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in rest)
    if counts and first >= 1900 and len(labels) > 1 and labelled:
        return None
    return None if counts and first == 0 and len(labels) > 2 and fractions else False
