"""How much work an engine will need: from the model's sizes, and then from its progress.

A forecast only orders the engines. A wrong one costs time, and the race bounds how much.
"""

import math
from bisect import bisect_right

import numpy as np
import scipy.sparse as sp

from ..engines.bands._engine import PER_ROW, affordable_hinges
from ..engines.cuts import _newton
from ..engines.cuts._curvature import hessian_work
from ..engines.splitting import _engine as splitting
from ..model import _work
from ..model._cones import EXPONENTIAL
from ..model._model import Model
from ..model._outcome import Outcome
from ..reductions.stages._split import Split
from ..subsolvers.blocks._solver import usual_work

_OVERRUN = 3  # an engine that shows no progress is taken to need so many times its work again

_FILL = 4.5  # entries of a sparse factor, for each of the matrix
_PASSES = 40  # through a dense block, in one iteration of our interior-point method
_SHORT_ROW, _MOST_CROWDED = 16, 500
_BAND_ROUNDS, _BAND_HINGES = 3, 12  # if one round is not exact; the second for each level
_BAND_OVERHEAD = 200 * _work.STEP  # of such a round: building its rows, and the steps on the path
_NEWTON_STEPS, _NARROWED_PASSES = 10, 4
_PLAIN_DOUBT = 1.5  # plain cuts can zigzag, so Newton steps win near ties
_USUAL_ENTRIES = 1500
_SOLVES_IN_A_TREE = 10
_FEW_STEPS = 10
_TALL = 5  # entries for each variable


class Forecast:
    """Of one run's total work."""

    def __init__(self, prior: float, tol: float) -> None:
        self.total, self._prior, self._tol = prior, prior, tol
        self._spent = [0.0]
        self._least = [(1.0, 1.0)]  # the gap, and the engine's own guess at it

    def note(self, spent: float, outcome: Outcome) -> None:
        """The digits still wanted should come as fast as they did in the later half of the work."""
        least = tuple(map(min, self._least[-1], (abs(outcome.gap), outcome.error)))
        earlier = self._least[bisect_right(self._spent, spent / 2) - 1]
        self._spent.append(spent)
        self._least.append((least[0], least[1]))
        rest = max(self._prior - spent, _OVERRUN * spent)
        for before, now in zip(earlier, least, strict=True):
            if 0 < now < before:
                wanted = max(math.log(now / self._tol), 1.0)
                rest = min(rest, spent / 2 * wanted / math.log(before / now))
        self.total = spent + max(rest, outcome.next_round)


def _interior_solve(entries: float, dense: float = 0.0, flops: float = 0.0) -> float:
    step = _work.interior_step(entries, _FILL * entries)
    step += _PASSES * _work.DENSE_ENTRY * dense + _work.DENSE_FLOP * flops
    return 3 * _work.set_up(0) + _work.USUAL_ITERATIONS * step


def for_bands(model: Model) -> float:
    """With any curved arguments lifted."""
    if model.streamed or not all(t.function.ranks or t.function.proximal for t in model.terms):
        return math.inf
    sparse, dense, flops, levels, all_hinges = float(model.entries), 0.0, 0.0, 0.0, 0.0
    for term in model.terms:
        entries = term.entries * (1 + term.function.absolute)
        if term.affine and term.affine.factors:
            dense, flops = dense + entries, flops + entries * term.columns.size
        else:
            sparse += entries
        sparse += PER_ROW * (term.size + term.operations)
        levels += (steps := term.function.steps(term.size))
        all_hinges += (math.ceil(steps) - 1) * term.size
    is_exact = all_hinges <= affordable_hinges(model)
    sparse += PER_ROW * (all_hinges if is_exact else _BAND_HINGES * levels)
    long = int(np.count_nonzero(np.diff(model.A.indptr) > _SHORT_ROW))
    flops += 3 * min(long, model.q.size, _MOST_CROWDED) ** 3  # such rows fill the factor in
    if not model.cones.are_second_order:  # then Clarabel takes the dense block row by row
        sparse, dense = sparse + dense, 0.0
    solve = _interior_solve(sparse, dense, flops)
    return solve if is_exact else _BAND_ROUNDS * (solve + _BAND_OVERHEAD)


def for_exact(rows: float, terms: int) -> float:
    """Beyond that of bands. A sorting network fills its factor in."""
    return 5 * _work.SPARSE_FLOP * rows**2 / max(terms, 1)


def for_splitting(model: Model) -> float:
    return splitting.usual_steps(model) * splitting.step_work(model)


def for_cuts(model: Model) -> tuple[float, bool]:
    """Also whether Newton steps should come first."""
    plain = _with_plain_cuts(model)
    if _has_logarithms(model):
        step = model.work + _interior_solve(model.entries + model.width**2) / 4
        return _NEWTON_STEPS * step, True
    if _newton.takes(model) and all(term.ranked for term in model.terms):
        newton = _with_newton_steps(model)
        return min(newton, _PLAIN_DOUBT * plain), newton <= _PLAIN_DOUBT * plain
    return plain, True


