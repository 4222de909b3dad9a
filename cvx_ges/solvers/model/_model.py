"""The problem that engines solve and the judge checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from . import _work
from ._cones import Cones
from ._cuts import Cut, cut_rows
from ._settings import TRIAL_FEASIBILITY, TRIAL_FLOOR
from ._sparse import Block, stacked
from ._terms import AffineTerm, Term


class Multipliers(NamedTuple):
    """Evidence for a bound, or for infeasibility. Those of the variables' bounds follow."""

    x: Array  # where the Lagrangian is least
    rows: Array
    cuts: list[Cut]
    weights: Array  # of the cuts

    def in_use(self) -> "Multipliers":
        if (used := np.flatnonzero(self.weights > 0)).size == len(self.cuts):
            return self
        return self._replace(cuts=[self.cuts[k] for k in used], weights=self.weights[used])


class Linearised(NamedTuple):
    """``matrix @ v <= limits``, with equality where ``equal``."""

    matrix: sp.csr_array
    limits: Array
    equal: Any

    def shortfall(self, v: Array) -> tuple[Array, Array]:
        """By how much each row exceeds its limit, and the size of its terms."""
        return self.matrix @ v - self.limits, abs(self.matrix) @ np.abs(v) + np.abs(self.limits)


class Indicators(NamedTuple):
    """Indicator constraints: the integer part of rows whose big-M is too large for a solver.

    Such a row is imposed only once branching has switched it on; until then it has no limit.
    """

    rows: Indices
    matrix: sp.csr_array  # a column for each integer variable
    limits: Array
    idle: float  # a limit beyond this counts as none

    def at(self, least: Array, most: Array) -> Array:
        """The loosest limits that integers in this range leave for the rest of each row."""
        rows = np.repeat(np.arange(self.rows.size), np.diff(self.matrix.indptr))
        entries, columns = self.matrix.data, self.matrix.indices
        used = entries * np.where(entries > 0, least[columns], most[columns])
        limits = self.limits - np.bincount(rows, used, self.rows.size)
        return np.where(limits > self.idle, np.inf, limits)


