"""The saved table: what is resumed, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import cvx_ges as ges
from cvx_ges.bench._fingerprint import fingerprint

REGION = ges.Polyhedron([[1.0, 1.0]], [1.0])


def returning(x):
    return lambda *_: x


@pytest.fixture
def call(tmp_path, in_process):
    first = {
        "instances": {"NA": ([1, 1], REGION), "=1,'2\"; é": ([2, 2], REGION)},
        "methods": {"007": returning([0.5, 0.5]), "milp": "milp"},
        "alpha": 0.1,
        "g": "power:2",
        "time_limit": 120,
        "path": tmp_path / "runs.csv",
    }
    return lambda **change: ges.bench.compare(**first | change)


def test_a_second_call_makes_only_the_missing_runs(call, in_process, tmp_path):
    first = call()
    in_process.clear()
    again = call(n_jobs=2)
    pd.testing.assert_frame_equal(again.table, first.table, check_exact=True)
    np.testing.assert_equal(again._events, first._events)
    assert not in_process
    more = call(
        instances={"NA": ([1, 1], REGION), "new": ([3, 3], REGION)}, methods=["milp", "fast"]
    )
    assert in_process == [("NA", "fast"), ("new", "milp"), ("new", "fast")] and len(more.table) == 4
    saved = pd.read_csv(tmp_path / "runs.csv", keep_default_na=False)
    assert len(saved) == 7 and not saved["instance"].str.startswith("=").any()


def test_a_later_proof_counts_for_an_earlier_point(call):
    assert set(call(methods={"007": returning([0.5, 0.5])}).table["status"]) == {"feasible"}
    assert set(call().table["status"]) == {"optimal"}


def test_rows_that_another_call_adds_meanwhile_are_kept(call, tmp_path, monkeypatch):
    save, others = ges.bench._store.Store.save, [{"fast": "fast"}]

    def interleaved(store):
        save(store)
        if store.rows and others:
            call(methods=others.pop())

    monkeypatch.setattr(ges.bench._store.Store, "save", interleaved)
    call()
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 6


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"alpha": 0.2}, "alpha=0.1"),
        ({"g": "power:3", "instances": {"new": ([1, 1], REGION)}}, "another g"),
        ({"time_limit": 60}, "time_limit=120"),
        ({"instances": {"NA": ([1, 1 + 1e-15], REGION)}}, "instance 'NA'"),
        ({"instances": {"NA": ([1, 1], ges.Polyhedron([[1, 2]], [1]))}}, "instance 'NA'"),
        ({"instances": {"NA": ([1, 1], ges.Polyhedron([[1, 1]], [1], integer=True))}}, "'NA'"),
        ({"methods": {"milp": {"layers": False}}}, "method 'milp'"),
        ({"methods": {"007": returning([0.5, 0.4])}}, "method '007'"),
    ],
)
def test_other_data_or_settings_are_refused(call, tmp_path, change, words):
    call()
    before = (tmp_path / "runs.csv").read_bytes()
    with pytest.raises(ges.InputError, match=words):
        call(**change)
    assert (tmp_path / "runs.csv").read_bytes() == before


@pytest.mark.parametrize(
    "spoil",
    [
        lambda _: b"date,price\n2024-01-01,3\n",
        lambda _: b"\x89PNG\xff\x00",
        lambda data: data[:-9],
        lambda data: data.replace(b",120.0,", b",soon,"),
    ],
)
def test_a_file_that_is_not_ours_is_left_alone(call, tmp_path, spoil):
    call()
    path = tmp_path / "runs.csv"
    path.write_bytes(spoilt := spoil(path.read_bytes()))
    with pytest.raises(ges.InputError, match="not a table of"):
        call()
    assert path.read_bytes() == spoilt and list(tmp_path.iterdir()) == [path]


def test_a_function_is_known_by_what_it_does_and_not_by_its_place():
    def defined(before="", body="(p.x * share for _ in {'a', 'b'})", cell="cell"):
        space = {"__name__": "__main__"}
        exec(compile(f"share = 2\n{before}\ndef f(p): return {body}, f", cell, "exec"), space)
        return fingerprint(space["f"])

    assert defined() == defined("\n\nx = 3", cell="another")
    assert len({defined(), defined("share = 3"), defined(body="p")}) == 3
