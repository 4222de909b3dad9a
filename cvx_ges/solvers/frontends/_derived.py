"""A model that an engine has derived from its own, as a case for the judge."""

import numpy as np

from ..._checks import Array
from ..model._model import Model
from ..model._trials import evaluate, is_feasible
from ..model._work import Budget
from ._case import Case


class Derived(Case):
    """Its points need meet only the engines' tolerances: the last one is judged again."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, np.zeros(model.q.size, dtype=np.intp), [])

    def value_at(self, x: Array) -> float | None:
        trial = evaluate(self.model, x, Budget())
        return trial.value if trial.value < np.inf and is_feasible(self.model, trial) else None
