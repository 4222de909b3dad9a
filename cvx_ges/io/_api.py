"""``read_table`` and ``read_returns``."""

import os
from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd

from .._errors import InputError
from ._assets import Request
from ._history import frequency, read_history
from ._kinds import KINDS
from ._names import listed
from ._options import Options, words
from ._rows import numbers_of
from ._sources import blamed_on, only_table


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    date_column: str | Literal[False] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    missing_values: str | float | Sequence[str | float] = (),
    sheet: str | None = None,
    time_column: str | Literal[False] | None = None,
    asset_column: str | Literal[False] | None = None,
    value_column: str | None = None,
) -> pd.DataFrame:
    """Read the numbers of a CSV, TSV, xlsx or Parquet file, as it was exported or saved.

    The format and every option are found from the content. Where the content allows two
    readings, the error names the option that settles it. xlsx and Parquet need the ``files`` extra.

    Parameters
    ----------
    path : str or path
        A local file of at most 500 MB, which may be compressed, or the only one in a zip archive.
    columns : str or list of str, optional
        The columns to read, in any letter case. By default, all that hold numbers.
    date_column : str or False, optional
        The column of dates, or False to read none and keep the file's order.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    date_format : str, optional
        A ``strptime`` format, for dates in an unusual spelling.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    delimiter : str, optional
        One character. A space stands for any run of spaces and tabs.
    encoding : str, optional
        Needed for a legacy code page other than cp1252.
    header : bool, optional
        Whether the table starts with column names. Without them, columns are called
        ``column1``, ``column2`` and so on, by their place in the file.
    skip_lines : int
        Lines (or rows of a sheet) to pass over before looking for the table.
    missing_values : list of str or float
        Further marks for a missing value, such as ``"closed"`` or ``-99.99``.
    sheet : str, optional
        The sheet of a workbook. By default, the first visible one with numbers.
    time_column : str or False, optional
        The column of times of day, such as 9:30, 0930 or 093000; or False for none.
    asset_column : str or False, optional
        In a long table, the column that names each row's asset. The result then has a column for
        each asset, and ``columns`` chooses among those.
    value_column : str, optional
        The one column of numbers to read.

    Returns
    -------
    DataFrame
        Float columns with NaN where a value is missing, on ascending dates with no time zone, or
        on 0, 1, ... if the file has no dates. Cells with a percent sign are divided by 100.
        ``attrs["notes"]`` says what was left out or chosen, such as a further table or a sheet.

    Raises
    ------
    InputError
        If the file is unreadable, too large or ambiguous, if a cell in a column of numbers or
        dates is neither, or if a date occurs twice with other numbers. The message names the line.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    table = only_table(path, Options(**keywords))
    with blamed_on(path):
        frame = numbers_of(table)
    frame.attrs["notes"] = table.notes
    return frame


def read_returns(
    *paths: str | os.PathLike[str],
    kind: str | None = None,
    columns: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] = (),
    start: Any = None,
    end: Any = None,
    skip_gaps: bool = False,
    probability_column: str | Literal[False] | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Simple returns, with a column for each asset, from files of prices or of returns.

    A file may be wide, have fields by ticker, be long, or hold one asset, which is then named
    after it. Of an asset's quotes the adjusted close is taken, or else the close. The move across
    absent dates counts. A huge move gets a ``GESWarning``.

    Parameters
    ----------
    paths
        Files as for ``read_table``, or zip archives of them. They are joined on their dates.
    kind : {"prices", "returns", "percent", "gross", "log"}, optional
        What the numbers are. Prices, and returns as fractions, as a rule need not be stated.
    columns, exclude : str or list of str, optional
        The assets to keep, or a field such as "Open"; and assets to leave out. In any letter case.
    start, end : str or date, optional
        The first and last date of the returns. "2020" and "2020-03" stand for the whole period.
    skip_gaps : bool
        Leave out each row in which an asset has no value. Returns from prices then span those rows
        for all the assets alike, so that no move is lost.
    probability_column : str, optional
        A column of probabilities, which is no asset. One that is headed so need not be named.
        ``read_table`` gives its numbers.
    **reading
        The other keywords of ``read_table``.

    Returns
    -------
    DataFrame
        NaN where a value is missing. The return after a missing price is from the last known one.
        ``attrs`` has the ``notes`` on what was chosen or left out, the ``kind`` and the
        ``frequency``.

    Raises
    ------
    InputError
        If a file cannot be read, or has two readings. The message names the option that settles it.
    """
    if not paths:
        raise InputError("give at least one file")
    if kind is not None and kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}; got {kind!r}")
    options = Options(columns=columns, probability_column=probability_column, **reading)  # type: ignore[arg-type]
    request = Request(options.columns or (), words(exclude), kind)
    history = read_history(paths, options, request).between(start, end)
    returns = (history.without_gaps() if skip_gaps else history).returns()
    notes = history.notes
    gaps = list(returns.columns[returns.isna().any()])
    if gaps:
        notes.append(f"Missing returns of {listed(gaps)} are NaN; skip_gaps=True leaves none.")
    if history.probabilities is not None:
        notes.append(
            f"Left out {history.probabilities.name!r}; read_table gives the probabilities."
        )
    returns.attrs.update(notes=notes, kind=history.kind, frequency=frequency(returns.index))
    return returns
