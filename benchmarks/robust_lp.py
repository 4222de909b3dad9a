"""Robust counterparts of whole linear programs, against Bertsimas and Sim's LP written by hand.

In each inequality, the coefficients other than 1 and -1 may be off by 1%, at most three at once.
"""

from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

import cvx_ges as ges

from .data import shared

BUDGET, ERROR = 3, 0.01
FILES = ("afiro", "25fv47", "80bau3b", "greenbea", "lseu", "p0548")


class Program(NamedTuple):
    cost: np.ndarray
    A: Any
    b: np.ndarray
    A_eq: Any
    b_eq: np.ndarray
    bounds: list[np.ndarray]
    integer: np.ndarray
    budget: int = BUDGET
    has_exact_units: bool = True  # whether the coefficients 1 and -1 are certain

    @property
    def deviations(self) -> Any:
        sizes = abs(self.A)
        if self.has_exact_units:
            sizes.data[sizes.data == 1] = 0
        sizes.data *= ERROR
        sizes.eliminate_zeros()
        return sizes

    def nominal(self) -> tuple[cp.Variable, list[Any]]:
        whole = self.integer.any() and (np.flatnonzero(self.integer),)
        x = cp.Variable(self.cost.size, bounds=self.bounds, integer=whole or False)
        return x, [self.A_eq @ x == self.b_eq] if self.b_eq.size else []


def read(path: Path) -> Program:
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    lp = highs.getLp()
    stored = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    A = sp.csc_array(stored, (lp.num_row_, lp.num_col_)).tocsr()
    low, high = np.array(lp.row_lower_), np.array(lp.row_upper_)
    above, below = (low < high) & (high < np.inf), (low < high) & (low > -np.inf)
    return Program(
        np.array(lp.col_cost_),
        sp.vstack([A[above], -A[below]], format="csr"),
        np.append(high[above], -low[below]),
        A[low == high],
        high[low == high],
        [np.array(lp.col_lower_), np.array(lp.col_upper_)],
        np.array([int(kind) > 0 for kind in lp.integrality_], dtype=bool),
    )


def generated(rows: int, columns: int, density: float, seed: int = 0) -> Program:
    rng = np.random.default_rng(seed)
    A = sp.random_array((rows, columns), density=density, rng=rng, format="csr")
    bounds = [np.zeros(columns), np.ones(columns)]
    cost, b = -rng.uniform(1, 2, columns), 0.3 * A.sum(axis=1)
    return Program(cost, A, b, A[:0], b[:0], bounds, np.zeros(0, dtype=bool))


def ours(program: Program, **options: Any) -> ges.Result:
    x, rows = program.nominal()
    protected = ges.robust.counterpart(
        x, program.A, program.b, program.deviations, budget=program.budget
    )
    return ges.solve(cp.Problem(cp.Minimize(program.cost @ x), [*rows, protected]), **options)


def by_hand(program: Program, **options: Any) -> float:
    (x, rows), entries = program.nominal(), program.deviations.tocoo()
    m, count = program.b.size, entries.nnz
    sizes, level, excess = (
        cp.Variable(x.size),
        cp.Variable(m, nonneg=True),
        cp.Variable(count, nonneg=True),
    )
    owners = sp.csr_array((np.ones(count), (entries.row, np.arange(count))), (m, count))
    rows += [
        sizes >= x,
        sizes >= -x,
        level[entries.row] + excess >= cp.multiply(entries.data, sizes[entries.col]),
        program.A @ x + program.budget * level + owners @ excess <= program.b,
    ]
    return cp.Problem(cp.Minimize(program.cost @ x), rows).solve("HIGHS", **options)


def programs() -> dict[str, Program]:
    folder = shared("lp")
    found = {name: read(folder / f"{name}.mps") for name in FILES if folder.exists()}
    return found | {"generated, 2,000 x 3,000": generated(2000, 3000, 0.002)}
