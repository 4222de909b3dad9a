"""Public two-stage linear programs in SMPS files, sampled and written in CVXPY as one model."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .data import shared

FOLDER = shared("smps")


def records(path):
    """Each data line's words, with the section that it stands in."""
    section = None
    for line in path.read_text("latin-1").splitlines():
        if line[:1] == " " and line.strip():
            yield section, line.split()
        elif line.strip() and line[0] != "*":
            section = line.split()[0]


def read(name, scenarios, seed):
    """Enough of SMPS for these four: non-negative variables, and independent random right sides."""
    senses, columns, entries, sides, laws = {}, {}, [], {}, {}
    for section, (first, *rest) in records(FOLDER / f"{name}.cor"):
        pairs = (
            [(row, float(v)) for row, v in zip(rest[::2], rest[1::2], strict=True)]
            if section in ("COLUMNS", "RHS")
            else []
        )
        if section == "ROWS":
            senses[rest[0]] = first
        elif section == "COLUMNS":
            entries += [(v, row, columns.setdefault(first, len(columns))) for row, v in pairs]
        else:
            sides.update(pairs)
    at = {row: i for i, row in enumerate(senses)}
    values, rows, places = zip(*entries, strict=True)
    A = sp.csr_array((values, ([at[row] for row in rows], places)), (len(at), len(columns)))
    B, rng = (
        np.tile([sides.get(row, 0.0) for row in at], (scenarios, 1)),
        np.random.default_rng(seed),
    )
    for _, words in records(FOLDER / f"{name}.sto"):
        laws.setdefault(at[words[1]], []).append((float(words[2]), float(words[-1])))
    for i, law in laws.items():
        outcomes, chances = np.array(law).T
        B[:, i] = rng.choice(outcomes, scenarios, p=chances / chances.sum())
    column, row, *_ = [words for _, words in records(FOLDER / f"{name}.tim")][1]
    return A, B, np.array(list(senses.values())), at[row], columns[column]


def two_stage(name, scenarios, risk=cp.cvar, seed=0):
    """The first stage's cost, plus half the mean and half the risk at 0.9 of the second's."""
    A, B, senses, m, n = read(name, scenarios, seed)
    cost = A[senses == "N"].toarray()[0]
    x, y = cp.Variable(n, nonneg=True), cp.Variable((scenarios, cost.size - n), nonneg=True)
    limits = []
    for sense, holds in {
        "L": lambda z: z <= 0,
        "G": lambda z: z >= 0,
        "E": lambda z: z == 0,
    }.items():
        rows = np.flatnonzero(senses == sense)
        if (now := rows[rows < m]).size:
            limits.append(holds(A[now][:, :n] @ x - B[0, now]))
        if (later := rows[rows >= m]).size:
            limits.append(
                holds((A[later][:, :n] @ x)[None, :] + y @ A[later][:, n:].T - B[:, later])
            )
    recourse = y @ cost[n:]
    return cp.Problem(
        cp.Minimize(cost[:n] @ x + cp.mean(recourse) / 2 + risk(recourse, 0.9) / 2), limits
    )
