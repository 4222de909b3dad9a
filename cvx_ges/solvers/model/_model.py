"""The problem that engines solve and the judge checks:

    minimise    x P x / 2 + q x + constant
    subject to  b - A x  in  {0} x (non-negative orthant) x cones
                lower <= x <= upper,  with x[integer] integral
                function_j(argument_j(x)) <= x[theta_j]    for each term j

This is the standard form of a conic solver, with the ordered atoms kept apart as *terms*. The
variable ``x[theta_j]`` is the term's epigraph variable.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices, Mask
from . import _work
from ._cones import Cones
from ._cuts import Cut, cut_rows
from ._settings import NEAR_ENOUGH, TRIAL_FEASIBILITY, TRIAL_FLOOR
from ._sparse import Block, stacked
from ._terms import AffineTerm, Term

# Keeps a divisor from being zero, and is too small to matter otherwise.
_TINY = 1e-300


class Multipliers(NamedTuple):
    """A dual solution or a Farkas ray: evidence for a bound, or for infeasibility.

    The multipliers of the variables' bounds are not stored, since they follow from the others.
    """

    x: Array  # where the Lagrangian is least
    rows: Array
    cuts: list[Cut]
    weights: Array  # the multipliers of the cuts

    def in_use(self) -> "Multipliers":
        """Without the cuts whose weight is zero."""
        used = np.flatnonzero(self.weights > 0)
        if used.size == len(self.cuts):
            return self
        return self._replace(cuts=[self.cuts[k] for k in used], weights=self.weights[used])


class Linearised(NamedTuple):
    """``matrix @ v <= limits``, with equality where ``equal``."""

    matrix: sp.csr_array
    limits: Array
    equal: Any  # a mask of the rows

    def shortfall(self, v: Array) -> tuple[Array, Array]:
        """By how much each row exceeds its limit, and the size of its terms."""
        excess = self.matrix @ v - self.limits
        sizes = abs(self.matrix) @ np.abs(v) + np.abs(self.limits)
        return excess, sizes


class Indicators(NamedTuple):
    """Indicator constraints: the integer part of rows whose big-M is too large for a solver.

    Such a row is imposed only once branching has switched it on; until then it has no limit.
    """

    rows: Indices
    matrix: sp.csr_array  # a column for each integer variable
    limits: Array
    idle: float  # a limit beyond this counts as none

    def at(self, least: Array, most: Array) -> Array:
        """The loosest right sides of the rows, for integers between ``least`` and ``most``."""
        rows = np.repeat(np.arange(self.rows.size), np.diff(self.matrix.indptr))
        entries, columns = self.matrix.data, self.matrix.indices
        least_parts = entries * np.where(entries > 0, least[columns], most[columns])
        limits = self.limits - np.bincount(rows, least_parts, self.rows.size)
        return np.where(limits > self.idle, np.inf, limits)


@dataclass(eq=False, kw_only=True)
class Model:
    """The data of the problem at the top of this module.

    The rows come in this order: ``equalities`` equations, the inequalities, and the ``cones``.
    """

    P: sp.csr_array | None = None
    q: Array
    constant: float = 0.0
    A: sp.csr_array
    b: Array
    equalities: int
    cones: Cones = field(default_factory=Cones.none)
    lower: Array
    upper: Array
    integer: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    terms: list[Term] = field(default_factory=list)
    indicators: Indicators | None = None

    @property
    def linear_rows(self) -> int:
        """The number of equations and inequalities."""
        return self.b.size - self.cones.exponents.size

    @property
    def is_linear(self) -> bool:
        """Whether it is a linear program, apart from its terms and integers."""
        return self.P is None and not self.cones

    @property
    def entries(self) -> int:
        """How many numbers the rows and the objective hold."""
        return self.A.nnz + self.q.size + (0 if self.P is None else self.P.nnz)

    @property
    def affine_terms(self) -> list[AffineTerm]:
        return [term.affine for term in self.terms if term.affine]

    @property
    def is_curved(self) -> bool:
        """Whether some term's argument is not affine. Such a model has no ``recession``."""
        return len(self.affine_terms) < len(self.terms)

    @property
    def is_smooth(self) -> bool:
        """Whether it has terms, and each one's argument is curved and not just piecewise linear."""
        return bool(self.terms) and all(term.smooth for term in self.terms)

    @property
    def streamed(self) -> bool:
        """Whether some term's matrix stays on disk or on a cluster."""
        return any(term.streamed for term in self.terms)

    @property
    def width(self) -> int:
        """The most variables that one term depends on."""
        return max((term.columns.size for term in self.terms), default=0)

    @property
    def wide_integers(self) -> Indices:
        """The integer variables whose range lets them be far larger than their unit."""
        ranges = (self.upper - self.lower)[self.integer]
        return self.integer[ranges > NEAR_ENOUGH]

    @cached_property
    def work(self) -> float:
        """The work of evaluating the terms and the rows once."""
        return sum(term.work for term in self.terms) + _work.SPARSE_ENTRY * self.entries

    @cached_property
    def thetas(self) -> Indices:
        """The epigraph variable of each term."""
        return np.array([term.theta for term in self.terms], dtype=np.intp)

    @cached_property
    def absolute_rows(self) -> sp.csr_array:
        """``abs(A)``."""
        # Cached on the matrix, since many models share it, and it never changes once it is in one.
        if not hasattr(self.A, "_absolute"):
            self.A._absolute = abs(self.A)
        return self.A._absolute

    @cached_property
    def isolated(self) -> Mask:
        """For each term, whether its epigraph variable is absent from ``A``, ``P`` and terms."""
        used = np.zeros(self.q.size, dtype=bool)
        used[self.A.indices] = True
        if self.P is not None:
            used[self.P.indices] = True
        for term in self.terms:
            used[term.columns] = True
        return ~used[self.thetas]

    @cached_property
    def summands(self) -> Mask:
        """For each term, whether it is just a summand of the objective, and constrains nothing."""
        thetas = self.thetas
        return self.isolated & (self.upper[thetas] == np.inf) & (self.q[thetas] >= 0)

    @property
    def has_idle_terms(self) -> bool:
        """Whether every term is a summand with coefficient 0, as at a risk aversion of zero."""
        return bool(self.terms and self.summands.all() and not self.q[self.thetas].any())

    def objective(self, x: Array) -> float:
        value = self.q @ x + self.constant
        if self.P is not None:
            value = value + x @ (self.P @ x) / 2
        return float(value)

    def violation(self, x: Array) -> float:
        """The largest violation of a row or a cone, relative to the size of its terms.

        It only guides the engines. The judge has its own, stricter measure.
        """
        linear = self.linear_rows
        slack = self.b - self.A @ x
        slack[: self.equalities] = -np.abs(slack[: self.equalities])
        sizes = self.absolute_rows @ np.abs(x) + np.abs(self.b) + TRIAL_FLOOR
        relative_slack = np.minimum(slack, 0) / sizes
        worst = -relative_slack[:linear].min(initial=0.0)
        if self.cones:
            planes = self.cones.supports(slack[linear:], TRIAL_FEASIBILITY * sizes[linear:])
            plane_sizes = np.maximum(abs(planes) @ sizes[linear:], _TINY)
            outside = -(planes @ slack[linear:]) / plane_sizes
            worst = max(worst, outside.max())
        return float(worst)

    def linearised(self, x: Array, noise: float) -> Linearised:
        """An outer approximation at ``x``: the linear rows, and tangents of the cones and terms.

        ``noise`` is how far from a cone's apex its tangent is taken, as a share of the rows' terms.
        """
        linear = self.linear_rows
        matrices = [self.A[:linear]]
        limits = [self.b[:linear]]
        if self.cones:
            A = self.A[linear:]
            b = self.b[linear:]
            slack = b - A @ x
            sizes = abs(A) @ np.abs(x) + np.abs(b)
            planes = self.cones.supports(slack, noise * sizes)
            matrices.append(planes @ A)
            limits.append(planes @ b)
        cuts = [term.linearise(x, j)[1] for j, term in enumerate(self.terms)]
        matrix = stacked([*map(sp.csr_array, matrices), cut_rows(cuts, x.size)], x.size)
        sides = np.concatenate([*limits, [cut.limit for cut in cuts]])
        finite = np.flatnonzero(sides < np.inf)
        return Linearised(matrix[finite], sides[finite], finite < self.equalities)

    def with_rows(
        self, A: Sequence[sp.csr_array | Block], b: Array, lower: Array | None = None
    ) -> "Model":
        """With the inequalities ``A x <= b`` after its own, and perhaps with new variables.

        Those have the bounds ``lower``, no upper bounds, and no cost.
        """
        new_lower = np.zeros(0) if lower is None else lower
        added = new_lower.size
        n = self.q.size + added
        linear = self.linear_rows

        P = self.P
        if P is not None:
            ends = np.append(P.indptr, np.full(added, P.nnz))
            P = sp.csr_array((P.data, P.indices, ends), (n, n))
        blocks = [self.A[:linear], *A, self.A[linear:]] if self.cones else [self.A, *A]
        return replace(
            self,
            P=P,
            q=np.append(self.q, np.zeros(added)),
            A=stacked(blocks, n),
            b=np.concatenate([self.b[:linear], b, self.b[linear:]]),
            lower=np.append(self.lower, new_lower),
            upper=np.append(self.upper, np.full(added, np.inf)),
        )

    def without_objective(self) -> "Model":
        """The feasibility problem of the same constraints."""
        return replace(self, P=None, q=np.zeros(self.q.size), constant=0.0)

    def recession(self) -> "Model":
        """Minimise ``q d`` over the directions ``d`` of the recession cone that have ``P d = 0``.

        A feasible model is unbounded if one of them has ``q d < 0``.
        """
        no_curvature = sp.csr_array((0, self.q.size))
        if self.P is not None:
            diagonal = self.P.diagonal()
            row_scale = sp.diags_array(1 / np.where(diagonal > 0, diagonal, 1.0))
            no_curvature = (row_scale @ self.P).tocsr()[np.flatnonzero(diagonal)]
        added = no_curvature.shape[0]
        return replace(
            self,
            P=None,
            constant=0.0,
            A=sp.vstack([no_curvature, self.A], format="csr"),
            b=np.append(np.zeros(added), np.where(self.b < np.inf, 0.0, np.inf)),
            equalities=added + self.equalities,
            lower=np.where(np.isfinite(self.lower), 0.0, -np.inf),
            upper=np.where(np.isfinite(self.upper), 0.0, np.inf),
            terms=[term.homogeneous() for term in self.affine_terms],
            indicators=None,
        )

    def with_integers_between(self, least: Array, most: Array) -> "Model":
        """The model at a node of a tree: these bounds on the integers, and their indicators."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[self.integer] = least
        upper[self.integer] = most
        b = self.b
        if self.indicators is not None:
            b = b.copy()
            b[self.indicators.rows] = self.indicators.at(least, most)
        return replace(self, lower=lower, upper=upper, b=b)
