"""From what a method claims to what the table says: each run alone, then beside its rivals."""

import json
import math
from typing import Any

import numpy as np

from . import _status
from ._attempt import Answer
from ._instance import Instance

Row = dict[str, Any]

FEASIBILITY = 1e-6  # the loosest default among the solvers that a function is likely to call
AGREEMENT = 2e-6  # a point and a bound, each within 1e-6 of the optimum
_ROUNDING = 1e-12  # a point that misses by no more cannot owe its distance to that
_MOST_EVENTS = 200


def _history(answer: Answer, distance: float) -> list[list[float]]:
    claim, bound = answer.claim, answer.claim.bound
    events = [[(claim.build_seconds or 0) + t, upper, lower] for t, upper, lower in claim.history]
    return [*events, [answer.seconds or 0.0, distance, math.nan if bound is None else bound]]


def _as_text(events: list[list[float]]) -> str:
    kept = np.unique(np.linspace(0, len(events) - 1, _MOST_EVENTS).round().astype(int))
    return json.dumps([[float(v) if math.isfinite(v) else None for v in events[i]] for i in kept])


def measured(answer: Answer, instance: Instance, time_limit: float) -> Row:
    """``outcome`` is the status as far as this run alone shows it."""
    claim, seconds = answer.claim, answer.seconds
    row: Row = {
        "seconds": seconds,
        "build_seconds": claim.build_seconds,
        "nodes": claim.nodes,
        **(claim.size._asdict() if claim.size else {}),
    }
    is_late = claim.gave_up or (seconds or 0) > time_limit
    if answer.failure or (claim.x is None and not is_late):
        message = answer.message or "it returned no point"
        return {**row, "outcome": answer.failure or _status.INVALID, "message": message}
    distance = math.nan
    if claim.x is not None:
        with np.errstate(all="ignore"):  # a finite point can still overflow
            distance, (miss, where) = instance.distance(claim.x), instance.violation(claim.x)
        row["violation"] = miss
        if miss > FEASIBILITY:
            message = f"x misses {where}, with a violation of {miss:.2g}"
            return {**row, "outcome": _status.INFEASIBLE, "message": message}
        if not math.isfinite(distance):
            return {**row, "outcome": _status.INVALID, "message": "its distance overflows"}
    events = _history(answer, distance)
    return {
        **row,
        "outcome": _status.TIME_OUT if is_late else _status.FEASIBLE,
        "distance": distance,
        "bound": claim.bound,
        "root_bound": claim.root_bound,
        "best_seconds": next((t for t, d, _ in events if d <= distance * (1 + AGREEMENT)), None),
        "history": _as_text(events),
    }


def settle(rows: list[Row], instance: Instance) -> None:
    """Give all the runs of one instance their status. Absent numbers are NaN, and compare false."""
    size = instance.distance(0 * instance.point)
    # From a point inside, the distance is zero, and a relative gap has no meaning.
    zero = FEASIBILITY * (size or 1.0) if instance.region.contains(instance.point) else 0.0

    def beats(row: Row, prover: Row) -> bool:
        return row["distance"] < prover["bound"] * (1 - AGREEMENT) - _ROUNDING * size

    def reaches(row: Row, bound: float) -> bool:
        return row["distance"] <= max(bound * (1 + AGREEMENT), zero)

    exact = [row for row in rows if row["violation"] <= _ROUNDING]
    sound = [row for row in rows if row["bound"] >= 0 and not any(beats(x, row) for x in exact)]
    best = max(sound, key=lambda row: row["bound"], default=None)
    for row in rows:
        row["status"], row["proof_seconds"] = row["outcome"], math.nan
        if not row["history"]:  # it left neither a point nor a bound to judge
            continue
        row["message"] = ""
        if witness := next((other for other in exact if beats(other, row)), None):
            row["status"] = _status.WRONG_BOUND
            row["message"] = f"{witness['method']} has a point at {witness['distance']:.9g}"
        elif best and beats(row, best):
            row["status"] = _status.BEATS_BOUND
            row["message"] = f"{best['method']} proved a bound of {best['bound']:.9g}"
        elif row["outcome"] == _status.TIME_OUT:
            continue
        elif not math.isnan(row["bound"]):
            if reaches(row, row["bound"]):
                row["status"], row["proof_seconds"] = _status.OPTIMAL, row["seconds"]
        elif reaches(row, best["bound"] if best else 0.0):
            row["status"] = _status.OPTIMAL
            row["message"] = f"by the bound of {best['method']}" if best else ""
