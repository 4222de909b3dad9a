"""Proving infeasibility by the least total violation: the *elastic* program (Chinneck, 2008).

    minimise  sum(s)   subject to  b - A x + E s in the cones,  term_j(x) <= cap_j + s_j,  s >= 0

Each column of ``E`` relaxes one inequality, one side of an equality, or one cone. This program is
always feasible and bounded, so engines solve it as any other. If its optimum is positive, its
duals are a Farkas ray of the model, and far better scaled than those of a diverging solver.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...backends._reply import INFEASIBLE, STALLED
from ..model._model import Model, Multipliers
from ..model._outcome import Goal, Origin, Outcome, Rounds, Start, unseen
from ._reduction import Maker

_ROUGH = 1e-2  # the gap: any positive bound is a proof


def _relaxing_columns(model: Model) -> sp.csr_array:
    """``E``, for the model's rows."""
    linear, cones = model.linear_rows, model.cones
    identity = sp.eye_array(model.b.size, format="csc")
    rows = np.arange(cones.owners.size)
    inward = sp.csr_array(
        (cones.rotation @ cones.inward, (linear + rows, cones.owners)), (model.b.size, len(cones))
    )
    return sp.hstack([identity[:, :linear], -identity[:, : model.equalities], inward], format="csr")


def elastic(model: Model) -> Model:
    """Its variables are the model's and then ``s``. The caps become its last linear rows."""
    capped = model.thetas[model.upper[model.thetas] < np.inf]
    upper = model.upper.copy()
    upper[capped] = np.inf
    free = replace(model.without_objective(), upper=upper, integer=model.integer[:0])
    caps = sp.eye_array(model.q.size, format="csr")[capped]
    whole = free.with_rows([caps], model.upper[capped])

    relaxing = _relaxing_columns(whole)
    count = relaxing.shape[1]
    return replace(
        whole,
        q=np.append(whole.q, np.ones(count)),
        A=sp.hstack([whole.A, -relaxing], format="csr"),
        lower=np.append(whole.lower, np.zeros(count)),
        upper=np.append(whole.upper, np.full(count, np.inf)),
        indicators=None,
    )


class LeastViolation:
    """An engine on the elastic program, which claims infeasibility or gives a feasible point."""

    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        """A warm start is of no use, as the objective is another."""
        relaxed = elastic(model)
        rough = replace(goal, tol=_ROUGH, unit=1.0)
        found = yield from unseen(self._make(relaxed).run(relaxed, rough))
        n = model.q.size
        outcome = Outcome(found.method, rounds=found.rounds)
        if not found.bound > 0 or found.multipliers is None:
            outcome.latest = None if found.point is None else found.point[:n]
            return outcome.finish(goal, STALLED)

        def as_ray(given: Multipliers) -> Multipliers:
            # A cap is a bound again, and the judge finds a bound's multiplier itself.
            rows = np.delete(given.rows, slice(model.linear_rows, relaxed.linear_rows))
            return given._replace(x=given.x[:n], rows=rows)

        outcome.multipliers = as_ray(found.multipliers)
        inner = found.origin or Origin(relaxed, found.multipliers, lambda given: given)
        outcome.origin = inner._replace(
            mapped=lambda given: as_ray(inner.mapped(given)), is_elastic=True
        )
        return outcome.finish(goal, INFEASIBLE)
