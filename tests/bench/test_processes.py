"""Runs in real worker processes, including those that crash and hang."""

import ctypes
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from support import ROOT

import cvx_ges as ges

REGION = ges.Polyhedron([[1.0, 1.0]], [1.0])
SLEEPER = [sys.executable, "-c", "import time; time.sleep(600)"]


def ends(pid):
    for _ in range(1200):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def fickle(point, region, weights, time_limit):
    if point[0] == 1:
        print("last words", flush=True)
        ctypes.string_at(0)
    if point[0] == 2:
        os._exit(3)
    if point[0] == 3:
        sys.exit("gave up")
    if point[0] == 4:
        input()
    os.write(1, b"noise" * 100_000)
    point[:], region.b[:], np.sort = 0, 100, None  # none of which may reach another method
    return [0.5, 0.5]


def test_a_crash_is_recorded_and_the_rest_go_on(tmp_path):
    cases = {k: ([k, k], REGION) for k in range(1, 6)}
    methods = {"fickle": fickle, "sorts": lambda *_: np.sort([0.5, 0.5]), "fast": "fast"}
    before = set(psutil.Process().children())
    runs = ges.bench.compare(cases, methods, 0.0, "power:2", time_limit=120, n_jobs=2)
    table = runs.table.set_index(["method", "instance"]).sort_index()
    own = table.loc["fickle"]
    assert own["status"].tolist() == ["crashed", "crashed", "failed", "failed", "optimal"]
    for message, word in zip(own["message"], ["SIGSEGV", "code 3", "gave up", "EOF"], strict=False):
        assert word in message
    assert "last words" in own.loc["1", "message"] and own.loc["5", "distance"] == 4.5
    assert set(table.loc[["sorts", "fast"], "status"]) == {"optimal"}
    assert set(psutil.Process().children()) <= before


def test_a_hang_is_killed_with_its_children(tmp_path):
    def hang(*_):
        pids = [subprocess.Popen(SLEEPER, start_new_session=own).pid for own in (False, True)]
        (tmp_path / "pids").write_text(" ".join(map(str, [os.getpid(), *pids])))
        ctypes.PyDLL(None).sleep(600)  # with the interpreter's lock

    runs = ges.bench.compare({"a": ([1, 1], REGION)}, [hang], 0.0, time_limit=2)
    assert runs.table.loc[0, "status"] == "time-out" and "hung" in runs.table.loc[0, "message"]
    assert all(ends(int(pid)) for pid in (tmp_path / "pids").read_text().split())


SCRIPT = """
import os, signal, time, cvx_ges as ges
share = 0.5
def f(point, *_):
    if point[0] == 2:
        open("pid", "w").write(str(os.getpid()))
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(600)
    return [share, share]
region = ges.Polyhedron([[1, 1]], [1])
cases = {"first": ([1, 1], region), "second": ([2, 2], region)}
ges.bench.compare(cases, [f], 0.0, lambda u: u * u, time_limit=600, path="runs.csv")
"""


def test_a_script_without_a_guard_keeps_its_runs_and_leaves_no_worker_when_killed(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    env = {**os.environ, "PYTHONPATH": str(ROOT)}
    assert subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=env).returncode == -9
    assert ends(int((tmp_path / "pid").read_text()))
    saved = pd.read_csv(tmp_path / "runs.csv")
    assert saved[["instance", "distance"]].values.tolist() == [["first", 0.5]]


def test_a_worker_that_cannot_start_is_an_error_and_not_a_result(tmp_path, monkeypatch):
    monkeypatch.setattr("cvx_ges.bench._worker._BOOT", "import not_installed")
    with pytest.raises(ges.SolverError, match=r"cannot start.*not_installed"):
        ges.bench.compare({"a": ([1, 1], REGION)}, ["fast"], 0.0, path=tmp_path / "runs.csv")
    assert pd.read_csv(tmp_path / "runs.csv").empty
