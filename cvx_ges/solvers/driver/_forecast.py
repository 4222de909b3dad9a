"""How much work a plan will need: from the model's sizes, and then from its progress.

A forecast only orders the plans. A wrong one costs time, and the loop bounds how much. The formulas
count the main steps of each method, with coefficients that fit the models of ``benchmarks/``.
"""

import math
from bisect import bisect_right

import numpy as np
import scipy.sparse as sp

from ..engines.bands._engine import PER_ROW, affordable_hinges
from ..engines.cuts import _newton
from ..engines.cuts._curvature import hessian_work
from ..engines.splitting import _engine as splitting
from ..frontends._case import ExactSize
from ..model import _work
from ..model._cones import EXPONENTIAL
from ..model._model import Model
from ..model._outcome import Outcome
from ..reductions.stages._split import Split
from ..subsolvers.blocks._solver import usual_work

_OVERRUN = 3  # an engine that shows no progress is taken to need so many times its work again

# An interior-point solve.
_FILL = 4.5  # entries of a sparse factor, for each of the matrix
_PASSES = 40  # through a dense block, in one iteration of our own method
_SHORT_ROW = 16  # longer rows fill the factor in,
_MOST_CROWDED = 500  # up to a dense core of this order
_USUAL_ENTRIES = 1500  # beyond this, iterations grow with the logarithm of the size

# Bands, if one round is not exact.
_BAND_ROUNDS = 3  # the work of all its rounds, in cold solves
_BAND_HINGES = 12  # for each level
_BAND_OVERHEAD = 200 * _work.STEP  # of a round: building its rows, and the steps on the path

# The baseline must compile the problem again, and its answer always needs a polish. So it takes
# over only from an engine that has run well past what one solve of the whole should cost.
_BASELINE_SAFETY = 4

# Cuts.
_NEWTON_STEPS = 10
_NARROWED_PASSES = 4  # of column generation
_KELLEY_SAFETY = 1.5  # plain cuts can zigzag, so Newton steps win near ties
_KINKED_ROUNDS = 2.5  # kinks inside the losses have no exact ties to finish with
_FEW_STEPS = 10  # of the weights, for exact ties to give the bound
_TALL = 5  # entries for each variable, from which a term is nearly smooth
_SOLVES_IN_A_TREE = 10


class Forecast:
    """Of one run's total work."""

    def __init__(self, prior: float, tol: float) -> None:
        self.total = prior
        self._prior = prior
        self._tol = tol
        self._spent = [0.0]
        self._least = [(1.0, 1.0)]  # so far: the gap, and the engine's own guess at it

    def note(self, spent: float, outcome: Outcome) -> None:
        """The digits still wanted should come as fast as they did in the later half of the work."""
        gap, error = self._least[-1]
        least = min(gap, abs(outcome.gap)), min(error, outcome.error)
        halfway = self._least[bisect_right(self._spent, spent / 2) - 1]
        self._spent.append(spent)
        self._least.append(least)
        rest = max(self._prior - spent, _OVERRUN * spent)
        for before, now in zip(halfway, least, strict=True):
            if 0 < now < before:
                wanted = max(math.log(now / self._tol), 1.0)
                rest = min(rest, spent / 2 * wanted / math.log(before / now))
        self.total = spent + max(rest, outcome.next_round)


def _interior_solve(entries: float, dense: float = 0.0, flops: float = 0.0) -> float:
    step = _work.interior_step(entries, _FILL * entries)
    step += _PASSES * _work.DENSE_ENTRY * dense + _work.DENSE_FLOP * flops
    return 3 * _work.set_up(0) + _work.USUAL_ITERATIONS * step


def _sizes_as_rows(model: Model) -> tuple[float, float, float]:
    """With the terms' arguments as rows: sparse and dense entries, and a factorisation's flops."""
    sparse = float(model.entries)
    dense = flops = 0.0
    for term in model.terms:
        entries = term.entries * (1 + term.function.absolute)
        if term.affine and term.affine.factors:
            dense += entries
            flops += entries * term.columns.size
        else:
            sparse += entries
        sparse += PER_ROW * (term.size + term.operations)
    long_rows = int(np.count_nonzero(np.diff(model.A.indptr) > _SHORT_ROW))
    flops += 3 * min(long_rows, model.q.size, _MOST_CROWDED) ** 3
    return sparse, dense, flops


def for_bands(model: Model) -> float:
    """With any curved arguments lifted."""
    if model.streamed or not all(t.function.ranks or t.function.proximal for t in model.terms):
        return math.inf
    sparse, dense, flops = _sizes_as_rows(model)
    levels = [term.function.steps(term.size) for term in model.terms]
    all_hinges = sum((math.ceil(k) - 1) * t.size for k, t in zip(levels, model.terms, strict=True))
    is_exact = all_hinges <= affordable_hinges(model)
    sparse += PER_ROW * (all_hinges if is_exact else _BAND_HINGES * sum(levels))
    if not model.cones.are_second_order:  # then Clarabel takes the dense block row by row
        sparse += dense
        dense = 0.0
    solve = _interior_solve(sparse, dense, flops)
    return solve if is_exact else _BAND_ROUNDS * (solve + _BAND_OVERHEAD)


def for_exact(size: ExactSize) -> float:
    """Beyond that of bands. A sorting network fills its factor in."""
    return 5 * _work.SPARSE_FLOP * size.rows**2 / max(size.terms, 1)


