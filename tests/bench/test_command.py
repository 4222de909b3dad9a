"""``cvx-ges bench projection``."""

import pandas as pd
import pytest

from cvx_ges.bench import _methods
from cvx_ges.bench._pool import Pool
from cvx_ges.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        assert main(["bench", "projection", *line.split()]) == code
        return pd.read_csv("projection.csv").set_index(["method", "n"]).sort_index()

    return call


def test_a_method_that_times_out_skips_the_larger_sizes(run, tmp_path, monkeypatch):
    solve = _methods.Milp.__call__

    def hurried(method, task):
        return solve(method, task._replace(time_limit=0) if task.instance.point.size > 4 else task)

    monkeypatch.setattr(_methods.Milp, "__call__", hurried)
    table = run("--sizes 4,40,50 --methods fast,dotsort,milp-paper-scip --time-limit 120")
    assert table.loc["milp-paper-scip", "status"].tolist() == ["optimal", "time-out", "skipped"]
    assert table.loc["fast", "distance"].tolist() == pytest.approx(
        table.loc["dotsort", "distance"].tolist()
    )
    assert (tmp_path / "projection.png").stat().st_size > 1000
    assert run("--sizes 3 --seeds 2 --methods fast --alpha 0.5")["seed"].tolist() == [0, 1]


def test_results_are_kept_when_interrupted(run, monkeypatch):
    answers = Pool.answers

    def interrupted(pool, jobs):
        yield next(answers(pool, jobs))
        raise KeyboardInterrupt

    monkeypatch.setattr(Pool, "answers", interrupted)
    assert run("--time-limit 120", 130)["status"].to_dict() == {("fast", 5): "optimal"}


def test_optima_that_disagree_fail_the_command(run, monkeypatch, capsys):
    monkeypatch.setattr(_methods.Compiled, "__call__", lambda *_: _methods.Claim([0] * 4, 0.6))
    table = run("--sizes 4 --methods fast,exact --time-limit 120", 1)
    assert table["status"].tolist() == ["wrong bound", "optimal"]
    assert "[(4, 0)]" in capsys.readouterr().err
