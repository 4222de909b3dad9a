"""``ges.robust.Problem``."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, number
from .._errors import InputError
from ..atoms import _bridge
from ..atoms._compilers import compiler_for
from ._counterpart import Counterpart, Row, negated, row_of
from ._exposure import solved_value
from ._simulation import Simulation, deviations_of, failures, objective_values
from ._uncertain import Uncertain


class Problem(cp.Problem):
    """The robust counterpart of a model with ``Uncertain`` data: a ``cp.Problem`` for any solver.

    Each constraint holds, and the objective is taken at its worst, over all values of the data.
    Each entry of a constraint has its own worst case. After a solve, the constraints that you
    wrote have their ``dual_value``, and ``value`` is the objective that is guaranteed.

    The data may stand wherever the model is affine in them, and in an ``abs``, ``maximum``, ``pos``
    or ``max`` of such expressions that is not added to another.

    Raises
    ------
    InputError
        If a constraint has no exact counterpart. The message names it, and the remedy.
    """

    def __init__(self, objective: Any, constraints: Sequence[Any] | None = None) -> None:
        written = cp.Problem(objective, None if constraints is None else list(constraints))
        self._written = written
        self._counterpart = Counterpart(written.objective, written.constraints)
        rewritten = cp.Problem(self._counterpart.objective, self._counterpart.constraints)
        if any(isinstance(node, Uncertain) for node in _bridge.nodes(rewritten)):
            raise InputError(
                "uncertain data stand in the bounds of a variable, in a set's radius or in the "
                "setting of an atom; write that as a constraint"
            )
        # A variable that only multiplies zeros must still get a value.
        kept = {variable.id for variable in rewritten.variables()}
        idle = [0 * cp.sum(v) == 0 for v in written.variables() if v.id not in kept]
        super().__init__(rewritten.objective, rewritten.constraints + idle)

    def get_problem_data(self, *args: Any, **options: Any) -> Any:
        """As CVXPY's, but by default on a compiler whose memory follows the non-zeros."""
        given = inspect.signature(super().get_problem_data).bind(*args, **options).arguments
        given["canon_backend"] = given.get("canon_backend") or compiler_for(self)
        return super().get_problem_data(**given)

    def _row(self, of: Any) -> Row:
        objective = self._written.objective
        # The first of the counterpart's constraints stand for the written ones, in their order.
        pairs = zip(self.constraints, self._written.constraints, strict=False)
        of = next((written for own, written in pairs if own is of), of)
        if of is None or of is self.objective or of is self.objective.expr:
            of = objective
        elif isinstance(of, cp.Expression):
            if of.size != 1:
                raise InputError("an expression must be a scalar; pass one entry, or a constraint")
            of = type(objective)(of)
        elif not isinstance(of, cp.Constraint | cp.Minimize | cp.Maximize):
            raise InputError(f"worst takes an expression or a constraint, got {type(of).__name__}")
        row = row_of(of, "the argument of worst", self._counterpart.forms, always=True)
        assert row is not None
        return row

    def worst(self, of: Any = None) -> dict[Uncertain, Array]:
        """For each of the data, a value that is worst for the present solution.

        Parameters
        ----------
        of : constraint, scalar expression or objective, optional
            By default the objective. A constraint is worst where an entry exceeds its limit most,
            or comes nearest to it. An expression is worst where it is largest, or least if the
            problem maximises; wrap it in ``cp.Minimize`` or ``cp.Maximize`` to say otherwise.

        Examples
        --------
        >>> demand = Uncertain([100, 80], [30, 10], budget=1)
        >>> stock = cp.Variable()
        >>> enough = stock >= cp.sum(demand)
        >>> problem = Problem(cp.Minimize(stock), [enough])
        >>> _ = problem.solve()
        >>> problem.worst(enough)[demand]
        array([130.,  80.])
        """
        forms = self._counterpart.forms
        row = self._row(of)
        pieces = row.pieces + negated(row.pieces) if row.is_equality else row.pieces
        values = np.concatenate([solved_value(piece.nominal) for piece in pieces])
        deviations = {}
        for data, exposure in forms.exposures(pieces):
            y = exposure.value()
            deviations[id(data)] = data.uncertainty_set.worst(y)
            values = values + y.multiply(deviations[id(data)]).sum(axis=1)

        found = {}
        for data in forms.sources:
            if id(data) in deviations:
                z = deviations[id(data)][[values.argmax()]]
            else:  # any value will do, but the nominal one may lie outside a set that is cut
                z = data.uncertainty_set.worst(sp.csr_array((1, data.size)))
            found[data] = data.nominal + z.toarray().reshape(data.shape, order="F")
        return found

    def simulate(self, draws: Mapping[Uncertain, Any], tol: float = 1e-6) -> Simulation:
        """How the present solution fares on your own draws, which need not lie in the sets.

        Parameters
        ----------
        draws : dict
            For each of the data, an array of shape ``(number of draws,) + data.shape``.
        tol : float
            A constraint fails if it misses by more than this share of its largest terms.
        """
        counterpart = self._counterpart
        forms = counterpart.forms
        sources = [p for p in self._written.parameters() if isinstance(p, Uncertain)]
        deviations = deviations_of(draws, sources)
        sign = 1 if isinstance(self.objective, cp.Minimize) else -1
        objective = sign * objective_values(self._row(None), forms, deviations)
        violated, table = failures(counterpart.rows, forms, deviations, number(tol, "tol", 0, 1))
        promised = np.nan if self.value is None else float(self.value)
        return Simulation(violated, objective, table, promised)
