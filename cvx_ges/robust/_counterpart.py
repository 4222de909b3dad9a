"""A model with uncertain data, rewritten as one without: its robust counterpart.

Each inequality is some pieces that must stay at or below zero. The rows of all the pieces get their
protection together, so that a model written in a loop has as few atoms as one written in arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .._errors import InputError
from ._exposure import Exposure
from ._forms import Forms, Inexact, Piece
from ._intersection import Intersection
from ._sets import Constraints
from ._uncertain import Uncertain

_SHOWN = 70  # characters of a constraint
_UPPER = (cp.constraints.Inequality, cp.constraints.NonPos)
_EQUAL = (cp.constraints.Equality, cp.constraints.Zero)


@dataclass
class Row:
    """An objective or a constraint with uncertain data. Larger values of its pieces are worse."""

    written: Any
    name: str
    pieces: list[Piece]

    @property
    def is_equality(self) -> bool:
        return isinstance(self.written, _EQUAL)

    def refusal(self, cause: object) -> InputError:
        text = " ".join(str(self.written).split())
        text = text if len(text) <= _SHOWN else text[:_SHOWN] + "..."
        return InputError(f"{self.name}, {text}, has no exact robust counterpart: {cause}")


def negated(pieces: Sequence[Piece]) -> list[Piece]:
    return [Piece(-piece.nominal, -piece.slopes) for piece in pieces]


def row_of(written: Any, name: str, forms: Forms, always: bool = False) -> Row | None:
    """None if it has no uncertain data, unless it is wanted ``always``."""
    row = Row(written, name, [])
    try:
        if not (always or any(map(forms.is_uncertain, written.args))):
            return None
        if isinstance(written, (*_UPPER, cp.Minimize)):
            row.pieces = forms.pieces(written.expr, 1)
        elif isinstance(written, cp.constraints.NonNeg | cp.Maximize):
            row.pieces = negated(forms.pieces(written.expr, -1))
        elif row.is_equality:
            row.pieces = forms.pieces(written.expr, 0)
        else:
            raise Inexact("uncertain data may stand only in <=, >= and ==, and not in a cone")
    except Inexact as cause:
        raise row.refusal(cause) from None
    for piece in row.pieces:
        is_convex = piece.nominal.is_affine() if row.is_equality else piece.nominal.is_convex()
        if not is_convex:
            raise row.refusal("even at the nominal data it breaks the DCP rules")
    return row


class Counterpart:
    def __init__(self, objective: Any, constraints: Sequence[cp.Constraint]) -> None:
        self.forms = Forms()
        self.goal = row_of(objective, "the objective", self.forms)
        found = (row_of(c, f"constraint {i}", self.forms) for i, c in enumerate(constraints))
        self.rows = {i: row for i, row in enumerate(found) if row is not None}
        self._refuse_decisions_in_sets(objective, constraints)

        self._added: Constraints = []
        self._rewritten: dict[int, Any] = {}
        rows = [row for row in (self.goal, *self.rows.values()) if row is not None]
        self._protect([row for row in rows if not row.is_equality])
        self._balance([row for row in rows if row.is_equality])
        self.objective = self._rewritten.get(id(objective), objective)
        self.constraints = [self._rewritten.get(id(c), c) for c in constraints] + self._added

    def _refuse_decisions_in_sets(self, objective: Any, constraints: Sequence[Any]) -> None:
        for data in self.forms.sources:
            if isinstance(data.uncertainty_set, Intersection):
                own = {v.id for c in data.uncertainty_set.constraints for v in c.variables()}
                if any(v.id in own for part in (objective, *constraints) for v in part.variables()):
                    raise InputError(
                        f"within of {data.name()} holds a variable of the problem, but an "
                        "uncertainty set cannot depend on a decision"
                    )

    def _support(self, data: Uncertain, y: Exposure, rows: list[Row]) -> cp.Expression:
        own = data.uncertainty_set
        distinct, copies = y.distinct(up_to_sign=own.is_symmetric)
        if not distinct.rows.size:
            return cp.Constant(np.zeros(y.shape[0]))
        bound, constraints = own.support(distinct)
        if not all(constraint.is_dcp() for constraint in constraints):
            raise self._with_curved_factor(rows)
        self._added += constraints
        return copies @ bound

    def _with_curved_factor(self, rows: list[Row]) -> InputError:
        cause = (
            "it multiplies uncertain data by an expression that is not affine; bound that by a "
            "variable"
        )
        for row in rows:
            if not all(y.picked().is_affine() for _, y in self.forms.exposures(row.pieces)):
                return row.refusal(cause)
        return InputError(f"a constraint has no exact robust counterpart: {cause}")

    def _split(self, margins: cp.Expression, rows: list[Row]) -> list[list[cp.Expression]]:
        """Each piece's nominal value plus its share of the margins."""
        if len(rows) > 1 and not margins.is_constant():  # so that they are compiled only once
            shared = cp.Variable(margins.size)
            self._added.append(shared == margins)
            margins = shared
        found = []
        start = 0
        for row in rows:
            values = []
            for nominal, _ in row.pieces:
                own = margins[start : start + nominal.size]
                values.append(nominal + cp.reshape(own, nominal.shape, order="F"))
                start += nominal.size
            found.append(values)
        return found

    def _replace(self, row: Row, constraint: cp.Constraint) -> None:
        constraint.dual_variables = row.written.dual_variables  # so the dual reaches the user's own
        self._rewritten[id(row.written)] = constraint

    def _protect(self, rows: list[Row]) -> None:
        if not rows:
            return
        pieces = [piece for row in rows for piece in row.pieces]
        margins = cp.Constant(np.zeros(sum(piece.nominal.size for piece in pieces)))
        for data, y in self.forms.exposures(pieces):
            margins = margins + self._support(data, y, rows)
        for row, values in zip(rows, self._split(margins, rows), strict=True):
            worst = cp.maximum(*values) if len(values) > 1 else values[0]
            if row is not self.goal:
                self._replace(row, worst <= 0)
            elif isinstance(row.written, cp.Minimize):
                self._rewritten[id(row.written)] = cp.Minimize(worst)
            else:
                self._rewritten[id(row.written)] = cp.Maximize(-worst)

    def _balance(self, rows: list[Row]) -> None:
        """An equality holds for all the data if ``y @ z`` is the same on the whole of each set."""
        if not rows:
            return
        pieces = [row.pieces[0] for row in rows]
        shifts = cp.Constant(np.zeros(sum(piece.nominal.size for piece in pieces)))
        for data, y in self.forms.exposures(pieces):
            vanishing = data.uncertainty_set.vanishing(y)
            if vanishing is None:
                shift = cp.Variable(y.shape[0])
                shifts = shifts + shift
                vanishing = [
                    self._support(data, y, rows) <= shift,
                    self._support(data, -y, rows) <= -shift,
                ]
            if not all(constraint.is_dcp() for constraint in vanishing):
                raise self._with_curved_factor(rows)
            self._added += vanishing
        for row, (value,) in zip(rows, self._split(shifts, rows), strict=True):
            self._replace(row, value == 0)
