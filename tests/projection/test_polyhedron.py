"""Reading a projection problem, and the test of membership."""

import numpy as np
import pytest
from scipy import sparse

import cvx_ges as ges
from cvx_ges.projection._polyhedron import read_problem

GOOD = {
    "point": [1.0, 2.0],
    "A": [[1.0, 1.0]],
    "b": [1.0],
    "nonneg": True,
    "A_eq": None,
    "b_eq": None,
    "bounds": None,
}


def polyhedron(**changes):
    return read_problem(**{**GOOD, **changes})[1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"point": [1.0, np.nan]}, "point has a NaN at index 1"),
        ({"A": [[1.0, np.inf]]}, r"A has an infinity at index \(0, 1\)"),
        ({"A": sparse.csr_matrix([[0.0, np.nan]])}, r"A has a NaN at index \(0, 1\)"),
        ({"A": sparse.csr_array([[1j, 0]])}, "A must hold real numbers"),
        ({"A": [[1.0], [1.0]]}, r"2 entries, got shape \(2, 1\)"),
        ({"b": [1.0, 2.0]}, "b must have one entry for each"),
        ({"b": [np.nan]}, "b has a NaN at index 0"),
        ({"A_eq": [[1.0, 1.0]]}, "b_eq is None"),
        ({"bounds": 1.0}, "pair"),
        ({"bounds": (None, [1.0, np.nan])}, "upper bound has a NaN at index 1"),
        ({"bounds": ([0.0] * 3, None)}, "lower bound must be one number or 2"),
        ({"nonneg": "milp"}, "nonneg"),
    ],
)
def test_bad_data_are_named(changes, cause):
    with pytest.raises(ges.InputError, match=cause):
        polyhedron(**changes)


@pytest.mark.parametrize("bounds", [([0, 2], 1), (None, [1, -1]), ([0, np.inf], None)])
def test_crossed_bounds_are_infeasible(bounds):
    with pytest.raises(ges.InfeasibleError, match=r"x\[1\]"):
        polyhedron(bounds=bounds)


def test_bounds_meet_nonneg_and_absent_rows_are_empty():
    result = polyhedron(A=None, b=None, bounds=([-1, 1], np.inf))
    assert (result.lower.tolist(), result.upper.tolist()) == ([0, 1], [np.inf, np.inf])
    assert result.A.shape == result.A_eq.shape == (0, 2)


def test_duplicates_are_summed_in_a_copy():
    A = sparse.csr_array(([1, 2], [0, 0], [0, 2]), shape=(1, 2))
    assert polyhedron(A=A).A.data.tolist() == [3.0]
    assert A.data.tolist() == [1, 2]


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_membership_forgives_rounding_and_no_more(kind, scale):
    region = polyhedron(A=kind([[1.0, 1.0]]), b=[0.3 * scale])
    assert region.contains(scale * np.array([0.1, 0.2]))
    assert not region.contains(scale * np.array([0.1, 0.2 + 1e-12]))
    assert not region.contains(scale * np.array([0.1, -1e-12]))
    assert not region.contains(np.array([np.nan, 0.0]))
    line = polyhedron(A=None, b=None, A_eq=kind([[1.0, 1.0]]), b_eq=[0.3 * scale])
    assert line.contains(scale * np.array([0.1, 0.2]))
    assert not line.contains(scale * np.array([0.1, 0.2 - 1e-12]))
