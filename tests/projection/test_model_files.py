"""MPS and LP files as polyhedra, in Python and on the command line."""

import csv
import gzip
import json

import cvxpy as cp
import matplotlib
import numpy as np
import pandas as pd
import pytest
from support import data_path

import cvx_ges as ges
from cvx_ges.cli import main

MPS = """NAME shop
ROWS
 N profit
 L wood
 G orders
 E pairs
COLUMNS
 m 'MARKER' 'INTORG'
 desk profit 3 wood 2
 desk orders 1
 m 'MARKER' 'INTEND'
 chair wood 1 orders 1
 chair pairs 1
 lamp pairs -1
RHS
 rhs wood 10.5 orders 2
RANGES
 rng orders 5
BOUNDS
 UP bnd desk 20
 MI bnd lamp
ENDATA
"""
LP = """Maximize
 profit: 3 desk + [ chair ^ 2 ] / 2
Subject To
 wood: 2 desk + chair <= 10.5
 orders: desk + chair >= 2
 most: desk + chair <= 7
 pairs: chair - lamp = 0
Bounds
 desk <= 20
 lamp free
General
 desk
End
"""
PLAN = pd.Series({"lamp": 4.0, "desk": 6, "chair": 4})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shop.mps").write_text(MPS)
    (tmp_path / "shop.lp").write_text(LP)
    (tmp_path / "shop.v2.MPS.gz").write_bytes(gzip.compress(MPS.replace("\n", "\r\n").encode()))
    return tmp_path


@pytest.mark.parametrize("name", ["shop.mps", "shop.lp", "shop.v2.MPS.gz"])
def test_ranges_bounds_names_and_integers_are_read(name):
    region = ges.Polyhedron.read(name)
    assert list(region.names) == ["desk", "chair", "lamp"]
    inside = [[3, 4, 4], [2, 0, 0], [5, 0.5, 0.5]]
    outside = [[3.1, 1, 1], [1, 0, 0], [1, 7, 7], [5, 1, 1], [3, 1, 2], [3, -1, -1]]
    assert all(map(region.contains, inside)) and not any(map(region.contains, outside))
    assert region.project(PLAN, 0.0).x.tolist() == pytest.approx([3, 4, 4])


def test_a_range_has_one_multiplier_whose_sign_tells_the_side():
    region = ges.Polyhedron.read("shop.mps").relaxed()
    assert region.project([0, 0, 0], 0.0).multipliers["orders"] == pytest.approx(-1 / 3)
    assert region.project([1, 6.5, 6.5], 0.0).multipliers["orders"] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("mps", MPS.replace("ENDATA", "QCMATRIX wood\n desk desk 1\nENDATA"), r"quadratic.*wood"),
        ("mps", MPS.replace("ENDATA", " SC bnd chair 5\nENDATA"), r"semi-continuous.*chair"),
        ("mps", MPS.replace("ENDATA", "SOS\n S1 SOS s1 1\n s1 desk 1\nENDATA"), "SOS"),
        ("mps", MPS[:150], "cut short"),
        ("mps", "", "cut short"),
        ("lp", LP.replace("most: desk", "most: [ desk ^ 2 ]"), r"quadratic.*most"),
        ("lp", LP.replace("most: desk", "most: desk = 1 -> lamp"), r"indicator.*most"),
        ("lp", LP.replace("End", "Semi-continuous\n desk\nEnd"), r"semi-continuous.*desk"),
        ("lp", LP.replace("<= 10.5", "<= <="), "cannot read"),
        ("txt", MPS, "must end in .mps or .lp"),
    ],
)
def test_what_is_no_polyhedron_is_refused_by_name(folder, suffix, text, message):
    (folder / f"bad.{suffix}").write_text(text)
    with pytest.raises(ges.InputError, match=message) as error:
        ges.Polyhedron.read(f"bad.{suffix}")
    assert f"bad.{suffix}" in str(error.value)


def test_a_file_with_no_point_names_its_rows(folder):
    (folder / "none.mps").write_text(MPS.replace("orders 2", "orders 12"))
    with pytest.raises(ges.InfeasibleError, match="meets wood, orders within the bounds of desk"):
        ges.Polyhedron.read("none.mps").project(PLAN, 0.5)


