"""An MPS or LP file is the model that it describes, or is refused.

The formats have dialects, and a reader that meets another's may return a different model in
silence. So the file is read by both HiGHS and SCIP, which must agree.
"""

import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _files
from .._checks import Indices
from .._errors import InputError
from . import _model_text
from ._linear import LinearProgram
from ._model_readers import Reading, by_highs, by_scip

_ROUNDING = 1e-12  # relative: the two add up a repeated entry, or a range, in their own ways


class NamedProgram(NamedTuple):
    program: LinearProgram  # with the cost as written, whichever its sense
    rows: list[str]
    columns: list[str]
    maximize: bool
    has_linear_cost: bool
    offset: float


def format_of(path: str | os.PathLike[str]) -> str | None:
    """The suffix of a model file, packed or not."""
    found = re.search(r"(\.mps|\.lp)(\.gz)?$", os.fspath(path).lower())
    return found[1] if found else None


def _differ(what: str, ours: object, theirs: object) -> InputError:
    return InputError(f"its dialect is ambiguous: {what} is {ours} to HiGHS, but {theirs} to SCIP")


def _require_equal(what: str, names: Sequence[str], ours: Any, theirs: Any) -> None:
    for i in np.flatnonzero(~np.isclose(ours, theirs, rtol=_ROUNDING, atol=0))[:1]:
        raise _differ(f"{what} {names[i]}", ours[i], theirs[i])


def _matched_columns(highs: Reading, scip: Reading) -> Indices:
    """SCIP's place for each of HiGHS's variables. It writes a space in a name as an underscore."""
    ours = [name.replace(" ", "_") for name in highs.columns]
    places = {name: j for j, name in enumerate(scip.columns)}
    for name in sorted(places.keys() - set(ours))[:1]:
        raise _differ(name, "no variable", "one")
    for name in sorted(set(ours) - places.keys())[:1]:
        raise _differ(name, "a variable", "none")
    return np.array([places[name] for name in ours], dtype=np.intp)


def _require_agreement(highs: Reading, scip: Reading) -> None:
    ours, theirs = highs.program, scip.program
    columns, rows = highs.columns, highs.rows
    order = _matched_columns(highs, scip)
    if len(rows) != len(scip.rows):
        raise _differ("the number of rows", len(rows), len(scip.rows))
    if highs.maximize != scip.maximize:
        raise _differ("that it maximises", highs.maximize, scip.maximize)
    _require_equal("the integrality of", columns, ours.integer, theirs.integer[order])
    _require_equal("the lower bound of", columns, ours.lower, theirs.lower[order])
    _require_equal("the upper bound of", columns, ours.upper, theirs.upper[order])
    _require_equal("the cost of", columns, ours.cost, theirs.cost[order])
    _require_equal("the lower limit of", rows, ours.row_lower, theirs.row_lower)
    _require_equal("the upper limit of", rows, ours.row_upper, theirs.row_upper)

    matrix = theirs.matrix[:, order]
    excess = (abs(ours.matrix - matrix) - _ROUNDING * abs(matrix)).tocoo()
    for k in np.flatnonzero(excess.data > 0)[:1]:
        i = excess.row[k]
        j = excess.col[k]
        raise _differ(f"the entry of {columns[j]} in {rows[i]}", ours.matrix[i, j], matrix[i, j])


def _read(path: str | os.PathLike[str]) -> NamedProgram:
    suffix = format_of(path)
    if suffix is None:
        raise InputError("its name must end in .mps or .lp, with .gz if it is packed")
    written = _files.decoded(_files.decompressed(_files.contents(path)))
    text = (_model_text.of_mps if suffix == ".mps" else _model_text.of_lp)(written)
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, f"model{suffix}")
        model.write_bytes(text.linear.encode())
        try:
            reading = by_highs(model)
            _require_agreement(reading, by_scip(model))
        except UnicodeDecodeError:
            raise InputError("a name in it is too long, and a reader has cut it short") from None
        except InputError as error:
            raise InputError(text.as_written(str(error))) from None
    return NamedProgram(
        reading.program,
        rows=list(map(text.as_written, reading.rows)),
        columns=list(map(text.as_written, reading.columns)),
        maximize=reading.maximize or text.says_maximize,
        has_linear_cost=text.has_linear_cost,
        offset=reading.offset,
    )


def read(path: str | os.PathLike[str]) -> NamedProgram:
    try:
        return _read(path)
    except InputError as error:
        cause = str(error).removeprefix("cannot read it: ")
        raise InputError(f"cannot read {path}: {cause}") from None
