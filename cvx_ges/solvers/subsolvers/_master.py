"""The master problem of a cutting-plane method, such as Kelley's or Benders decomposition.

    minimise    x P x / 2 + q x
    subject to  the model's bounds, rows and cones
                entries_k @ x <= limit_k - margin_j    for each cut k, of term j

The cuts stand in for the terms. With margins of zero this is a relaxation of the model, and its
optimum is a lower bound. Subclasses solve it with one kind of solver each.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...backends._linear import LinearProgram
from ..model._cuts import Cut, cut_rows
from ..model._model import Model, Multipliers
from ..model._sparse import stacked
from ..model._work import Budget

# A cut through an outlier has huge entries. It is scaled down until a solver's tolerance is above
# its rounding error, and no further, since its other entries must survive.
_LARGEST_ENTRY = 2.0**14
# The default relative gap: far below a user's tolerance, at the price of a few more iterations.
_TIGHT_GAP = 1e-10
# The default size of a slope that cannot be told from the solver's error.
_NOISE = 1e-11


@dataclass
class Answer:
    """A subsolver's result, in the model's variables and rows. None of it has been checked."""

    status: str
    x: Array | None = None
    bound: float = -np.inf
    multipliers: Multipliers | None = None  # behind the bound, or a Farkas ray if infeasible
    ray: Array | None = None  # if unbounded, and the solver gives one


class Master(ABC):
    """Each term's cuts can be tightened by a margin, which steers towards feasible points."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.cuts: list[Cut] = []
        self.gap = _TIGHT_GAP  # for a solver that approaches the optimum gradually
        self.noise = _NOISE  # a slope this small may be the solver's error
        self.margins = np.zeros(len(model.terms))
        self.shrinks: list[float] = []  # the factor, at most 1, that each cut is scaled by

    @abstractmethod
    def solve(self, model: Model, budget: Budget, any_point: bool = False) -> Answer:
        """Minimise with this model's bounds and limits; ``any_point`` ignores the objective."""

    def sharpen(self) -> None:  # noqa: B027
        """Raise the solver's accuracy, where that is possible, for almost parallel cuts."""

    def add(self, cut: Cut) -> None:
        largest = np.abs(cut.entries).max()
        self.cuts.append(cut)
        self.shrinks.append(_LARGEST_ENTRY / max(largest, _LARGEST_ENTRY))

    def drop(self, positions: Indices) -> None:
        """Remove the cuts at these positions of ``cuts``."""
        kept = np.delete(np.arange(len(self.cuts)), positions).tolist()
        self.cuts = [self.cuts[i] for i in kept]
        self.shrinks = [self.shrinks[i] for i in kept]

    def tighten(self, margins: Array) -> None:
        """Set each term's margin, for its present and future cuts."""
        self.margins = margins

    def _cut_limits(self) -> Array:
        """The cuts' right sides as the solver gets them: less the margins, and scaled."""
        limits = [cut.limit - self.margins[cut.owner] for cut in self.cuts]
        return np.array(limits) * self.shrinks

    def _cut_rows(self) -> sp.csr_array:
        """The cuts' left sides, scaled."""
        rows = cut_rows(self.cuts, self.model.q.size)
        rows.data *= np.repeat(self.shrinks, np.diff(rows.indptr))
        return rows

    def _multipliers(self, x: Array | None, duals: Array) -> Multipliers:
        """Split the solver's duals into the rows' and the cuts', and undo the cuts' scaling."""
        if x is None:
            x = np.zeros(self.model.q.size)
        row_count = self.model.b.size
        cut_weights = duals[row_count:] * self.shrinks
        return Multipliers(x, duals[:row_count], self.cuts.copy(), cut_weights)

    def _linear_program(self, model: Model, whole: bool) -> LinearProgram:
        """The model's linear rows and the cuts. Integrality is kept only if ``whole``."""
        integer = np.zeros(model.q.size, dtype=bool)
        integer[model.integer] = whole
        matrix = model.A[: model.linear_rows] if model.cones else model.A
        if self.cuts:
            matrix = stacked([matrix, self._cut_rows()], model.q.size)
        limits = np.append(model.b[: model.linear_rows], self._cut_limits())
        is_equality = np.arange(limits.size) < model.equalities
        return LinearProgram(
            cost=model.q,
            matrix=matrix,
            row_lower=np.where(is_equality, limits, -np.inf),
            row_upper=limits,
            lower=model.lower,
            upper=model.upper,
            integer=integer,
        )
