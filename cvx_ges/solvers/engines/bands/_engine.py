"""Bands, for models with no structure to exploit: any cones, any number of variables.

Each term is replaced by rows that describe a function below it, and the whole goes to HiGHS or
Clarabel. Its optimum is a bound. The rows are then refined around the ranks at its point, until
the terms' true values there close the gap. With few enough steps in the weights, the first
relaxation is exact.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ...certify.polish import _candidates as repair
from ...model._cuts import Cut
from ...model._model import Model, Multipliers
from ...model._outcome import Goal, Outcome, Rounds, Start, finished
from ...model._trials import evaluate, offer
from ...subsolvers._master import Answer
from ...subsolvers._whole import WholeSolver
from ._hinges import Relaxation
from ._levels import Levels
from ._lines import Lines

_MOST_ROUNDS = 30
_PER_ROW = 4  # entries that each of an argument's rows adds to the model
_HINGES_PER_ENTRY, _DENSE_WEIGHT, _FEWEST_HINGES = 1 / 30, 0.05, 2000
_MOST_GROWTH, _MOST_ENTRIES = 40, 2e6  # a relaxation past both is left to another engine
_SOLVER_SHARE, _ERROR_SHARE, _MARGIN_SHARE = 0.02, 0.35, 0.5  # of the allowed gap
_SOLVER_NOISE = 1e-10  # in scaled units
_WIDEST_MARGIN = 1e-4
_SETUP_SECONDS = 1e-6  # for each entry
_START_ERROR = 1e-4  # in scaled units: a point from elsewhere is not worth finer levels


def affordable_hinges(model: Model) -> float:
    """How many hinges would not slow a solve down much."""
    own = sum(_PER_ROW * t.size + _DENSE_WEIGHT * t.entries for t in model.terms)
    return max(_HINGES_PER_ENTRY * (model.A.nnz + own), _FEWEST_HINGES)


def takes(model: Model) -> bool:
    known = all(t.function.ranks or t.function.proximal for t in model.terms)
    return known and not (model.is_curved or model.integer.size or model.streamed)


class _Relaxed:
    """The model with rows in place of its terms."""

    def __init__(self, model: Model, relaxations: list[Relaxation], margins: Array) -> None:
        self._source, n = model, model.q.size
        self._rows, self.model = [relaxation.rows() for relaxation in relaxations], model
        if not relaxations:
            return
        left, limits = [], []
        for term, rows, margin in zip(model.affine_terms, self._rows, margins, strict=True):
            matrix, constant = term.as_rows(rows.argument, n)
            at = np.flatnonzero(rows.theta)
            left.append(
                matrix + sp.csr_array((rows.theta[at], (at, [term.theta] * at.size)), matrix.shape)
            )
            limits.append(rows.theta * margin - constant)
        own = sp.block_diag([rows.own for rows in self._rows], format="csr")
        A = sp.hstack([sp.vstack(left, format="csr"), own], format="csr")
        lower = np.concatenate([rows.lower for rows in self._rows])
        self.model = replace(model, terms=[]).with_rows([A], np.concatenate(limits), lower)

    def condensed(self, given: Multipliers) -> tuple[Multipliers, Array]:
        """Multipliers for the model itself, with one more cut for each term; and their prices."""
        model, ends = self._source, np.cumsum([0, *(rows.theta.size for rows in self._rows)])
        ends += model.linear_rows
        cuts, weights, prices = [*given.cuts], [*given.weights], np.zeros(len(self._rows))
        for j, (term, rows) in enumerate(zip(model.affine_terms, self._rows, strict=True)):
            duals = np.maximum(given.rows[ends[j] : ends[j + 1]], 0)
            prices[j] = price = -duals @ rows.theta
            if price > 0:
                cuts.append(term.cut_from(duals @ rows.argument / price, j))
                weights.append(price)
        own = np.delete(given.rows, slice(ends[0], ends[-1]))
        return Multipliers(given.x[: model.q.size], own, cuts, np.array(weights)), prices


class Bands:
    def __init__(self, model: Model, second: bool = False, bounded: bool = False) -> None:
        """``second`` passes over the first choice of solver; ``bounded`` rules out rays."""
        self._second, self._bounded = second, bounded

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome = Outcome("bands" if model.terms else "exact")
        if np.any(model.lower > model.upper):
            return outcome.finish(goal, INFEASIBLE)
        run = _Run(model, goal, outcome, start, self._second, self._bounded)
        return outcome.finish(goal, (yield from run.loop()))


class _Run:
    def __init__(
        self,
        model: Model,
        goal: Goal,
        outcome: Outcome,
        start: Start | None,
        second: bool,
        bounded: bool,
    ) -> None:
        self.model, self.goal, self.outcome, self.bounded = model, goal, outcome, bounded
        self.entries = model.A.nnz + sum(term.entries + term.size for term in model.terms)
        self.hinges = affordable_hinges(model)
        self.margins, self.cuts = np.zeros(len(model.terms)), list[Cut](start.cuts if start else ())
        self.relaxations = self._coarsest()
        self.solver, self.has_room = WholeSolver(second, goal), True
        if start is not None:
            arguments = start.arguments or [term.argument(start.x) for term in model.terms]
            for relaxation, z in zip(self.relaxations, arguments, strict=True):
                relaxation.refine(z, -np.inf, _START_ERROR)

    def _coarsest(self) -> list[Relaxation]:
        share = self.hinges / max(sum(term.size for term in self.model.terms), 1)
        return [
            (Levels if term.ranked else Lines)(term, share * term.size)
            for term in self.model.affine_terms
        ]

    def loop(self) -> Generator[Outcome, Start | None, str]:
        model, goal, outcome = self.model, self.goal, self.outcome
        while not goal.is_over and outcome.rounds < _MOST_ROUNDS:
            if _SETUP_SECONDS * (self.entries - _MOST_ENTRIES) > goal.budget.seconds:
                return USER_LIMIT  # setting so large a program up could not be cut short
            relaxed = _Relaxed(model, self.relaxations, self.margins)
            if relaxed.model.A.nnz > max(_MOST_GROWTH * self.entries, _MOST_ENTRIES):
                return STALLED
            outcome.rounds += 1
            gap = _SOLVER_SHARE * goal.tol
            answer = self.solver.solve(relaxed.model, self.cuts, gap, goal.budget)
            if answer.status == OPTIMAL:
                status = self._learn(relaxed, answer)
            elif answer.status == UNBOUNDED:
                status = self._after_unbounded()
            else:
                status = self._after_failure(relaxed, answer)
            if status is not None:
                return status
            if (news := (yield outcome)) is not None:
                self.cuts += news.cuts
        return STALLED

    def _learn(self, relaxed: _Relaxed, answer: Answer) -> str | None:
        """Take the point and the bound, and refine. A status if that is the end."""
        model, goal, outcome = self.model, self.goal, self.outcome
        assert answer.x is not None and answer.multipliers is not None
        x = outcome.latest = answer.x[: model.q.size]
        multipliers, prices = relaxed.condensed(answer.multipliers)
        outcome.raise_bound(answer.bound - float(prices @ self.margins), multipliers)
        trial = evaluate(model, x, goal.budget)
        offer(model, trial, outcome)
        outcome.cuts = [*multipliers.in_use().cuts, *trial.cuts]
        outcome.log(goal)
        if outcome.within(goal) or outcome.bound >= goal.cutoff:
            is_sound = self._confirm(relaxed, answer.multipliers)
            return OPTIMAL if is_sound or not self.solver.take_care() else None
        if (
            not goal.needs_bound
            and model.summands.all()
            and trial.value - answer.bound <= goal.allowed_gap(trial.value)
        ):
            return OPTIMAL
        if max(abs(trial.value), abs(answer.bound)) <= _SOLVER_NOISE and outcome.x is not None:
            return STALLED  # the optimum is zero, or it needs other units
        # What each term may lose, in its own units. One without a price must only be feasible.
        each = goal.allowed_gap(answer.bound) / max(len(model.terms), 1)
        allowed = np.minimum(each / np.maximum(prices, 1e-300), _WIDEST_MARGIN / _MARGIN_SHARE)
        changed = False
        for j, relaxation in enumerate(self.relaxations):
            z, level = relaxation.term.argument(x), x[model.thetas[j]] - self.margins[j]
            slack = trial.excess[j] < -allowed[j] and not model.summands[j]
            changed |= relaxation.refine(z, level, np.inf if slack else _ERROR_SHARE * allowed[j])
        margins = np.where(model.summands, 0.0, _MARGIN_SHARE * allowed * self.has_room)
        changed |= not np.allclose(margins, self.margins, 0.5, 0)
        self.margins = margins
        return None if changed or self.solver.take_care() else STALLED

    def _confirm(self, relaxed: _Relaxed, given: Multipliers) -> bool:
        """Whether the bound holds up. It is repaired as rows, since a cut cannot be repaired."""
        model, goal, outcome = self.model, self.goal, self.outcome
        assert outcome.multipliers is not None
        enough = min(outcome.value - goal.allowed_gap(outcome.value), outcome.bound)
        mended = repair.multipliers(relaxed.model, given, goal.budget)
        repairs = (relaxed.condensed(rows)[0] for rows in mended)
        best = repair.best_among(model, outcome.multipliers, repairs, enough)
        outcome.multipliers = best.multipliers
        return not best.bound < enough

    def _after_unbounded(self) -> str | None:
        """Either the model is unbounded too, or the relaxation is too coarse to hold it."""
        if not all(r.keeps_all or not r.located for r in self.relaxations):
            self.relaxations = self._coarsest()
        elif not self.bounded:
            self.bounded = True  # unless a ray is found now
            self.outcome.ray = repair.steepest_ray(self.model, self._on_directions, self.goal)
            if self.outcome.ray is not None:
                return UNBOUNDED
        elif not self.relaxations:
            return STALLED
        else:
            self.hinges *= 4
            self.relaxations = self._coarsest()
        for relaxation in self.relaxations:
            relaxation.keeps_all = True
        return (
            None
            if self.hinges < _MOST_GROWTH * (self.entries + affordable_hinges(self.model))
            else STALLED
        )

    def _on_directions(self, directions: Model, goal: Goal) -> Outcome:
        """The cuts that show that there is no ray also keep the next relaxation bounded."""
        found = finished(Bands(directions, self.solver.second, bounded=True).run(directions, goal))
        if found.latest is not None:
            self.cuts += evaluate(self.model, found.latest / _WIDEST_MARGIN, goal.budget).cuts
        return found

    def _after_failure(self, relaxed: _Relaxed, answer: Answer) -> str | None:
        outcome = self.outcome
        if answer.status != USER_LIMIT and self.margins.any():
            self.margins, self.has_room = 0 * self.margins, False
            return None
        if answer.multipliers is not None and (
            answer.status == INFEASIBLE or outcome.multipliers is None
        ):
            given = answer.multipliers
            if answer.status == INFEASIBLE:
                given = repair.farkas_ray(relaxed.model, given, self.goal.budget) or given
            outcome.multipliers = relaxed.condensed(given)[0]
        if outcome.latest is None and answer.x is not None:
            outcome.latest = answer.x[: self.model.q.size]
        return answer.status
