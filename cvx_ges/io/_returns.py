"""``read_returns``."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._errors import GESWarning, InputError
from ._history import read_history
from ._kinds import KINDS
from ._model import WARNING, listed
from ._read import checked_options, words
from ._timing import frequency


def read_returns(
    *paths: str | os.PathLike[str],
    kind: str | None = None,
    columns: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] = (),
    start: Any = None,
    end: Any = None,
    **reading: Any,
) -> pd.DataFrame:
    """Simple returns, with a column for each asset, from files of prices or of returns.

    A file may be wide, have fields by ticker, be long, or hold one asset, which is then named
    after it. Of an asset's quotes the adjusted close is taken, or else the close. Where the
    file's own change, previous close or split factor shows a split or a dividend, it counts.
    A result that looks wrong gets a ``GESWarning``.

    Parameters
    ----------
    paths
        Files as for ``read_table``, or zip archives of them. They are joined on their dates.
    kind : {"prices", "returns", "percent", "gross", "log"}, optional
        What the numbers are. If it is left out and they leave doubt, the error asks for it.
    columns, exclude : str or list of str, optional
        The assets to keep, or a field such as "Open"; and assets to leave out. In any letter case.
    start, end : str or date, optional
        The first and last date of the returns. "2020" and "2020-03" stand for the whole period.
    **reading
        The other keywords of ``read_table``. A role that is stated, by ``date_column``,
        ``time_column``, ``asset_column`` or ``value_column``, is not guessed.

    Returns
    -------
    DataFrame
        NaN where an asset has no return, as on both sides of a missing price. ``attrs`` has the
        ``notes`` on all that was assumed or left out, the ``kind`` and the ``frequency``.

    Raises
    ------
    InputError
        If a file cannot be read, or its meaning is in doubt.
    """
    if not paths:
        raise InputError("give at least one file")
    if kind is not None and kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}; got {kind!r}")
    history = read_history(paths, checked_options(columns=columns, **reading), kind, words(exclude))
    history = history.between(start, end)
    returns = history.returns()
    if gaps := list(returns.columns[returns.isna().any()]):
        history.notes.append(
            f"Missing returns of {listed(gaps)} are NaN; dropna() leaves their rows out."
        )
    for note in history.notes:
        if WARNING in note:
            warnings.warn(note.replace(WARNING, "", 1), GESWarning, stacklevel=2)
    returns.attrs.update(notes=history.notes, kind=history.kind, frequency=frequency(returns.index))
    return returns
