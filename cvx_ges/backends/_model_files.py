"""MPS and LP files, read by HiGHS. What it would skip or cannot hold is refused first."""

import gzip
import os
import re
import tempfile
import warnings
import zlib
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from .._errors import GESWarning, InputError
from ._linear import LinearProgram

_QUADRATIC, _SOS, _INDICATOR = "a quadratic constraint", "an SOS set", "an indicator constraint"
_MPS_SECTIONS = {
    "QCMATRIX": _QUADRATIC,
    "QSECTION": _QUADRATIC,
    "CSECTION": "a cone",
    "SOS": _SOS,
    "SETS": _SOS,
    "INDICATORS": _INDICATOR,
    "GENCONS": "a general constraint",
    "LAZYCONS": "lazy constraints",
}
_LP_ROWS = re.compile(r"(?im)^\s*(subject\s+to|such\s+that|st|s\.t\.)(?=\s|$)")
_LP_PARTS = {
    r"(?:(\S+)\s*:[^:\[]*)?(?<![\w\]])\[": _QUADRATIC,
    r"(?:(\S+)\s*:[^:]*?)?->": _INDICATOR,
    r"(?im)^\s*sos\s*$\s*(\S+?)\s*:": _SOS,
    r"(?im)^\s*general\s+constraints\s*$()": "a general constraint",
    r"(?im)^\s*lazy\s+constraints\s*$()": "lazy constraints",
}
_CONTINUOUS, _INTEGER = 0, 1


class NamedProgram(NamedTuple):
    program: LinearProgram
    rows: list[str]
    columns: list[str]


def format_of(path: str | os.PathLike[str]) -> str | None:
    """The suffix of a model file, packed or not."""
    found = re.search(r"(\.mps|\.lp)(\.gz)?$", os.fspath(path).lower())
    return found[1] if found else None


def _text(path: Path) -> tuple[bytes, str]:
    """Unpacked, and the format's suffix."""
    if (suffix := format_of(path)) is None:
        raise InputError("its name must end in .mps or .lp, with .gz if it is packed")
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(getattr(error, "strerror", None) or str(error)) from None
    return data.removeprefix(b"\xef\xbb\xbf"), suffix


def _not_linear(what: str, name: str | None) -> InputError:
    named = f" ({name})" if name else ""
    return InputError(f"it has {what}{named}, so its feasible set is no polyhedron")


def _check_mps(text: str) -> None:
    objective = re.search(r"(?m)^\s+N\s+(\S+)", text)
    for section, name in re.findall(r"(?m)^([A-Za-z]+)(?:[ \t]+(\S+))?", text):
        is_objective = section.upper() == "QSECTION" and objective and name == objective[1]
        if section.upper() in _MPS_SECTIONS and not is_objective:
            raise _not_linear(_MPS_SECTIONS[section.upper()], name or f"section {section}")
    if not re.search(r"(?im)^ENDATA", text):
        raise InputError("it does not end in ENDATA, so it is cut short or no MPS file")


def _check_lp(text: str) -> None:
    text = re.sub(r"\\.*", "", text)
    if not re.search(r"(?im)^\s*end\s*$", text):
        raise InputError("it does not end in End, so it is cut short or no LP file")
    rows = text[start.end() :] if (start := _LP_ROWS.search(text)) else ""
    for pattern, what in _LP_PARTS.items():
        if found := re.search(pattern, rows):
            raise _not_linear(what, found[1])


def _by_highs(data: bytes, suffix: str) -> tuple[highspy.HighsLp, list[str]]:
    """The model, and what HiGHS has to say of it."""
    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        model, log = Path(folder, f"model{suffix}"), Path(folder, "log")
        model.write_bytes(data)
        options = {"log_to_console": False, "log_file": str(log), "small_matrix_value": 1e-12}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        status = highs.readModel(str(model))
        highs.setOptionValue("log_file", "")
        text = log.read_text("utf-8", "replace").replace(str(model), "it")
    said = [" ".join(line.split()) for line in re.findall(r"(?m)^(?:WARNING|ERROR):(.*)", text)]
    if status == highspy.HighsStatus.kError or not highs.getNumCol():
        raise InputError("; ".join(said[:2]) or "HiGHS finds no model in it")
    return highs.getLp(), said


def read(path: str | os.PathLike[str]) -> NamedProgram:
    try:
        data, suffix = _text(Path(path).expanduser())
        text = data.decode("utf-8", "replace")
        (_check_mps if suffix == ".mps" else _check_lp)(text)
        lp, said = _by_highs(text.encode(), suffix)
        kinds = np.array([int(kind) for kind in lp.integrality_] or [_CONTINUOUS] * lp.num_col_)
        for j in np.flatnonzero(kinds > _INTEGER)[:1]:
            raise _not_linear("a semi-continuous variable", lp.col_names_[j])
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    if said:
        warnings.warn(f"{path}: {'; '.join(said[:3])}", GESWarning, stacklevel=3)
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
    return NamedProgram(program, rows, list(lp.col_names_) or [f"x{j}" for j in range(kinds.size)])
