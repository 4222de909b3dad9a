"""The text of an MPS or LP file, made fit for both HiGHS and SCIP to read.

What is no polyhedron is refused here, by name, since a reader might skip it.
"""

import re
from typing import NamedTuple

from .._errors import InputError

_QUADRATIC = "a quadratic constraint"
_SOS = "an SOS set"
_INDICATOR = "an indicator constraint"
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
_LP_PARTS = {
    r"\[": _QUADRATIC,
    r"->": _INDICATOR,
    r"(?im)^[ \t]*general[ \t]+constraints[ \t]*$": "a general constraint",
    r"(?im)^[ \t]*lazy[ \t]+constraints[ \t]*$": "lazy constraints",
    r"(?im)^[ \t]*sos[ \t]*\n[^:]*:": _SOS,
}
_LP_ROWS = re.compile(r"(?im)^[ \t]*(subject\s+to|such\s+that|st|s\.t\.)(?=\s|$)")
# An index that ends a name, as in Gurobi's x[0] and flow[a,b]. A quadratic term has ^ or *.
_LP_INDEX = re.compile(r"(?<=[\w\]])\[[^\s\[\]^*]*\]")
_LP_QUADRATIC_COST = re.compile(r"[+-]?[ \t]*\[[^\[\]]*\]\s*(/\s*2)?")


class Text(NamedTuple):
    """A file without the quadratic part of its objective, if it had one."""

    linear: str
    has_linear_cost: bool
    says_maximize: bool = False  # in a comment, which no reader heeds
    marker: str = ""  # the k-th of ``indices`` is written as this, then k, then an underscore
    indices: tuple[str, ...] = ()

    def as_written(self, name: str) -> str:
        """A name that a reader has given, or a message with some."""
        if not self.indices:
            return name
        return re.sub(rf"{self.marker}(\d+)_", lambda found: self.indices[int(found[1])], name)


def not_linear(what: str, name: str | None) -> InputError:
    named = f" ({name})" if name else ""
    return InputError(f"it has {what}{named}, so its feasible set is no polyhedron")


def of_mps(text: str) -> Text:
    if not re.search(r"(?im)^ENDATA", text):
        raise InputError("it does not end in ENDATA, so it is cut short or no MPS file")
    objective = re.search(r"(?m)^[ \t]+N[ \t]+(\S+)", text)
    quadratic_costs = ["QUADOBJ", "QMATRIX"]
    if objective:
        quadratic_costs.append(rf"QSECTION[ \t]+{re.escape(objective[1])}")
    heading = "|".join(quadratic_costs)
    linear, removed = re.subn(rf"(?m)^(?:{heading})[ \t]*\n(?:[ \t*].*\n|\n)*+", "", text)
    for section, name in re.findall(r"(?m)^([A-Za-z]+)(?:[ \t]+(\S+))?", linear):
        if section.upper() in _MPS_SECTIONS:
            raise not_linear(_MPS_SECTIONS[section.upper()], name or f"section {section}")

    # SCIP insists on two sections that may be empty.
    if not re.search(r"(?m)^NAME", linear):
        linear = "NAME model\n" + linear
    if not re.search(r"(?m)^RHS", linear):
        linear = re.sub(r"(?m)^(?=RANGES|BOUNDS|ENDATA)", "RHS\n", linear, count=1)
    says_maximize = bool(re.search(r"(?m)^\*SENSE:Maximize", text))  # as PuLP writes it
    return Text(linear, not removed, says_maximize)


def _last_label(text: str) -> str | None:
    """The name of the row that the text ends in."""
    before, colon, _ = text.rpartition(":")
    return before.rsplit(maxsplit=1)[-1] if colon and before.strip() else None


def of_lp(text: str) -> Text:
    text = re.sub(r"\\.*", "", text)  # comments
    if not re.search(r"(?im)^[ \t]*end[ \t]*$", text):
        raise InputError("it does not end in End, so it is cut short or no LP file")

    # Neither reader takes a bracket in a name, so each index is put aside.
    longest = max(map(len, re.findall(r"_q+", text)), default=1)
    marker = "_" + "q" * longest
    places: dict[str, int] = {}
    text = _LP_INDEX.sub(lambda found: f"{marker}{places.setdefault(found[0], len(places))}_", text)

    start = _LP_ROWS.search(text)
    split = start.start() if start else len(text)
    objective, removed = _LP_QUADRATIC_COST.subn("", text[:split])
    rows = text[split:]
    prepared = Text(objective + rows, not removed, marker=marker, indices=tuple(places))
    for pattern, what in _LP_PARTS.items():
        if found := re.search(pattern, rows):
            is_named = what in (_QUADRATIC, _INDICATOR, _SOS)
            label = _last_label(rows[: found.end()]) if is_named else None
            raise not_linear(what, label and prepared.as_written(label))
    return prepared
