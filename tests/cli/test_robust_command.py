"""``cvx-ges robust``, against counterparts written by hand for HiGHS."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

from cvx_ges.cli import main


def by_hand(cost, A, low, high, lower, upper, integer, deviation, budget):
    """Bertsimas and Sim's program in x, y >= abs(x), z by row and p by uncertain entry."""
    m, n = A.shape
    entries = sparse.coo_array(deviation)
    k = entries.nnz
    owner = sparse.coo_array((np.ones(k), (entries.row, np.arange(k))), (m, k))
    exposure = sparse.coo_array((entries.data, (np.arange(k), entries.col)), (k, n))
    one, A, z = sparse.eye_array(n), sparse.coo_array(A), budget * sparse.eye_array(m)
    blocks = [
        [A, None, z, owner],
        [-A, None, z, owner],
        [one, -one, None, None],
        [-one, -one, None, None],
        [None, exposure, -owner.T, -sparse.eye_array(k)],
    ]
    limits = np.concatenate([high, -low, np.zeros(2 * n + k)])
    more = np.zeros(n + m + k)
    return optimize.milp(
        np.append(cost, more),
        constraints=optimize.LinearConstraint(sparse.block_array(blocks), ub=limits),
        bounds=optimize.Bounds(np.append(lower, more), np.append(upper, more + np.inf)),
        integrality=np.append(integer, more),
        options={"mip_rel_gap": 0},
    )


