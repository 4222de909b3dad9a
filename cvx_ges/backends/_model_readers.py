"""One MPS or LP file as HiGHS reads it, and as SCIP does.

Each reader passes over some of what it does not understand, and says so only in its log.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from .._checks import Array
from .._errors import InputError
from ._linear import LinearProgram
from ._model_text import not_linear

_CONTINUOUS = 0  # HiGHS's kinds of variable; the others are semi-continuous
_INTEGER = 1
_INFINITY = 1e20  # to both readers
_LOSS = re.compile(r"ignored|same name")
_SPARE_OBJECTIVE = "for objective function"  # a second row of the kind N constrains nothing


class Reading(NamedTuple):
    program: LinearProgram  # with the cost as written, whichever its sense
    maximize: bool
    rows: list[str]
    columns: list[str]
    offset: float = 0.0  # the objective's constant


def _refuse_a_loss(reader: str, messages: list[str]) -> None:
    for message in messages:
        if _LOSS.search(message) and _SPARE_OBJECTIVE not in message:
            raise InputError(f"{reader} would lose a part of it: {message}")


def _lines(log: Path, model: Path, start: str) -> list[str]:
    text = log.read_text("utf-8", "replace").replace(str(model), "it")
    return [" ".join(line.split()) for line in re.findall(rf"(?mi)^(?:{start}):?(.*)", text)]


def by_highs(model: Path) -> Reading:
    """Its log is written beside the file."""
    highs = highspy.Highs()
    log = model.with_name("highs.log")
    options = {"log_to_console": False, "log_file": str(log), "small_matrix_value": 1e-12}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    status = highs.readModel(str(model))
    highs.setOptionValue("log_file", "")
    messages = _lines(log, model, "WARNING|ERROR")
    if status == highspy.HighsStatus.kError or not highs.getNumCol():
        raise InputError("; ".join(messages[:2]) or "HiGHS finds no model in it")
    _refuse_a_loss("HiGHS", messages)

    lp = highs.getLp()
    columns = list(lp.col_names_)
    kinds = np.array([int(kind) for kind in lp.integrality_] or [_CONTINUOUS] * lp.num_col_)
    for j in np.flatnonzero(kinds > _INTEGER)[:1]:
        raise not_linear("a semi-continuous variable", columns[j])
    stored = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    program = LinearProgram(
        cost=np.array(lp.col_cost_),
        matrix=sparse.csc_array(stored, (lp.num_row_, lp.num_col_), dtype=float).tocsr(),
        row_lower=np.array(lp.row_lower_, dtype=float),
        row_upper=np.array(lp.row_upper_, dtype=float),
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        integer=kinds == _INTEGER,
    )
    rows = list(lp.row_names_) or [f"row {i}" for i in range(lp.num_row_)]
    return Reading(program, lp.sense_ == highspy.ObjSense.kMaximize, rows, columns, lp.offset_)


def _limits(values: Array) -> Array:
    return np.where(np.abs(values) >= _INFINITY, np.copysign(np.inf, values), values)


def by_scip(model: Path) -> Reading:
    """Its log and its answer are written beside the file. The rows get no names."""
    log = model.with_name("scip.log")
    answer = model.with_name("scip.npz")
    script = Path(__file__).with_name("_scip_reader.py")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-P", str(script), str(model), str(log), str(answer)]
    run = subprocess.run(command, env=environment, capture_output=True, check=False)
    if run.returncode:
        errors = re.findall(r"(?:ERROR|Error): (.*)", run.stderr.decode(errors="replace"))
        cause = errors[0].strip() if errors else "it crashes, as on a line that lacks a field"
        raise InputError(f"HiGHS reads it, but SCIP does not: {cause}")
    _refuse_a_loss("SCIP", _lines(log, model, "WARNING"))

    with np.load(answer) as saved:
        shape = saved["row_lower"].size, saved["cost"].size
        matrix = sparse.csr_array((saved["entries"], saved["indices"], saved["ends"]), shape)
        matrix.sum_duplicates()
        program = LinearProgram(
            cost=saved["cost"],
            matrix=matrix,
            row_lower=_limits(saved["row_lower"]),
            row_upper=_limits(saved["row_upper"]),
            lower=_limits(saved["lower"]),
            upper=_limits(saved["upper"]),
            integer=saved["integer"],
        )
        columns = saved["columns"].tobytes().decode().split("\n")
        return Reading(program, bool(saved["maximize"]), [""] * shape[0], columns)
