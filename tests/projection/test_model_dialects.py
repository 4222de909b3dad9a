"""A model file is the set that it describes, or is refused."""

import gzip
import pickle

import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges import _files


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / ("model.mps" if "ENDATA" in text else "model.lp")
        path.write_bytes(text.encode(encoding))
        return ges.Polyhedron.read(path)

    return read


def mps(columns=" x a 1 cost 2\n y a 1\n", rest="RHS\n rhs a 4\n", rows=" L a\n"):
    return f"NAME t\nROWS\n N cost\n{rows}COLUMNS\n{columns}{rest}ENDATA\n"


def lp(rows=" a: x + y <= 4\n", objective="Minimize\n cost: 2 x\n"):
    return f"{objective}Subject To\n{rows}End\n"


WITH_A_SPACE = """\
NAME          PLAN
ROWS
 N  cost
 L  in stock
COLUMNS
    x         in stock  1.0            cost      2.0
    y         in stock  1.0
RHS
    rhs       in stock  4.0
{}ENDATA
"""


@pytest.mark.parametrize(
    "text",
    [
        mps(),
        mps().removeprefix("NAME t\n"),
        mps().replace(" ", "\t"),
        mps().replace("\n", "\r"),
        mps(rest="RHS\n a 4\n"),
        mps(rest="RHS\n rhs a 4 cost 7\nBOUNDS\n UP b x 1e30\n"),
        mps(" x a 1 cost 2\n y a 1 spare 5\n", rows=" N spare\n L a\n"),
        WITH_A_SPACE.format(""),
        lp(),
        lp(" 0.5 x + y + 0.5 x =< 4\n"),
        lp(objective="\\ a comment [with] -> signs\nmin\n 2x + 3\n"),
    ],
)
def test_spellings_of_one_model(read, text):
    region = pickle.loads(pickle.dumps(read(text).relaxed()))
    assert list(region.names) == ["x", "y"]
    assert (region.A.toarray().tolist(), region.b.tolist()) == ([[1, 1]], [4])
    assert (region.lower.tolist(), region.upper.tolist()) == ([0, 0], [np.inf, np.inf])
    assert (region.cost.tolist(), region.maximize) == ([2, 0], False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WITH_A_SPACE.format("BOUNDS\n BV b         x         1\n"), "integrality of x"),
        (mps(" x a 1\n name a 3\n y a 2\n"), "name is no variable to HiGHS"),
        (mps(" x a 1.5D2\n y a 1\n"), "entry of x in a is 150"),
        (mps(" x a 1\n x a 2\n y a 1\n"), "duplicate"),
        (mps(" x a 1\n y a 1\n x cost 2\n"), "same name"),
        (mps(" x a 1e-14\n y a 1\n"), "HiGHS would lose"),
        (mps(rest="RHS\n rhs a 4\nBOUNDS\n UP base x 3\n UP other y 1\n"), '"other"'),
        (lp(" a: x + y + 3 <= 4\n"), "constant"),
        (lp(" a: 2 * x + y <= 4\n"), r"SCIP.*line 4"),
        (mps(rows=" L" + "x" * 300 + "\n G a\n"), "SCIP does not"),
        (lp(" a[1]: x[0] + [ x[0] ^ 2 ] <= 4\n"), r"quadratic constraint \(a\[1\]\)"),
        (lp().replace("End", "SOS\n s1: S1:: x:1 y:2\nEnd"), r"SOS set \(s1\)"),
    ],
)
def test_what_a_reader_would_change_is_refused(read, text, cause, capfd):
    with pytest.raises(ges.InputError, match=cause):
        read(text)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "cost", "maximize"),
    [
        (mps().replace("ROWS", "OBJSENSE\n    MAX\nROWS"), [2, 0], True),
        ("*SENSE:Maximize\n" + mps(), [2, 0], True),
        (mps(rest="QUADOBJ\n x x 2\n"), None, False),
        (mps(rest="RHS\n rhs a 4\nQSECTION cost\n x x 2\n"), None, False),
        (lp(objective="Maximize\n 3 x - y\n"), [3, -1], True),
        (lp(objective="Maximize\n x + [ - y ^ 2 ] / 2\n"), None, True),
    ],
)
def test_the_objective_is_kept_if_it_is_linear(read, text, cost, maximize):
    region = read(text)
    assert (region.cost if cost is None else region.cost.tolist()) == cost
    assert region.maximize == maximize


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_names_stay_as_they_are_written(read, encoding):
    names = ["x[0]", "flow[Orléans,-1]", "x[0][1]", "x_q0_", "pâte", "pâté"]
    region = read(lp(f" cap[a]: {' + '.join(names)} <= 6\n", "Minimize\n"), encoding)
    assert list(region.names) == names
    assert region.project(np.full(6, 2.0), 0).multipliers["cap[a]"] == pytest.approx(1 / 6)


def test_a_packed_model_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "MAX_BYTES", 5000)
    (path := tmp_path / "model.mps.gz").write_bytes(gzip.compress(b"* a comment\n" * 1000))
    with pytest.raises(ges.InputError, match="limit of 5,000 bytes unpacked"):
        ges.Polyhedron.read(path)


def written(A, senses, b, upper, is_integer, as_lp):
    rows, columns = range(len(b)), range(len(upper))
    if as_lp:
        signs = {"L": "<=", "G": ">=", "E": "="}
        lines = ["Minimize", " ".join(f"+ 1 x[{j}]" for j in columns), "Subject To"]
        for i in rows:
            terms = " ".join(f"{A[i, j]:+.17g} x[{j}]" for j in columns)
            lines.append(f" r{i}: {terms} {signs[senses[i]]} {b[i]:.17g}")
        lines += ["Bounds", *(f" x[{j}] <= {upper[j]}" for j in columns)]
        lines += ["Generals", *(f" x[{j}]" for j in columns if is_integer[j]), "End"]
    else:
        lines = ["NAME m", "ROWS", " N cost", *(f" {senses[i]} r{i}" for i in rows), "COLUMNS"]
        lines += [f" x[{j}] r{i} {A[i, j]:.17g}" for j in columns for i in rows]
        lines += ["RHS", *(f" rhs r{i} {b[i]:.17g}" for i in rows), "BOUNDS"]
        lines += [f" {'UI' if is_integer[j] else 'UP'} b x[{j}] {upper[j]}" for j in columns]
        lines += ["ENDATA"]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("seed", range(6))
def test_a_random_model_comes_back(read, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, 4)) * 10.0 ** rng.integers(-8, 8, (5, 4))
    b, senses = rng.normal(size=5), rng.choice(list("LGE"), 5)
    upper, is_integer = rng.integers(1, 9, 4), rng.random(4) < 0.5
    region = read(written(A, senses, b, upper, is_integer, as_lp=seed % 2))
    assert np.array_equal(region.A.toarray(), np.vstack([A[senses == "L"], -A[senses == "G"]]))
    assert np.array_equal(region.b, np.append(b[senses == "L"], -b[senses == "G"]))
    assert np.array_equal(region.A_eq.toarray(), A[senses == "E"])
    assert np.array_equal(region.upper, upper) and np.array_equal(region.integer, is_integer)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.lp", "Maximize\n o: 2 x + 100\nSubject To\n c: x <= 1\nEnd\n"),
        ("t.mps", "NAME t\nROWS\n N o\n L c\nCOLUMNS\n x o 2 c 1\nRHS\n r c 1 o -100\nENDATA\n"),
    ],
)
def test_the_objective_keeps_its_constant(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    region = ges.Polyhedron.read(tmp_path / name).relaxed()
    assert (region.cost.tolist(), region.offset) == ([2], 100)
