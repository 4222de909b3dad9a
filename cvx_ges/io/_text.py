"""From the bytes of a text file to rows of cells: its encoding and its delimiter."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from .._errors import InputError
from ._cells import VALUES, Kind, kinds_of
from ._model import Grid, Options, shown

DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "spaces"}
ONE_COLUMN = "\x1f"  # a delimiter that no line holds
SAMPLE_LINES, SAMPLE_CHARACTERS = 200, 20_000

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8, with no byte-order mark and one kind of line end."""
    encoding = encoding or _marked_encoding(data)
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                raise InputError(f"it is not valid {encoding}; pass encoding=...") from error
            text = _decode_leniently(data, notes)
        except LookupError as error:
            raise InputError(f'encoding="{encoding}" is not a known text encoding') from error
        data = text.lstrip("\ufeff").encode(errors="replace")
    if any(control in data for control in (b"\0", b"\x01", b"\x02")):
        raise InputError("it is not a text file, an xlsx workbook or a Parquet file")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if encoding not in (None, "utf-8"):
        notes.append(f"Encoding: {encoding}.")
    return data.removesuffix(b"\x1a")


def _decode_leniently(data: bytes, notes: list[str]) -> str:
    """Digits are alike in all code pages, and a wrong letter among them is refused later."""
    text = data.decode("utf-8", errors="replace")
    invalid = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * invalid:
        notes.append(f"Read as UTF-8 but for {invalid} invalid byte(s); encoding=... overrides it.")
        return text
    notes.append("Not UTF-8, so read as cp1252; encoding=... names another code page.")
    return data.decode("cp1252", errors="replace")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2], data[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None


def lines_of(data: bytes, skip: int) -> Iterator[str]:
    return islice(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n"), skip, None)


def head_of(data: bytes, skip: int) -> list[str]:
    """The first lines: enough to show the layout, and few even if they are long."""
    lines: list[str] = []
    size = 0
    for line in islice(lines_of(data, skip), SAMPLE_LINES):
        lines.append(line)
        size += len(line)
        if size > SAMPLE_CHARACTERS and len(lines) >= 12:
            break
    return lines


def split_rows(lines: Iterable[str], delimiter: str, skip: int = 0, strict: bool = True) -> Grid:
    """Rows of cells. Unless ``strict``, a line's quotes need not pair up, but end with it."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    rows: list[tuple[str, ...]] = []
    starts: list[int] = []
    line = skip + 1
    try:
        for row in reader:
            if not strict and reader.line_num + skip > line:
                raise csv.Error("it runs on into the next line")
            rows.append(tuple(row))
            starts.append(line)
            line = reader.line_num + skip + 1
    except csv.Error as error:
        raise InputError(f"line {line} has an unclosed quote or an overlong cell") from error
    return Grid(rows, starts)


def read_rows(data: bytes, delimiter: str, skip: int) -> Grid:
    try:
        return split_rows(lines_of(data, skip), delimiter, skip)
    except InputError:
        return split_rows(lines_of(data, skip), delimiter, skip, strict=False)


def find_delimiter(lines: list[str], options: Options) -> str:
    """The delimiter under which most of the text reads as numbers and dates."""
    if options.delimiter:
        return options.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"\n])"?[,;\t]*\s*', lines[0], re.I)):
        return declared[1]
    lines = [line[:2000] for line in lines[:60]] + [line[:2000] for line in lines[60:][-20:]]
    scores = {mark: _value_share(lines, mark) for mark in DELIMITERS}
    best = max(scores, key=scores.__getitem__)

    # A file of one column has no delimiter, though its numbers may hold commas or spaces.
    kinds = kinds_of([line.strip().strip('"') for line in lines])
    numbers = [x.strip() for x, kind in zip(lines, kinds, strict=True) if kind is Kind.NUMBER]
    others = [x.strip() for x, kind in zip(lines, kinds, strict=True) if kind is not Kind.NUMBER]
    if not numbers:
        return best if scores[best] else max(",;\t|", key="".join(lines).count)
    split = [line for line in numbers if best in line and '"' not in line]
    if best == "," and split and not _value_share(others, ","):
        return _comma_or_one_column(split, len(numbers), others, options)
    if best == " " and not split and len(numbers) >= sum(" " in line for line in others):
        return ONE_COLUMN
    return best if scores[best] > sum(map(len, numbers)) - sum(map(len, split)) else ONE_COLUMN


def _value_share(lines: list[str], delimiter: str) -> int:
    """How many characters stand in values, on the lines that the delimiter splits."""
    cells: list[str] = []
    for line in lines:
        if delimiter in line:
            row = split_rows([line], delimiter, strict=False).rows[0]
            cells += row if len(row) > 1 else ()
    kinds = kinds_of(cells)
    return sum(len(c.strip()) for c, kind in zip(cells, kinds, strict=True) if kind in VALUES)


def _comma_or_one_column(split: list[str], total: int, titles: list[str], options: Options) -> str:
    """Every line, such as 1,5, is one number or is two."""
    titles = [line for line in titles if line]
    if any(line.count(",") == split[0].count(",") for line in titles):
        return ","
    if options.decimal == ",":
        return ONE_COLUMN
    if not (
        titles
        or len(split) < total
        or any(re.search(r",0\d|\d[ \u00a0\u202f]\d|%", line) for line in split)
        or all(re.search(r"\d,\d\d\d(?!\d)", line) for line in split)
    ):
        return ","
    if options.decimal or (titles and not titles[-1].startswith("#")):
        return ONE_COLUMN
    raise InputError(
        f'{shown(split[0])} may be one number or several; pass delimiter="," for several, or '
        'name the decimal mark of one with decimal="," or decimal="."'
    )