@pytest.mark.parametrize("name", ["afiro", "lseu"])
def test_public_models_against_cvar(name):
    region = ges.Polyhedron.read(data_path(f"lp/{name}.mps"))
    noise = np.random.default_rng(0).normal(0, 0.3, region.names.size)
    point = region.project(noise, 0.0).x.to_numpy() + noise
    x = cp.Variable(point.size, integer=name == "lseu", bounds=[region.lower, region.upper])
    rows = [region.A @ x <= region.b] + [region.A_eq @ x == region.b_eq] * (name == "afiro")
    plain = cp.Problem(cp.Minimize(cp.cvar(cp.abs(x - point), 0.9)), rows)
    result = region.project(point, 0.9)
    assert result.status == "optimal" and region.contains(result.x)
    assert result.distance == pytest.approx(plain.solve("HIGHS", mip_rel_gap=1e-7), rel=2e-6)


def run(capsys, line, code=0):
    assert main(["project", *line.split()]) == code
    out, err = capsys.readouterr()
    return err if code else json.loads(out) if "--json" in line else out


POINTS = pd.DataFrame({"may": PLAN, "june": PLAN / 2 - 1})


@pytest.mark.parametrize("is_turned", [False, True])
def test_the_command_writes_a_table_like_the_one_it_read(capsys, is_turned):
    (POINTS.T if is_turned else POINTS).to_csv("plans.csv")
    report = run(capsys, "plans.csv shop.mps -o out.csv --plot moves.png --json")
    written = pd.read_csv("out.csv", index_col=0)
    expected = POINTS.assign(may=[4.0, 3, 4])
    assert (written.T if is_turned else written).to_dict() == {
        name: pytest.approx(column.to_dict()) for name, column in expected.items()
    }
    assert [own["distance"] for own in report["results"].values()] == pytest.approx([1, 0])
    assert report["status"] == "optimal" and report["points"] == 2
    again = run(capsys, "shop.lp out.csv --json")["results"]
    assert [own["distance"] for own in again.values()] == [0, 0]


def test_the_command_takes_units_and_explains_one_point(capsys):
    PLAN.rename("plan").to_csv("plan.csv")
    text = run(capsys, "plan.csv shop.mps --relax --alpha 1 --scale plan.csv")
    assert f"distance {1 - 10.5 / 16:.6g} (optimal" in text and "wood" in text
    assert "is the input" in run(capsys, "shop.mps a.csv --scale plan.csv -o plan.csv", 1)


@pytest.mark.parametrize("names", [("2", "3", "1"), ("V2", "V3", "V1")])
@pytest.mark.parametrize("is_turned", [False, True])
def test_names_that_look_made_up_are_still_matched(capsys, folder, names, is_turned):
    text, new = MPS, dict(zip(("desk", "chair", "lamp"), names, strict=True))
    for old, name in new.items():
        text = text.replace(old, name)
    (folder / "numbered.mps").write_text(text)
    table = PLAN.rename(new).to_frame("may")
    (table.T if is_turned else table).to_csv("plan.csv", index=not is_turned)
    found = run(capsys, "plan.csv numbered.mps --json")["results"]
    assert [own["distance"] for own in found.values()] == pytest.approx([1])


def test_the_command_refuses_points_of_other_variables(capsys):
    PLAN[:2].rename("plan").to_csv("short.csv")
    assert "chair" in run(capsys, "short.csv shop.mps", 1)
    PLAN.add_suffix("s").rename("plan").to_csv("other.csv")
    assert "names none of the model's 3 variables" in run(capsys, "other.csv shop.mps", 1)
    POINTS.replace(6.0, np.nan).to_csv("gap.csv")
    assert "gap.csv: it has no value in row 'desk'" in run(capsys, "gap.csv shop.mps", 1)
    assert "own bounds" in run(capsys, "short.csv shop.mps --free", 2)


def test_names_stay_text_in_the_heading_and_the_plot(capsys, folder):
    (folder / "odd.mps").write_text(MPS.replace("lamp", "a;=1+1"))
    plans = POINTS.T.rename(columns={"lamp": "a;=1+1"}).set_axis(["$5 to 10% of $20", "_base"])
    plans.to_csv("plans.csv", quoting=csv.QUOTE_NONNUMERIC)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        run(capsys, "plans.csv odd.mps -o out.csv --plot moves.svg")
    assert '"a;=1+1"' in (folder / "out.csv").read_text().splitlines()[0]
    assert all(f">{name}<" in (folder / "moves.svg").read_text() for name in plans.index)


def test_a_projection_onto_a_large_degenerate_program_is_proved():
    region = ges.Polyhedron.read(data_path("lp/80bau3b.mps"))
    x = cp.Variable(region.cost.size)
    cp.Problem(cp.Minimize(region.cost @ x), region.constraints(x)).solve("HIGHS")
    point = x.value * np.random.default_rng(0).normal(1, 0.05, x.size)
    assert region.project(point, 0.9).status == "optimal"
