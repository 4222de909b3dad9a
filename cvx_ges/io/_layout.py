"""Where the first table lies among titles, headers, footers and further tables."""

from collections import Counter
from dataclasses import dataclass

from .._errors import InputError
from ._cells import VALUES, Kind
from ._header import column_levels, column_names, looks_like_names
from ._model import Column, Grid, Options, Table, shown, tidy
from ._survey import Survey


@dataclass
class Layout:
    columns: list[Column]  # without their cells
    body: list[int]  # the rows that hold data
    titles: str


def find_layout(grid: Grid, options: Options, notes: list[str]) -> Layout:
    survey = Survey(grid, options)
    start = survey.first_row()
    headers = survey.header_rows(start)
    if options.header is False:
        filled = [i for i in range(start) if not survey.blank(i) and not survey.comment(i)]
        start, headers = min([start, *filled]), []
    elif not headers and (options.header or _numeric_header(survey, start)):
        start, headers = start + 1, [start]
    titles = [i for i in range(min([start, *headers])) if not survey.blank(i)]
    for i in titles:
        numbers = survey.count(i, *VALUES) == len(survey.valued) > 1
        if numbers and Kind.TEXT not in survey.kinds(i):
            raise InputError(
                f"{survey.place(i)} holds numbers but does not fit the table below it; "
                "pass skip_lines=... to pass over the lines above the table"
            )
    if titles:
        notes.append(f"Skipped {_extent(survey, titles)} above the table.")
    notes.append(f"Header: {_extent(survey, headers)}." if headers else "Found no header.")

    body = _body(survey, start, headers, notes)
    width = _check_widths(survey, body, headers)
    names = column_names([grid.rows[i] for i in headers], width, survey.valued, survey.date)
    columns = [new_column(name, j) for j, name in enumerate(names)]
    numeric = [j for j in survey.valued if j != survey.date]
    headings = column_levels([grid.rows[i] for i in headers], width, numeric)
    for column, levels in zip(columns, headings, strict=True):
        column.levels = levels
    return Layout(columns, body, " ".join(cell for i in titles for cell in grid.rows[i]))


def _numeric_header(survey: Survey, start: int) -> bool:
    below = [row for row in survey.rows[start + 1 : start + 10] if len(row) == survey.width]
    verdict = looks_like_names(survey.rows[start], below)
    if verdict is None:
        raise InputError(
            f"{survey.place(start)} may hold column names or data; pass header=True or header=False"
        )
    return verdict


def _extent(survey: Survey, rows: list[int]) -> str:
    first, last = (survey.grid.lines[i] for i in (rows[0], rows[-1]))
    return survey.place(rows[0]) if first == last else f"{survey.grid.word}s {first} to {last}"


def _body(survey: Survey, start: int, headers: list[int], notes: list[str]) -> list[int]:
    """The rows of data. Any other row must be blank, a comment, a footer or a new table's start."""
    data = survey.data_rows(start)
    if True not in data:
        raise _misfit(survey, start) if data else InputError("it has no rows of numbers")
    end = start + len(data) - data[::-1].index(True)
    skipped: dict[str, list[int]] = {"empty": [], "comment": [], "repeated header": []}
    for i in [i for i, found in enumerate(data[: end - start], start) if not found]:
        if survey.blank(i) or survey.comment(i):
            skipped["empty" if survey.blank(i) else "comment"].append(i)
        elif any(survey.rows[i] == survey.rows[k] for k in headers) and not survey.blank(i - 1):
            skipped["repeated header"].append(i)
        elif i > start and _starts_table(survey, i, start + data.index(True, i - start)):
            end = i
            break
        else:
            raise _misfit(survey, i)
    body = [i for i, found in enumerate(data[: end - start], start) if found]
    if not body:
        raise _misfit(survey, end)
    for kind, rows in skipped.items():
        if inside := [i for i in rows if i < body[-1]]:
            first = survey.place(inside[0])
            notes.append(f"Skipped {len(inside)} {kind} row(s), the first on {first}.")
    _pass_over_rest(survey, body[-1] + 1, notes)
    return body


def _starts_table(survey: Survey, i: int, resumes: int) -> bool:
    """Whether the rows from ``i`` to where values resume are a break and then a header."""
    for k in range(i, resumes):
        if survey.heading(k) and not survey.summary(k):
            titled = k > i and survey.width > 1
            return titled or any(map(survey.blank, range(i - 1, k)))
    return False


def _pass_over_rest(survey: Survey, end: int, notes: list[str]) -> None:
    """Report the footer or the further tables from ``end`` on, and refuse damaged data there."""
    rest = (i for i in range(end, len(survey.rows)) if not survey.blank(i))
    footer: list[int] = []
    for i in rest:
        values = survey.count(i, *VALUES)
        if values and footer and _starts_table(survey, footer[0], i):
            notes.append(
                f"Read only the first table; skip_lines={survey.grid.lines[footer[0]] - 1} reads "
                f"the next, whose data start on {survey.place(i)}."
            )
            return
        if (i == end or values >= max(len(survey.valued) - 1, 2)) and survey.damaged(i):
            raise _misfit(survey, i)
        footer.append(i)
    if footer:
        notes.append(f"Skipped {_extent(survey, footer)} below the table.")


def _misfit(survey: Survey, i: int) -> InputError:
    typical = survey.typical
    for j in sorted(survey.valued, key=lambda j: j != survey.date):
        if survey.kind(i, j) is not typical[j] and j < len(survey.rows[i]):
            wanted = "date" if typical[j] is Kind.DATE else "number"
            cell = shown(survey.rows[i][j])
            return InputError(f"{survey.place(i)}, column {j + 1}: {cell} is not a {wanted}")
    return InputError(
        f"{survey.place(i)} does not fit the table: {shown(' '.join(survey.rows[i]))}"
    )


def _check_widths(survey: Survey, body: list[int], headers: list[int]) -> int:
    """How many columns there are. A row with a cell too many or too few would shift values."""
    rows = survey.rows

    def used(i: int) -> int:
        return next((j + 1 for j in range(len(rows[i]))[::-1] if rows[i][j].strip()), 0)

    lengths = Counter(len(rows[i]) for i in body)
    width = max(map(used, headers), default=0)
    usual = lengths.most_common(1)[0][0]
    if headers:
        usual = min(usual, max(len(rows[i]) for i in headers))
    if width < usual:
        width = max([width, *(used(i) for i in body if len(rows[i]) == usual)])
    width = width or usual
    if set(lengths) != {width}:
        for i in body:
            if len(rows[i]) < width or used(i) > width:
                source = survey.place(headers[-1]) + " has" if headers else "most rows have"
                raise InputError(
                    f"{survey.place(i)} has {len(rows[i])} cell(s) where {source} {width}; "
                    "check it, or pass delimiter=... or skip_lines=..."
                )
    return width


def new_column(name: str, position: int) -> Column:
    return Column(tidy(name) or f"column{position + 1}", named=bool(tidy(name)))


def table_of(grid: Grid, options: Options, notes: list[str]) -> Table:
    layout = find_layout(grid, options, notes)
    rows = [grid.rows[i] for i in layout.body]
    for j, column in enumerate(layout.columns):
        column.cells = [row[j] for row in rows]
    return Table(layout.columns, [grid.lines[i] for i in layout.body], grid.word, layout.titles)
