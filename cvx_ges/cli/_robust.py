"""``cvx-ges robust``."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InfeasibleError, SolverError
from .._lettering import legible
from ..backends._reply import INFEASIBLE, OPTIMAL, USER_LIMIT
from ..robust._study import MOST_PRICED_ROWS, Reach, Study, study
from ._report import Destination, Report, noting
from ._terminal import printable

_MOST_SHOWN = 10  # rows
_IN_PERCENT = (
    "worst_excess",
    "excess_in_set",
    "failure_rate",
    "worst_row_failure_rate",
    "nominal_failure_rate",
    "robust_failure_rate",
    "cost_share",
    "shortfall",
)
_BLAME = {
    "cost_share": "cost_share estimates each row's part of the cost, from its multiplier.",
    "cost_alone": "cost_alone is the cost of protecting that row and no other. It is solved for "
    f"up to {MOST_PRICED_ROWS} rows, those that the nominal plan misses by most.",
    "shortfall": "shortfall is the excess that remains in the nearest plan found. The rows "
    "without one can all be protected together.",
}


def _percent(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{100 * value:,.0f}%" if abs(value) >= 1 else f"{100 * value:.3g}%"


def _plans(found: Study) -> dict[str, dict[str, Any]]:
    plans = {"nominal": found.nominal, "robust": found.robust}
    return {
        name: {
            "objective": plans[name].objective,
            "rows_at_risk": np.count_nonzero(trial.worst_excess),
            "worst_excess": trial.worst_excess.max(initial=0.0),
            "excess_in_set": trial.excess_in_set.max(initial=0.0),
            "failure_rate": trial.any_failure_rate,
            "worst_row_failure_rate": trial.failure_rate.max(initial=0.0),
        }
        for name, trial in found.trials.items()
    }


def _as_text(table: pd.DataFrame) -> str:
    formats: dict[str, Any] = dict.fromkeys(_IN_PERCENT, _percent)
    formats["row"] = printable
    return str(
        table.to_string(index=False, float_format="{:.8g}".format, formatters=formats, na_rep="")
    )


def _text(by_row: pd.DataFrame, plans: dict[str, dict[str, Any]]) -> str:
    parts = [_as_text(pd.DataFrame([{"plan": name, **own} for name, own in plans.items()]))]
    if len(by_row):
        parts.append(_as_text(by_row.head(_MOST_SHOWN)))
    if len(by_row) > _MOST_SHOWN:
        parts[-1] += f"\n... and {len(by_row) - _MOST_SHOWN:,} more; --json lists all"
    return "\n\n".join(parts)


def _how_much_is_possible(reach: Reach) -> str:
    if not reach.possible and reach.is_complete:
        return f"No plan withstands even errors of {_percent(reach.impossible)}"
    said = f"No plan withstands errors of {_percent(reach.impossible)}"
    if reach.possible:
        said += f", but one withstands {_percent(reach.possible)} (--relative {reach.possible:g})"
    return said if reach.is_complete else f"{said}; the search for the limit did not finish"


def _verdict(found: Study) -> str:
    if found.reach is not None:
        return f"Protection is impossible. {_how_much_is_possible(found.reach)}."
    if found.robust.x is None:
        cause = "--time-limit ran out" if found.status == USER_LIMIT else "The solvers gave up"
        return f"{cause} before a protected plan was found or ruled out."
    if not found.rows.b.size:
        return "No coefficient is uncertain, so the nominal plan stands."
    if found.robust is found.nominal:
        return "The nominal plan is protected already."
    if math.isnan(found.relative_cost):
        return f"Protection costs {found.cost:.6g}."
    return (
        f"Protection costs {found.cost:.6g}, or {_percent(found.relative_cost)} of the objective."
    )


def _promise(violation: float | None, budget: float | None) -> str:
    if violation is not None:
        return (
            f"A protected row fails with a probability of at most {_percent(violation)}, if its "
            "errors are independent, symmetric and within that size. That holds for each row, not "
            "for all at once."
        )
    if budget is not None:
        return f"A protected row holds while its errors add up to at most {budget:g} full ones."
    return "A protected row holds for all such errors; --violation or --budget may cost less."


def _notes(found: Study, options: dict[str, Any]) -> list[str]:
    notes = [_verdict(found)]
    for name, plan in (("nominal", found.nominal), ("robust", found.robust)):
        if plan.x is not None and plan.status != OPTIMAL:
            notes.append(f"The {name} plan is not proved best: its gap is {plan.gap:.2g}.")
    certain = (
        f"Equalities ({found.region.b_eq.size:,}), limits, bounds and the objective are certain."
    )
    if not options["whole_numbers"]:
        certain += " So are coefficients that are whole numbers, unless you pass --whole-numbers."
    notes.append(certain)
    if not found.rows.b.size:
        return notes
    notes += [
        f"Each uncertain coefficient may be off by {_percent(options['relative'])}. "
        + _promise(options["violation"], options["budget"]),
        "worst_excess is how far a limit is passed with every error against the plan, over the "
        "larger of 1 and the limit's size; by row, it is the nominal plan's. excess_in_set is the "
        "same for the errors that are protected against.",
        f"Failure rates are from {options['draws']:,} draws of independent, uniform errors, with "
        f"seed {options['seed']}. A plan fails if any row does.",
    ]
    if found.rows.has_ranges:
        notes.append("Each limit of a ranged row counts as a row.")
    if found.blame is not None:
        notes.append(_BLAME[found.blame.name])
    return notes


def _draw(by_row: pd.DataFrame, figure: Any) -> None:
    shown = by_row.head(_MOST_SHOWN)
    places = np.arange(len(shown))
    left, right = figure.subplots(1, 2, sharey=True)
    for name, offset in (("nominal", -0.2), ("robust", 0.2)):
        if (column := f"{name}_failure_rate") in shown:
            left.barh(places + offset, 100 * shown[column], 0.4, label=f"{name} plan")
    labels = zip(shown["row"], shown["sense"], strict=True)
    names, fonts = legible(f"{printable(name)} {sense}" for name, sense in labels)
    left.set_yticks(places, names, fontfamily=fonts)
    left.invert_yaxis()
    left.set(xlabel="draws in which the row fails (%)", xlim=(0, None), title="Failures by row")
    figure.legend(loc="outside lower left", ncols=2)

    kind = next((kind for kind in _BLAME if kind in shown), "worst_excess")
    factor, unit = (100, "%") if kind in _IN_PERCENT else (1, "units of the objective")
    right.barh(places, factor * shown[kind].fillna(0), 0.8, color="grey")
    label = kind.replace("_", " ")
    right.set(xlabel=f"{label} ({unit})", xlim=(0, None), title=f"{label.capitalize()} by row")


def _report(found: Study, options: dict[str, Any]) -> Report:
    facts = {name: options[name] for name in ("relative", "violation", "budget")}
    facts = {name: value for name, value in facts.items() if value is not None}
    facts |= {"uncertain_coefficients": found.rows.coefficient_count, "status": found.status}
    if found.robust.x is not None:
        facts["cost"] = found.cost
    if not math.isnan(found.relative_cost):
        facts["relative_cost"] = found.relative_cost
    if found.reach is not None:
        facts["possible_relative"] = found.reach.possible
        facts["impossible_relative"] = found.reach.impossible

    plan = pd.DataFrame(columns=["name", "robust"])
    if found.robust.x is not None:
        plan = pd.DataFrame({"name": found.region.names, "robust": found.robust.x})
    by_row = found.by_row()
    plans = _plans(found)
    records = by_row.astype(object).where(by_row.notna(), None).to_dict("records")
    return Report(
        facts,
        plan,
        partial(_draw, by_row),
        _notes(found, options),
        text=_text(by_row, plans),
        details={"plans": plans, "constraints": records},
    )


def run(model: str, as_json: bool, output: str | None, plot: str | None, **options: Any) -> None:
    destination = Destination([model], as_json, output, plot)
    said: list[str] = []
    with noting(said):
        found = study(model, **options)
    report = _report(found, options)
    report.notes += said
    if output is None or found.robust.x is not None:
        destination.deliver(report)
        return
    # A script must not go on with an empty plan, or with an older file of that name.
    Destination([model], as_json, None, plot).deliver(report)
    kind = InfeasibleError if found.status == INFEASIBLE else SolverError
    raise kind(f"there is no robust plan to write to {output}. {_verdict(found)}")