def for_baseline(model: Model, size: ExactSize) -> float:
    """Clarabel on the exact form. It has no BLAS for a dense block."""
    sparse, dense, flops = _sizes_as_rows(model)
    work = _interior_solve(sparse + dense) + _work.USUAL_ITERATIONS * _work.SPARSE_FLOP * flops / 5
    if size.has_levels and model.terms:
        work += for_bands(model) + for_exact(size)
    return _BASELINE_SAFETY * _solves(model) * work


def for_exact_tree(model: Model, size: ExactSize) -> float:
    """A mixed-integer solver on the exact form."""
    return _SOLVES_IN_A_TREE * (for_bands(model) + (for_exact(size) if size.has_levels else 0))


def for_splitting(model: Model) -> float:
    return splitting.usual_steps(model) * splitting.step_work(model)


def for_cuts(model: Model) -> tuple[float, bool]:
    """Also whether Newton steps should come first."""
    if _has_logarithms(model):
        step = model.work + _interior_solve(model.entries + model.width**2) / 4
        return _NEWTON_STEPS * step, True
    kelley = _by_kelley(model)
    if _newton.takes(model) and all(term.ranked for term in model.terms):
        newton = _by_newton_steps(model)
        return min(newton, _KELLEY_SAFETY * kelley), newton <= _KELLEY_SAFETY * kelley
    return kelley, True


def for_stages(stages: Split) -> float:
    """Passes through all the blocks, and between them rounds of cuts on the pool."""
    blocks, linking = stages.blocks, stages.linking.size
    free = min(linking, 5 * linking**0.5)  # of many, most rest on a limit
    share_alone = 1 - sum(members.size for members in stages.families) / blocks.size
    passes = 4 + free / 10 + share_alone * (4 + free / 2)
    pool = 15 * _work.STEP + 10 * _work.SPARSE_ENTRY * (stages.rows.size + stages.technology.nnz)
    rounds = (24 + free) * (pool + _work.active_set(linking, 2 * linking))
    return _solves(stages.model) * passes * (usual_work(blocks) + rounds)


def for_the_whole(stages: Split) -> float:
    """Each linking variable fills the factor in, along all the rows of the blocks that it is in."""
    model, ends, technology = stages.model, stages.blocks.row_ends, stages.technology
    by_block = sp.csr_array((np.ones(ends[-1]), np.arange(ends[-1]), ends)) @ abs(technology)
    fill = _work.FACTOR_ENTRY * float(np.diff(ends) @ np.diff(by_block.indptr))
    entries = model.entries + sum(term.entries for term in model.terms)
    without_links = for_bands(model) * (1 - technology.nnz / entries)
    more_iterations = max(math.log10(model.entries / _USUAL_ENTRIES), 1)
    return _solves(model) * (more_iterations * without_links + _work.USUAL_ITERATIONS * fill)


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


def _by_newton_steps(model: Model) -> float:
    """A few steps, and then a bound, whose work grows fast with the variables off their bounds."""
    n, terms = model.q.size, model.affine_terms
    columns = np.unique(np.concatenate([term.columns for term in terms]))
    signed = np.count_nonzero(model.lower[columns] < 0)
    bounded = columns.size - signed
    free = signed + min(bounded, 4 * bounded**0.5)  # of many, most rest on their bound
    if model.cones:
        step = _interior_solve(model.entries + n * n) * 0.7
    else:
        step = _work.active_set(n + len(terms), model.b.size + _NEWTON_STEPS * len(terms))

    has_long_tail = [2 * t.ranks.tail_size > t.size for t in terms]
    has_many_steps = [t.function.steps(t.size) > _FEW_STEPS for t in terms]
    if np.logical_and(has_long_tail, has_many_steps).any():
        # Cuts from around the optimum, two for each variable.
        bound = 2 * (signed + 5) * (5 * _work.STEP + 3 * _work.BUILT_ENTRY * free * n)
    else:  # one program with the near ties
        bound = len(terms) * (_work.set_up(0) + 1.2 * _work.BUILT_ENTRY * free**2 * n)
    if not (model.is_linear and model.summands.all()):
        bound *= 3
    hessians = 3 * sum(map(hessian_work, terms))
    return _NEWTON_STEPS * (model.work + step) + hessians + bound + 2 * _work.set_up(model.entries)


def _by_kelley(model: Model) -> float:
    """Rounds grow with the square of a term's variables, and so do its cuts.

    Smooth losses are the exception: a few cuts show their shape, however many variables they have.
    Terms that share their variables each add a cut in every round, so they need fewer.
    """
    columns = np.concatenate([term.columns for term in model.terms])
    distinct = max(np.unique(columns).size, 1)
    sharing = max(columns.size / distinct, 1)
    width = model.width / sharing**0.5
    if model.is_smooth:
        rounds = 40 + width / 2
        cuts_held = rounds / 6
    else:
        rounds = cuts_held = 20 + 2 * width + width**2 / 20
    in_cuts = sum(t.columns.size * min(t.columns.size, cuts_held) for t in model.terms)
    entries = model.entries + min(in_cuts, model.width * (distinct + len(model.terms)))
    if model.is_linear:
        master = 2 * (_work.STEP + _work.BUILT_ENTRY * entries)  # a few warm pivots
    else:
        master = _interior_solve(entries) / 2.5
    if model.is_curved and not model.is_smooth:
        rounds *= _KINKED_ROUNDS
    return rounds * (model.work + master)
