"""The public model: built from a projection problem, to inspect, write or solve."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _weights
from .._checks import level, positive, seconds
from .._errors import InputError, ModelTooLargeError
from .._files import replacing
from ..distortions import resolve
from ..distortions._base import DistortionLike
from ..projection._polyhedron import read_problem
from ..projection._result import Projection
from ..solvers.certify.judge._tolerances import relative_gap, status_of
from ..solvers.model._work import Budget
from ._backends import BACKENDS, Settings, solver_name
from ._detail import Detail
from ._formulation import Formulation
from ._history import History
from ._limits import first_limits
from ._program import Program
from ._region import Region, feasible_near
from ._solve import FEASIBILITY, Problem, Run
from ._variant import METHODS, read_variant
from ._writers import WRITERS

LARGEST_N = 500
# Any cost above 1 keeps its z at zero, so the cap changes no optimum; it also covers alpha = 1.
LARGEST_TAIL_COST = 1e3


@dataclass(frozen=True, eq=False, repr=False)
class ProjectionModel(Program):
    """A projection as a mixed-integer linear program, made by `build_projection`.

    It minimises ``cost @ v`` subject to ``row_lower <= matrix @ v <= row_upper`` and
    ``lower <= v <= upper``, in the units of the data: its optimum is the distance. The arrays
    are read-only.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array of shape (rows, variables)
    row_lower, row_upper : ndarray of shape (rows,)
    cost, lower, upper : ndarray of shape (variables,)
    integer : ndarray of shape (variables,)
        True for the binaries.
    blocks : dict of str to ndarray
        The columns of each named block: ``v[blocks["x"]]`` is the projected point. All models
        have "x", "y", "s", "z", "t" and "U"; the other names are auxiliary and may change.
    products : (totals, matrix, vector) of column numbers, or None
        With ``link="bilinear"``, the further rows ``v[totals] == v[matrix] @ v[vector]``.
    method : str
        "milp" or "milp-paper".
    options : dict
        The ``link`` and the four switches in force, as keywords of `build_projection`.
    big_m : float
        A proved limit on the entries of ``abs(point - x)`` at an optimum.
    """

    method: str
    big_m: float
    _problem: Problem = field(repr=False)
    _factor: float = field(repr=False)

    @property
    def options(self) -> dict[str, Any]:
        """The ``link`` and the four switches in force."""
        return self._problem.variant._asdict()

    def __repr__(self) -> str:
        size = ", ".join(f"{count} {name}" for name, count in self.size._asdict().items())
        usual = METHODS[self.method]._asdict()
        changes = "".join(f", {k}={v!r}" for k, v in self.options.items() if v != usual[k])
        return f"<ProjectionModel {self.method!r}{changes}: {size}>"

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the model, whole or not at all, as MPS or LP according to the suffix.

        Variables are named after their blocks: ``x_0``, ``U_0_1``, ``t``. Bilinear rows are
        written as quadratic constraints, which SCIP reads and HiGHS does not.

        Raises
        ------
        InputError
            If the suffix is neither ".mps" nor ".lp", or the file cannot be written.
        """
        lines = WRITERS.get(Path(path).suffix.lower())
        if lines is None:
            raise InputError(f"cannot write {path}: the name must end in .mps or .lp")
        with replacing(path) as scratch, scratch.open("w", encoding="ascii") as file:
            file.writelines(f"{line}\n" for line in lines(self))

    def solve(
        self,
        solver: str | None = None,
        time_limit: float | None = None,
        *,
        tol: float = 1e-6,
        verbose: bool = False,
    ) -> Projection:
        """Find the nearest point, and prove it.

        Parameters
        ----------
        solver : {"highs", "scip"}, optional
            In any letter case; HiGHS by default, and SCIP for ``link="bilinear"``.
        time_limit : float, optional
            Seconds, after which the best point so far is returned with its bound.
        tol : float
            The relative gap at which the status is "optimal".
        verbose : bool
            Show the solver's log, whose objective is in rescaled units.

        Raises
        ------
        InputError
            If HiGHS is asked for, and the model has bilinear rows.
        SolverError
            If the solver fails without proving any bound.
        """
        began = perf_counter()
        name, tol = solver_name(solver, self._problem.variant.link), positive(tol, "tol")
        budget = Budget(began + seconds(time_limit))
        # Half the tolerance is left for the difference that recomputing the distance makes.
        settings = Settings(budget, tol / 2, FEASIBILITY[0], bool(verbose))
        history = History(began)
        run = Run(self._problem, BACKENDS[name], settings, tol, history)
        x = distance = permutation = None
        nothing_to_prove = self._factor * run.distance == 0
        if nothing_to_prove or not budget.is_over:
            if not nothing_to_prove:
                run.finish()
            x, distance = run.x.copy(), self._factor * run.distance
            permutation = np.argsort(np.abs(self._problem.point - x), kind="stable")
        bound = self._factor * min(run.bound, run.distance)
        gap = relative_gap(distance, bound)
        status = status_of(gap, tol, x is None or run.timed_out)
        gains = () if x is None else history.gains(self._factor, min(run.bound, run.distance))
        root_bound = min(self._factor * run.root_bound, bound)
        details = self.method, name, perf_counter() - began, permutation, run.nodes, self.size
        return Projection(x, distance, bound, gap, status, *details, root_bound, gains)