def for_stages(found: Split) -> float:
    """Passes through all the blocks, and between them rounds of cuts on the pool."""
    blocks, linking = found.blocks, found.linking.size
    free = min(linking, 5 * linking**0.5)  # of many, most rest on a limit
    alone = 1 - sum(members.size for members in found.families) / blocks.size
    passes = 4 + free / 10 + alone * (4 + free / 2)
    pool = 15 * _work.STEP + 10 * _work.SPARSE_ENTRY * (found.rows.size + found.technology.nnz)
    rounds = (24 + free) * (pool + _work.active_set(linking, 2 * linking))
    return _solves(found.model) * passes * (usual_work(blocks) + rounds)


def for_the_whole(found: Split) -> float:
    """Each linking variable fills the factor in, along all the rows of the blocks that it is in."""
    model, ends, technology = found.model, found.blocks.row_ends, found.technology
    by_block = sp.csr_array((np.ones(ends[-1]), np.arange(ends[-1]), ends)) @ abs(technology)
    fill = _work.FACTOR_ENTRY * float(np.diff(ends) @ np.diff(by_block.indptr))
    own = for_bands(model) * (
        1 - technology.nnz / (model.entries + sum(t.entries for t in model.terms))
    )
    longer = max(math.log10(model.entries / _USUAL_ENTRIES), 1)  # iterations grow with the size
    return _solves(model) * (longer * own + _work.USUAL_ITERATIONS * fill)


def _solves(model: Model) -> int:
    return _SOLVES_IN_A_TREE if model.integer.size else 1


def for_narrowed_cuts(model: Model, width: int) -> float:
    """When working on about so many variables at a time."""
    rows = sum(term.size for term in model.terms)
    steps = _NEWTON_STEPS * (_work.active_set(width, 0) + 4 * _work.DENSE_ENTRY * rows * width)
    proof = 80 * _work.STEP + 4 * _work.SPARSE_FLOP * width**3 * (1 if model.is_linear else 3)
    return _NARROWED_PASSES * (steps + proof + 3 * model.work)


def _has_logarithms(model: Model) -> bool:
    """Whether logarithms or entropies curve every direction, so that a few cuts fix the point."""
    curved = np.count_nonzero(model.cones.kinds == EXPONENTIAL)
    tall = all(t.ranked and t.size >= _TALL * t.columns.size for t in model.terms)
    return bool(tall and model.width <= curved)


def _with_newton_steps(model: Model) -> float:
    """A few steps, and then a bound, whose work grows fast with the variables off their bounds."""
    n, terms = model.q.size, model.affine_terms
    columns = np.unique(np.concatenate([term.columns for term in terms]))
    signed = np.count_nonzero(model.lower[columns] < 0)
    free = signed + min(columns.size - signed, 4 * (columns.size - signed) ** 0.5)
    if model.cones:
        step = _interior_solve(model.entries + n * n) * 0.7
    else:
        step = _work.active_set(n + len(terms), model.b.size + _NEWTON_STEPS * len(terms))
    if any(
        2 * t.ranks.tail_size > t.size and t.function.steps(t.size) > _FEW_STEPS for t in terms
    ):  # cuts from around the optimum, two for each variable
        bound = 2 * (signed + 5) * (5 * _work.STEP + 3 * _work.BUILT_ENTRY * free * n)
    else:  # one program with the near ties
        bound = len(terms) * (_work.set_up(0) + 1.2 * _work.BUILT_ENTRY * free**2 * n)
    bound *= 1 if model.is_linear and model.summands.all() else 3
    hessians = 3 * sum(map(hessian_work, terms))
    return _NEWTON_STEPS * (model.work + step) + hessians + bound + 2 * _work.set_up(model.entries)


def _with_plain_cuts(model: Model) -> float:
    """Rounds grow with the square of a term's variables, and so do its cuts.

    Smooth losses are the exception: a few cuts show their shape, however many variables they have.
    Terms that share their variables each add a cut in every round, so they need fewer.
    """
    columns = np.concatenate([term.columns for term in model.terms])
    distinct = max(np.unique(columns).size, 1)
    sharing = max(columns.size / distinct, 1)
    width, smooth = model.width / sharing**0.5, model.is_smooth
    rounds = 40 + width / 2 if smooth else 20 + 2 * width + width**2 / 20
    held = rounds / 6 if smooth else rounds
    entries = sum(t.columns.size * min(t.columns.size, held) for t in model.terms)
    entries = model.entries + min(entries, model.width * (distinct + len(model.terms)))  # that bind
    warm_simplex = 2 * (_work.STEP + _work.BUILT_ENTRY * entries)
    return rounds * (
        model.work + (warm_simplex if model.is_linear else _interior_solve(entries) / 2.5)
    )
