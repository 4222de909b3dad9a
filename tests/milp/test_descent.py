"""The local search's rules for stopping, on scripted steps."""

import numpy as np
import pytest

from cvx_ges.milp import _search, build_projection
from cvx_ges.milp._descent import Iterate, LocalSearch
from cvx_ges.projection._polyhedron import paper_instance
from cvx_ges.solvers.model._work import Budget


class Scripted(LocalSearch):
    """Each step moves by 1, costs one unit of work, and gives the next (value, excess) or fails."""

    def __init__(self, script, limit=np.inf, momentum=0.0):
        super().__init__(Budget(limit=limit), lambda value: 0.1, momentum)
        self.script, self.read_at, self.value = iter(script), [], np.inf

    def best_value(self):
        return self.value

    def step(self, x, at):
        self.budget.spend(1)
        self.read_at.append(at.item())
        if (found := next(self.script)) is None:
            return None
        self.value = min(self.value, np.inf if found[1] else found[0])
        return Iterate(x + 1, *found)


@pytest.mark.parametrize(
    ("script", "options", "read_at"),
    [
        ([(5, 0), (4, 0), (3.95, 0)], {}, [0, 1, 2]),
        ([(5, 0), None], {}, [0, 1]),
        ([(1, 2), (2, 1), (3, 0), (0, 1)], {}, [0, 1, 2, 3]),
        ([(5, 0), (6, 0), (4, 0), (4, 0), (4, 0)], {"momentum": 0.5}, [0, 1.5, 1, 2.5, 2]),
        ([(5, 0), (4, 0), (3, 0)], {"limit": 2}, [0, 1]),
        ([(5, 0), (4, 0)], {"limit": 0}, [0]),
    ],
    ids=["small gain", "failure", "feasibility first", "momentum", "budget", "no budget"],
)
def test_where_a_descent_ends(script, options, read_at):
    (search := Scripted(script, **options)).descend(np.zeros(1))
    assert search.read_at == read_at


@pytest.mark.parametrize(("limit", "used"), [(np.inf, 5), (4, 2), (0, 0)])
def test_a_gain_renews_the_patience_but_not_the_budget(limit, used):
    search = Scripted([step for value in (5, 6, 4, 4, 7, 1) for step in ((value, 0), None)], limit)
    starts = iter(np.zeros((6, 1)))
    search.restart(starts, patience=2)
    assert len(list(starts)) == 6 - used


def test_a_projection_repeats_its_lps_and_its_point(monkeypatch):
    programs, solver = [], _search.linear_solver
    monkeypatch.setattr(_search, "linear_solver", lambda p: programs.append(p) or solver(p))
    model = build_projection(*paper_instance(8), 0.0, "power:0.5")
    first, count = model.solve(), len(programs)
    assert np.array_equal(model.solve(time_limit=1e4).x, first.x)
    assert len(programs) == 2 * count > 0
