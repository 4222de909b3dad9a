"""The spread of the speed-ups in the other tables, as the page has them."""

import re
from statistics import median

import numpy as np
from matplotlib.figure import Figure

from .harness import FIGURES, PAGE, Row, times

GROUPS = {  # each with its table and its column
    "CVaR as an atom, against plain CVXPY": ("ordinary", "ES"),
    "graded weights, against plain CVXPY's ES": ("ordinary", "graded"),
    "models as people write them": ("field", "as written"),
    "two stages": ("two_stage", "speed-up"),
    "inside other libraries": ("libraries", "speed-up"),
    "least-risk portfolios": ("minimum_risk", "speed-up"),
    "other portfolios": ("portfolios", "speed-up"),
    "projections onto public LPs": ("polyhedra", "speed-up"),
    "against specialists": ("specialists", "speed-up"),
}
NOT_A_PEER = re.compile("geometric mean|ten solves|one worker")


def _speed_ups(name: str, column: str) -> list[float]:
    text = PAGE.read_text("utf-8").partition(f"<!-- {name} -->\n")[2].partition("<!-- end")[0]
    table = [
        line.strip("|").split("|") for line in text.splitlines() if not NOT_A_PEER.search(line)
    ]
    headings = [cell.strip() for cell in table[0]] if table else []
    cells = [row[headings.index(column)] for row in table[2:]] if column in headings else []
    return [float(m[1].replace(",", "")) for cell in cells if (m := re.match(r" ([\d.,]+)x", cell))]


def run() -> list[Row]:
    found = {group: own for group, where in GROUPS.items() if (own := _speed_ups(*where))}
    ax = (figure := Figure((8, 3.8), layout="constrained")).subplots()
    for place, own in enumerate(found.values()):
        colours = np.where(np.array(own) < 1, "C3", "C0")
        ax.scatter(own, np.full(len(own), -place), c=colours, alpha=0.6, s=24, linewidths=0)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(xscale="log", xlabel="speed-up; each dot is one case, and red ones are slower")
    ax.set_yticks(-np.arange(len(found)), list(found))
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,g}x")
    figure.savefig(FIGURES / "speed-ups.png", dpi=110)
    return [
        {"kind": group, "cases": str(len(own))}
        | {"least": times(min(own)), "median": times(median(own)), "most": times(max(own))}
        for group, own in found.items()
    ]
