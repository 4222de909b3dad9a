"""A plan: one way to solve a problem, as data that can be listed without running anything."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial

import numpy as np

from ..._checks import Array
from ..frontends._case import Case
from ..frontends._lift import Form
from ..model._outcome import Engine, Start
from ..reductions._presolve import Presolve
from ..reductions._reduction import Chain, Maker
from ..reductions._scale_factors import Units
from ..reductions._scaling import Scaling


class Structure(Enum):
    """What is looked for in the rows of a form."""

    STAGES = "two stages, for Benders decomposition"
    TAILS = "tails written by hand, which become terms"
    NONE = "nothing: the rows are solved as they are"


class Scaled:
    """A compiled form, presolved and scaled: the model that an engine gets, and the way back."""

    def __init__(self, case: Case, units: Units | None, last: "Scaled | None" = None) -> None:
        """Without ``units`` it is left as it is. ``last`` has the same units and other data."""
        self.case = case
        self.scaling: Scaling | None = None
        self.reductions = Chain()
        if units is not None:
            self.scaling = Scaling(units, None if last is None else last.scaling)
            self.reductions = Chain(Presolve(), self.scaling)
        self.model = self.reductions.apply(case.model)

    def size_of(self, x: Array) -> float:
        """Of a point of the model, as a multiple of what was expected."""
        extents = 1.0 if self.scaling is None else self.scaling.extents
        return float(np.abs(x / extents).max(initial=0))

    @property
    def objective_unit(self) -> float:
        return 1.0 if self.scaling is None else self.scaling.units.objective


@dataclass(eq=False)
class Plan:
    """At first a plan names only a form. Compiling that gives one plan for each engine.

    Of the plans in a list, the one with the least forecast runs. A plan without a forecast is a
    stand-by: it inherits that of the plan before it, when that fails or does not apply.
    """

    form: Form = Form.IN_PLACE
    structure: Structure = Structure.NONE
    guess: int = 0  # which of the guesses at the scale factors
    forecast: float = math.inf  # of its work

    scaled: Scaled | None = None
    engine: Maker | None = None
    reductions: tuple[Callable[..., Engine], ...] = ()  # round the engine, the innermost first
    method: str = ""  # the engine's name
    solver: str | None = None  # the subsolver to prefer, unless the user has named one
    has_head_start: bool = False  # as the engine that the user has asked for
    start: Start | None = None  # from the last solve
    finding: str = ""  # the structure that it rests on, in words

    # Set by steps of recovery.
    rescalings: int = 0
    wasted: float = 0.0  # the work of the earlier tries that this one repeats
    wants_optimum: bool = True  # else only a feasible point, or the proof that there is none

    @property
    def is_baseline(self) -> bool:
        return self.form is Form.PLAIN

    @property
    def maker(self) -> Maker:
        """Of the engine behind its reductions."""
        assert self.engine is not None
        make = self.engine
        for reduction in self.reductions:
            make = partial(reduction, make=make)
        return make

    def __str__(self) -> str:
        return self.method or f"compiling the form {self.form.name.lower()}"
