"""An engine on one form of the problem, behind its reductions."""

import math
from dataclasses import replace

from ..frontends._case import Case
from ..frontends._lift import Form
from ..model._outcome import Goal, Outcome, Start
from ..model._settings import ENGINE_SHARE
from ..reductions._presolve import Presolve
from ..reductions._reduction import Chain
from ..reductions._scale_factors import Units
from ..reductions._scaling import Scaling
from ._race import Route, Runner


class Posed:
    """One form of the problem as engines get it: presolved and scaled."""

    def __init__(self, form: Form, case: Case, units: Units, last: "Posed | None" = None) -> None:
        """``last`` has the same units and other data."""
        self.form, self.case = form, case
        self.scaling: Scaling = Scaling(units, None if last is None else last.scaling)
        self.reductions = Chain(Presolve(), self.scaling)
        self.model = self.reductions.apply(case.model)


class Attempt(Runner):
    def __init__(
        self, route: Route, posed: Posed, goal: Goal, refits: int = 0, any_point: bool = False
    ) -> None:
        """With ``any_point``, a ray is known, so only a point to start it from is wanted."""
        self.posed, self.refits, self.any_point = posed, refits, any_point
        self.start: Start | None = None  # from the last solve
        unit = goal.unit * posed.scaling.units.objective
        model = posed.model.without_objective() if any_point else posed.model
        super().__init__(route, model, replace(goal, tol=ENGINE_SHARE * goal.tol, unit=unit))

    @property
    def claims(self) -> Outcome:
        found = self.outcome
        if self.any_point and found.bound < math.inf:  # it says nothing of the real objective
            return replace(found, bound=-math.inf, multipliers=None)
        return found