COST = np.array([3.0, 2.0, -1.5, 4.0])
A = np.array([[1.5, 1.2, -0.7, 2], [0.4, -1.1, 0.6, -1.3], [1, 0.9, 0.3, -0.8], [0.5, 0, 0.5, -1]])
LOW = np.array([-np.inf, -16.0, 6.0, -4.0])
HIGH = np.array([30.0, np.inf, 8.0, -4.0])
LOWER, UPPER = np.array([0, 0, -6.0, 0]), np.full(4, 20.0)
MIXED = """NAME mixed
OBJSENSE
    MAX
ROWS
 N gain
 L cap
 G floor
 L band
 E tie
COLUMNS
    a gain 3 cap 1.5
    a floor 0.4 band 1
    a tie 0.5
{start}    b gain 2 cap 1.2
    b floor -1.1 band 0.9
{end}    c gain -1.5 cap -0.7
    c floor 0.6 band 0.3
    c tie 0.5
    =d gain 4 cap 2
    =d floor -1.3 band -0.8
    =d tie -1
RHS
    rhs cap 30 floor -16
    rhs band 8 tie -4
RANGES
    range band 2
BOUNDS
 UP bound a 20
 UP bound b 20
 LO bound c -6
 UP bound c 20
 UP bound =d 20
ENDATA
"""
TIGHT = (
    "Minimize\n x + y\nSubject To\n need: 1.5 x >= 14.5\n easy: 0.5 y >= 1\nBounds\n x <= 10\nEnd\n"
)
APART = """Maximize
 x + 3 y + z
Subject To
 first: 0.5 x <= 5
 second: 2.5 y <= 25
 slack: 0.5 z <= 9
Bounds
 z <= 1
{}End
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mixed.mps").write_text(MIXED.format(start="", end=""))
    markers = {"start": "    M 'MARKER' 'INTORG'\n", "end": "    M 'MARKER' 'INTEND'\n"}
    (tmp_path / "whole.mps").write_text(MIXED.format(**markers))
    (tmp_path / "tight.lp").write_text(TIGHT)
    (tmp_path / "apart.lp").write_text(APART.format(""))
    (tmp_path / "lumps.lp").write_text(APART.format("General\n x y\n"))
    (tmp_path / "empty.lp").write_text(TIGHT.replace("14.5", "16"))


def report(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def column(found, name):
    return {row["row"]: row[name] for row in found["constraints"]}


@pytest.mark.parametrize(
    ("file", "flags", "budget"),
    [("mixed", "--budget 1.5", 1.5), ("whole", "--budget 2 --whole-numbers", 2), ("mixed", "", 4)],
)
def test_the_optimum_is_that_of_the_program_written_by_hand(capsys, file, flags, budget):
    found = report(capsys, f"robust {file}.mps --relative 0.03 {flags}")
    doubted = ((A % 1 != 0) | ("whole" in flags)) & (LOW != HIGH)[:, None]
    model = -COST, A, LOW, HIGH, LOWER, UPPER, [0, file == "whole", 0, 0]
    nominal = -by_hand(*model, 0 * A, 0).fun
    robust = -by_hand(*model, 0.03 * abs(A) * doubted, budget).fun
    assert found["status"] == "optimal"
    assert found["uncertain_coefficients"] == doubted.sum()
    assert found["plans"]["nominal"]["objective"] == pytest.approx(nominal)
    assert COST @ [row["robust"] for row in found["rows"]] == pytest.approx(robust)
    assert found["relative_cost"] == pytest.approx(1 - robust / nominal, rel=1e-4)
    assert found["plans"]["robust"]["excess_in_set"] == 0


def test_the_plan_is_read_back_by_project(capsys):
    found = report(capsys, "robust whole.mps --relative 0.03 --violation 0.2 -o plan.csv")
    assert list(pd.read_csv("plan.csv")["name"]) == ["a", "b", "c", "'=d"]
    again = report(capsys, "project plan.csv whole.mps")
    assert again["results"]["robust"]["distance"] == pytest.approx(0, abs=1e-8)
    assert pd.DataFrame(again["rows"])["robust"].tolist() == pytest.approx(
        [row["robust"] for row in found["rows"]]
    )


def test_failures_and_blame_in_rows_that_stand_apart(capsys):
    line = "robust apart.lp --relative 0.1 --budget 0.5 --draws 20000"
    found = report(capsys, line)
    assert column(found, "worst_excess") == pytest.approx({"first": 0.1, "second": 0.1, "slack": 0})
    assert column(found, "cost_share") == pytest.approx({"first": 0.25, "second": 0.75, "slack": 0})
    # Two rows fail independently: half the time, or a quarter when protected against half an error.
    for plan, each in (("nominal", 0.5), ("robust", 0.25)):
        expected = {"first": each, "second": each, "slack": 0}
        assert column(found, f"{plan}_failure_rate") == pytest.approx(expected, abs=0.015)
        assert found["plans"][plan]["failure_rate"] == pytest.approx(1 - (1 - each) ** 2, abs=0.015)
    assert report(capsys, line)["plans"] == found["plans"]


def test_with_integers_each_row_is_priced_alone(capsys):
    found = report(capsys, "robust lumps.lp --relative 0.01 --violation 0.01")
    assert column(found, "cost_alone") == pytest.approx({"first": 1, "second": 3, "slack": 0})


def test_the_two_limits_of_a_range_meet_the_same_errors(capsys, tmp_path):
    narrow = "NAME n\nROWS\n N c\n L r\nCOLUMNS\n    x c 1 r 1.5\nRHS\n    b r 15.0001\n"
    (tmp_path / "narrow.mps").write_text(narrow + "RANGES\n    s r 0.0001\nENDATA\n")
    found = report(capsys, "robust narrow.mps --relative 0.1")
    assert found["plans"]["nominal"]["failure_rate"] > 0.99  # and not 0.75
    assert {(row["sense"], row["limit"]) for row in found["constraints"]} == {
        ("<=", 15.0001),
        (">=", 15),
    }


def test_where_protection_is_impossible_it_says_how_much_is_possible(capsys, tmp_path):
    found = report(capsys, "robust tight.lp --relative 0.1 --violation 0.01")
    assert found["status"] == "infeasible"
    assert found["possible_relative"] == math.floor(1000 * (1 - 14.5 / 15)) / 1000
    assert found["impossible_relative"] == 0.034
    assert column(found, "shortfall") == pytest.approx({"need": 1 / 14.5, "easy": 0})
    pytest.importorskip("matplotlib")
    line = "robust tight.lp --relative 0.1 -o plan.csv --plot rows.svg"
    assert main(line.split()) == 1
    said = capsys.readouterr()
    assert "--relative 0.033" in said.err and "--whole-numbers" in said.out
    assert (tmp_path / "rows.svg").exists() and not (tmp_path / "plan.csv").exists()


def test_a_model_of_whole_numbers_has_nothing_to_protect(capsys, tmp_path):
    pytest.importorskip("matplotlib")
    (tmp_path / "plain.lp").write_text("Minimize\n x\nSubject To\n need: 2 x >= 3\nEnd\n")
    found = report(capsys, "robust plain.lp --relative 0.1 --plot rows.svg")
    assert found["rows"] == [{"name": "x", "robust": pytest.approx(1.5)}]
    assert found["cost"] == 0 and "No coefficient is uncertain" in found["notes"][0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tight.lp --relative 5", "--relative must be a fraction"),
        ("tight.lp --relative 0.1 --violation 1", "--violation must be a probability"),
        ("tight.lp --relative 0.1 --budget -1", "--budget must be at least 0"),
        ("tight.lp --relative 0.1 --budget 1 --violation 0.1", "--violation or --budget"),
        ("tight.lp --relative 0.1 --time-limit 1e-9", "--time-limit ran out"),
        ("empty.lp --relative 0.1", "infeasible even without errors"),
    ],
)
def test_bad_input_names_its_cause(capsys, line, cause):
    assert main(["robust", *line.split()]) == 1
    assert cause in capsys.readouterr().err
