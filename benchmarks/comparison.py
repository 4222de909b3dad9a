"""`cvx-ges bench`: every method over sizes and seeds, and the paper's figure."""

import pandas as pd

from cvx_ges.cli import main

from .harness import FIGURES, RESULTS, Row, check, duration


def _cell(runs: pd.DataFrame) -> str:
    solved = runs[runs["status"] == "optimal"]
    if solved.empty:
        return runs["status"].iloc[0].replace("skipped", "")
    share = "" if len(solved) == len(runs) else f" ({len(solved)} of {len(runs)})"
    return duration(solved["seconds"].median()) + share


def run() -> list[Row]:
    table = RESULTS / "projection.csv"
    plan = ["--sizes", "5,8,12,30,100,300,1000,10000", "--seeds", "2", "--time-limit", "10"]
    files = ["--output", str(table), "--plot", str(FIGURES / "projection.png")]
    check(main(["bench", "projection", *plan, *files]) == 0, "the optima agree")
    check(main(["bench", "alpha", "--plot", str(FIGURES / "alpha.png")]) == 0, "all are proved")
    return [
        {"n": f"{n:,}", **{name: _cell(runs) for name, runs in own.groupby("method", sort=False)}}
        for n, own in pd.read_csv(table).groupby("n")
    ]
