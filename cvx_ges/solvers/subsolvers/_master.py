"""A master problem: the model without its terms, plus the cuts found so far."""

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

# A cut through an outlier has huge entries. It is shrunk until a solver's tolerance is above
# its rounding, and no further, since its other entries must survive.
_LARGEST_ENTRY = 2.0**14
_TIGHT_GAP = 1e-10
_NOISE = 1e-11


@dataclass
class Answer:
    status: str
    x: Array | None = None
    bound: float = -np.inf
    multipliers: Multipliers | None = None


class Master(ABC):
    """Each term's cuts can be tightened by a margin, which steers towards feasible points."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.cuts: list[Cut] = []
        self.gap = _TIGHT_GAP  # for a solver that approaches the optimum gradually
        self.noise = _NOISE  # a slope this small may be the solver's error
        self.margins = np.zeros(len(model.terms))
        self.shrinks: list[float] = []

    @abstractmethod
    def solve(self, model: Model, budget: Budget, any_point: bool = False) -> Answer:
        """Minimise with this model's bounds and limits; ``any_point`` ignores the objective."""

    def sharpen(self) -> None:  # noqa: B027
        """Prepare for cuts that are almost parallel, where the solver can."""

    def add(self, cut: Cut) -> None:
        self.cuts.append(cut)
        self.shrinks.append(_LARGEST_ENTRY / max(np.abs(cut.entries).max(), _LARGEST_ENTRY))

    def drop(self, positions: Indices) -> None:
        kept = np.delete(np.arange(len(self.cuts)), positions).tolist()
        self.cuts, self.shrinks = [self.cuts[i] for i in kept], [self.shrinks[i] for i in kept]

    def tighten(self, margins: Array) -> None:
        self.margins = margins

    def _cut_limits(self) -> Array:
        limits = [cut.limit - self.margins[cut.owner] for cut in self.cuts]
        return np.array(limits) * self.shrinks

    def _cut_rows(self) -> sp.csr_array:
        rows = cut_rows(self.cuts, self.model.q.size)
        rows.data *= np.repeat(self.shrinks, np.diff(rows.indptr))
        return rows

    def _multipliers(self, x: Array | None, duals: Array) -> Multipliers:
        """From duals for the model's rows and then the cuts."""
        count, x = self.model.b.size, np.zeros(self.model.q.size) if x is None else x
        return Multipliers(x, duals[:count], self.cuts.copy(), duals[count:] * self.shrinks)

    def _linear_program(self, model: Model, whole: bool) -> LinearProgram:
        """Its linear rows and the cuts, with or without the demand for whole numbers."""
        linear, integer = model.linear_rows, np.zeros(model.q.size, dtype=bool)
        integer[model.integer] = whole
        rows = model.A[:linear] if model.cones else model.A
        limits = np.append(model.b[:linear], self._cut_limits())
        return LinearProgram(
            cost=model.q,
            matrix=stacked([rows, self._cut_rows()], model.q.size) if self.cuts else rows,
            row_lower=np.where(np.arange(limits.size) < model.equalities, limits, -np.inf),
            row_upper=limits,
            lower=model.lower,
            upper=model.upper,
            integer=integer,
        )
