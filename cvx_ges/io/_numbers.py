"""Columns of text into numbers, under one decimal mark for the whole file."""

from contextlib import suppress

import numpy as np

from .._checks import Array
from .._errors import InputError
from ._cells import Kind, NumberForm, number_form, plain, shape_kind, shapes_of
from ._model import NATIVE, Column, Table, shown

MARK_NAMES = {".": "point", ",": "comma"}


class Cells:
    """A column's cells, grouped by shape."""

    def __init__(self, cells: list[str], marks: tuple[str, ...] = ()) -> None:
        if marks:
            cells = ["" if cell.strip().lstrip(NATIVE) in marks else cell for cell in cells]
        self.text = plain(cells)
        shapes = shapes_of(self.text)
        codes = {shape: code for code, shape in enumerate(dict.fromkeys(shapes))}
        self.codes = np.fromiter(map(codes.__getitem__, shapes), np.intp, len(shapes))
        self.shapes = list(codes)
        self.kinds = [shape_kind(shape) for shape in self.shapes]
        self.counts = np.bincount(self.codes)

    def count(self, *kinds: Kind) -> int:
        return int(self.counts[[kind in kinds for kind in self.kinds]].sum())

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))

    def groups(self) -> list[np.ndarray]:
        """The rows of each shape."""
        return np.split(np.argsort(self.codes, kind="stable"), np.cumsum(self.counts)[:-1])

    def holds_numbers(self) -> bool:
        """Whether it is a column of numbers, bad cells and all, and not one of words."""
        numbers, others = self.count(Kind.NUMBER), self.count(Kind.TEXT, Kind.DATE)
        if numbers == 0 or 3 * numbers >= others:
            return numbers > 0 or others == 0
        # Mostly words: an unknown missing-value mark repeats, and a name like 3M has no fraction.
        forms = [number_form(shape) for shape in self.shapes]
        wordy = [self.kinds[code] is not Kind.NUMBER for code in self.codes.tolist()]
        words = {cell for cell, is_word in zip(self.text, wordy, strict=True) if is_word}
        return len(words) == 1 or any(form and (form.marked or form.native) for form in forms)


def decimal_mark(table: Table, columns: list[tuple[Column, Cells]]) -> str | None:
    """The mark that the cells bear out, or None if it makes no difference to any."""
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for column, cells in columns:
        for code, shape in enumerate(cells.shapes):
            form = number_form(shape)
            if form is None or not form.marked:
                continue
            found, mark = (proofs, form.decimals)
            if len(form.decimals) > 1:
                found, mark = doubts, "," if "," in shape else "."
            if mark not in found:
                found[mark] = table.cell(column, cells.first_row(code))
    if len(proofs) > 1:
        raise InputError(f"{proofs['.']} has a decimal point, but {proofs[',']} a decimal comma")
    if proofs or not doubts:
        return next(iter(proofs), None)
    if "," not in doubts and table.point_is_usual:
        return "."
    mark = "," if "," in doubts else "."
    raise InputError(
        f"{doubts[mark]} is ambiguous, as its {MARK_NAMES[mark]} may mark decimals or thousands; "
        'pass decimal="." or decimal="," to name the decimal mark'
    )


def parse_numbers(table: Table, column: Column, cells: Cells, decimal: str) -> tuple[Array, str]:
    """The column's values, and the currency or percent sign that they carried."""
    forms: dict[int, NumberForm] = {}
    for code, (shape, kind) in enumerate(zip(cells.shapes, cells.kinds, strict=True)):
        if kind in (Kind.BLANK, Kind.MISSING):
            continue
        form = number_form(shape)
        if form and (form.native or decimal in form.decimals):
            forms[code] = form
            continue
        cell = table.cell(column, cells.first_row(code))
        if form:
            raise InputError(f'{cell} is not a number with decimal="{decimal}"')
        raise InputError(
            f"{cell} is not a {'finite ' * (kind is Kind.NUMBER)}number; correct it, list it in "
            "missing_values=[...], or choose other columns with columns=[...]"
        )

    values = np.full(len(cells.text), np.nan)
    for code, rows in enumerate(cells.groups()):
        if code in forms:
            values[rows] = _convert(
                [cells.text[row] for row in rows.tolist()], forms[code], decimal
            )
    return values, _unit(table, column, cells, forms, values)


def _convert(cells: list[str], form: NumberForm, decimal: str) -> Array:
    digits = "\0".join([cell[form.digits] for cell in cells])
    if not form.native:
        thousands = "," if decimal == "." else "."
        digits = digits.translate(str.maketrans(decimal, ".", f"{thousands}' "))
    factor = -1.0 if form.negative else 1.0
    if form.power and "e" in digits.lower():
        factor *= 10.0**form.power
    elif form.power:  # as an exponent, so that 0.07% is exactly the float 0.0007
        digits = digits.replace("\0", f"e{form.power}\0") + f"e{form.power}"
    with np.errstate(over="ignore"):
        return np.array(digits.split("\0"), dtype=float) * factor


def _unit(
    table: Table, column: Column, cells: Cells, forms: dict[int, NumberForm], values: Array
) -> str:
    """The column's one unit. Beside percentages, a bare number other than 0 has no known scale."""
    units = list(dict.fromkeys(form.unit for form in forms.values() if form.unit))
    for code, form in forms.items():
        if units and form.unit != units[0] and (form.unit or "%" in units[0]):
            odd = np.flatnonzero((cells.codes == code) & (values != 0))
            if odd.size:
                cell = table.cell(column, int(odd[0]))
                raise InputError(f"{cell} lacks the {shown(units[0])} of other cells there")
    return units[0] if units else ""


def numeric_marks(marks: tuple[str, ...]) -> list[float]:
    """Those missing-value marks that are numbers, so that -999 also covers -999.00."""
    numbers = []
    for mark in marks:
        with suppress(ValueError):
            numbers.append(float(mark))
    return numbers