@dataclass(eq=False, kw_only=True)
class Model:
    """Minimise ``x P x / 2 + q x + constant`` within the bounds, the rows and the terms.

    ``b - A x`` is zero in the first rows, non-negative in the next, and in ``cones`` in the last.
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
        return self.b.size - self.cones.exponents.size

    @property
    def is_linear(self) -> bool:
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
        """Whether some argument is evaluated in place. Such a model has no ``recession``."""
        return len(self.affine_terms) < len(self.terms)

    @property
    def is_smooth(self) -> bool:
        """Whether every argument is a curve that is more than piecewise linear."""
        return bool(self.terms) and all(term.smooth for term in self.terms)

    @property
    def streamed(self) -> bool:
        return any(term.streamed for term in self.terms)

    @property
    def width(self) -> int:
        """The most variables that one term depends on."""
        return max((term.columns.size for term in self.terms), default=0)

    @cached_property
    def work(self) -> float:
        """Of evaluating the terms and the rows once."""
        return sum(term.work for term in self.terms) + _work.SPARSE_ENTRY * self.entries

    @cached_property
    def thetas(self) -> Indices:
        return np.array([term.theta for term in self.terms], dtype=np.intp)

    @cached_property
    def absolute_rows(self) -> sp.csr_array:
        # Kept with the matrix, which many models share, and which never changes once it is in one.
        if not hasattr(self.A, "_absolute"):
            self.A._absolute = abs(self.A)
        return self.A._absolute

    @cached_property
    def isolated(self) -> Any:
        """Whether each term's variable stays out of the rows, ``P`` and the other terms."""
        used = np.zeros(self.q.size, dtype=bool)
        used[self.A.indices] = True
        if self.P is not None:
            used[self.P.indices] = True
        for term in self.terms:
            used[term.columns] = True
        return ~used[self.thetas]

    @cached_property
    def summands(self) -> Any:
        """Whether each term is just a summand of the objective."""
        at = self.thetas
        return self.isolated & (self.upper[at] == np.inf) & (self.q[at] >= 0)

    @property
    def has_idle_terms(self) -> bool:
        """Whether all are summands without a price, as at a risk aversion of zero."""
        return bool(self.terms and self.summands.all() and not self.q[self.thetas].any())

    def objective(self, x: Array) -> float:
        value = self.q @ x + self.constant
        return float(value if self.P is None else value + x @ (self.P @ x) / 2)

    def violation(self, x: Array) -> float:
        """Roughly how far the rows are missed, in scaled units. It guides engines only."""
        slack, linear = self.b - self.A @ x, self.linear_rows
        slack[: self.equalities] = -np.abs(slack[: self.equalities])
        terms = self.absolute_rows @ np.abs(x) + np.abs(self.b) + TRIAL_FLOOR
        worst = -(np.minimum(slack, 0) / terms)[:linear].min(initial=0.0)
        if self.cones:
            planes = self.cones.supports(slack[linear:], TRIAL_FEASIBILITY * terms[linear:])
            outside = -(planes @ slack[linear:]) / np.maximum(abs(planes) @ terms[linear:], 1e-300)
            worst = max(worst, outside.max())
        return float(worst)

    def linearised(self, x: Array, noise: float) -> Linearised:
        """The rows, with planes in place of the cones and terms that are tight at ``x``."""
        linear = self.linear_rows
        matrices, limits = [self.A[:linear]], [self.b[:linear]]
        if self.cones:
            A, b = self.A[linear:], self.b[linear:]
            planes = self.cones.supports(b - A @ x, noise * (abs(A) @ np.abs(x) + np.abs(b)))
            matrices.append(planes @ A)
            limits.append(planes @ b)
        cuts = [term.linearise(x, j)[1] for j, term in enumerate(self.terms)]
        sides = np.concatenate([*limits, [cut.limit for cut in cuts]])
        limited = np.flatnonzero(sides < np.inf)
        matrix = stacked([*map(sp.csr_array, matrices), cut_rows(cuts, x.size)], x.size)
        return Linearised(matrix[limited], sides[limited], limited < self.equalities)

    def with_rows(
        self, A: Sequence[sp.csr_array | Block], b: Array, lower: Array | None = None
    ) -> "Model":
        """With more inequalities, after its own, and any new variables, of these lower bounds."""
        extra = np.zeros(0) if lower is None else lower
        linear, n = self.linear_rows, self.q.size + extra.size

        P, own = self.P, self.A
        if P is not None:
            ends = np.append(P.indptr, np.full(extra.size, P.nnz))
            P = sp.csr_array((P.data, P.indices, ends), (n, n))
        return replace(
            self,
            P=P,
            q=np.append(self.q, np.zeros(extra.size)),
            A=stacked([own[:linear], *A, own[linear:]] if self.cones else [own, *A], n),
            b=np.concatenate([self.b[:linear], b, self.b[linear:]]),
            lower=np.append(self.lower, extra),
            upper=np.append(self.upper, np.full(extra.size, np.inf)),
        )

    def without_objective(self) -> "Model":
        return replace(self, P=None, q=np.zeros(self.q.size), constant=0.0)

    def recession(self) -> "Model":
        """The directions in which the model can be followed for ever, at a constant slope."""
        flat = sp.csr_array((0, self.q.size))
        if self.P is not None:
            diagonal = self.P.diagonal()
            flat = (sp.diags_array(1 / np.where(diagonal > 0, diagonal, 1.0)) @ self.P).tocsr()
            flat = flat[np.flatnonzero(diagonal)]
        return replace(
            self,
            P=None,
            constant=0.0,
            A=sp.vstack([flat, self.A], format="csr"),
            b=np.append(np.zeros(flat.shape[0]), np.where(self.b < np.inf, 0.0, np.inf)),
            equalities=flat.shape[0] + self.equalities,
            lower=np.where(np.isfinite(self.lower), 0.0, -np.inf),
            upper=np.where(np.isfinite(self.upper), 0.0, np.inf),
            terms=[term.homogeneous() for term in self.affine_terms],
            indicators=None,
        )

    def with_integers_between(self, least: Array, most: Array) -> "Model":
        lower, upper, b = self.lower.copy(), self.upper.copy(), self.b
        lower[self.integer], upper[self.integer] = least, most
        if self.indicators is not None:
            b = b.copy()
            b[self.indicators.rows] = self.indicators.at(least, most)
        return replace(self, lower=lower, upper=upper, b=b)