def build_projection(
    point: ArrayLike,
    A: Any,
    b: ArrayLike | None,
    alpha: float,
    g: DistortionLike = None,
    nonneg: bool = True,
    *,
    method: str = "milp",
    scaled: bool = True,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = None,
    link: str | None = None,
    cumulative: bool | None = None,
    top_sums: bool | None = None,
    layers: bool | None = None,
    own_limits: bool | None = None,
) -> ProjectionModel:
    """The MILP that minimises ``norm(point - x, alpha, g, scaled)`` over a polyhedron.

    Parameters
    ----------
    point : array of shape (n,)
    A, b : dense or sparse matrix of shape (m, n), and array of shape (m,)
        The rows ``A @ x <= b``; both None if there are none.
    alpha : float
        The level, in [0, 1].
    g : distortion, callable or name, optional
        Any distortion, convex or not. The identity by default.
    nonneg : bool
        Whether ``x >= 0``.
    method : {"milp", "milp-paper"}
        The strengthened model, with the four switches below on; or the paper's, with them off.
    scaled : bool
        If False, the distance is ``n (1 - alpha)`` times as large.
    A_eq, b_eq : optional
        The rows ``A_eq @ x == b_eq``.
    bounds : (lower, upper), optional
        Each None, a number or an array of shape (n,). Or such a pair for each entry.
    link : {"big-m", "bilinear", "disaggregated"}, optional
        How to write the paper's row ``s = U @ y``: with big-M rows, the default; as printed,
        which only SCIP solves; or with ``Q <= M U``, whose rows sum to ``s`` and columns to ``y``.
    cumulative : bool, optional
        ``U[i, k]`` says that entry k lies above rank i, not at it. None leaves this switch, and
        each of the next three, as ``method`` sets it.
    top_sums : bool, optional
        The top k of ``s`` sum to at least the k largest of ``y``.
    layers : bool, optional
        Cut ``y`` and ``s`` at levels, and refine these before ``U`` is used. It adds nothing
        unless the weights fall somewhere.
    own_limits : bool, optional
        A big-M for each entry and each rank, in place of one for all.

    Raises
    ------
    InfeasibleError
        If the polyhedron is empty.
    ModelTooLargeError
        If n is above 500.
    InputError
        If shapes disagree or a number is not finite; or if ``g`` gives the largest entry no
        weight and the polyhedron does not limit it either, so that no big-M is valid.

    Examples
    --------
    >>> model = build_projection([2.0, 2.0], [[1.0, 1.0]], [2.0], 0.0, "power:2")
    >>> model.solve().x.round(6)
    array([1., 1.])
    >>> build_projection([2.0, 2.0], [[1.0, 1.0]], [2.0], 0.0, link="bilinear").solve().solver
    'scip'
    """
    variant = read_variant(
        method, link, cumulative=cumulative, top_sums=top_sums, layers=layers, own_limits=own_limits
    )
    vector, polyhedron = read_problem(point, A, b, nonneg, A_eq, b_eq, bounds)
    n, alpha, distortion = vector.size, level(alpha), resolve(g)
    if n > LARGEST_N:
        raise ModelTooLargeError(
            f"the MILP for n = {n:,} would have {n * n:,} binaries; it is limited to "
            f"n = {LARGEST_N}. With convex weights, ges.project with method='lp' has no such limit"
        )
    # The model must not follow later changes to the caller's arrays.
    vector = vector.copy()
    polyhedron = replace(polyhedron, **{k: v.copy() for k, v in vars(polyhedron).items()})
    weights = _weights.weights(n, alpha, distortion)
    tail_costs = np.full(n, LARGEST_TAIL_COST)
    if alpha < 1:
        tail_costs = np.minimum(_weights.weights(n, 0.0, distortion) / (1 - alpha), tail_costs)
    factor = 1.0 if scaled else n * (1 - alpha)

    region, feasible = Region.of(polyhedron), feasible_near(vector, polyhedron)
    known = feasible - vector
    limits = first_limits(region.steps_from(vector).including(known), weights, known)
    detail = Detail.around(np.abs(known), weights).complete(weights)
    program = Formulation(vector, region, weights, tail_costs, limits, detail, variant).program()
    program = replace(program, cost=factor * program.cost)
    program._freeze()
    problem = Problem(vector, polyhedron, weights, tail_costs, variant, feasible, limits)
    return ProjectionModel(
        **vars(program), method=method, big_m=limits.big_m, _problem=problem, _factor=factor
    )
