"""Many small programs at once, against SciPy's solver on each."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from cvx_ges.solvers.subsolvers.blocks import _simplex
from cvx_ges.solvers.subsolvers.blocks._on_highs import OnHighs
from cvx_ges.solvers.subsolvers.blocks._program import Blocks
from cvx_ges.solvers.subsolvers.blocks._simplex import InStep

COUNT, ROWS, COLUMNS = 6, 4, 7


def drawn(seed):
    """Whole numbers make ties common. Prices for the rows keep every optimum finite."""
    rng = np.random.default_rng(seed)
    W = np.resize(
        rng.integers(-2, 3, (COUNT if seed % 2 else 1, ROWS, COLUMNS)), (COUNT, ROWS, COLUMNS)
    )
    is_equal, shape = np.tile(rng.random(ROWS) < 0.4, (COUNT, 1)), (COUNT, COLUMNS)
    lower, upper = rng.choice([-np.inf, -1, 0, 0], shape), rng.choice([np.inf, np.inf, 0, 2], shape)
    prices = rng.integers(-2 * is_equal, 3)
    rest = rng.integers(0, 3, (2, *shape)) * np.isfinite([lower, upper])
    cost = rest[0] - rest[1] - np.einsum("si,sij->sj", prices, W)
    ends, flat = np.arange(COUNT + 1), (1.0 * v.ravel() for v in (cost, lower, upper))
    matrix = sp.csr_array(sp.block_diag(1.0 * W))
    matrix.eliminate_zeros()
    return rng, Blocks(matrix, is_equal.ravel(), *flat, ends * ROWS, ends * COLUMNS)


def least(slopes, blocks):
    """Of ``slopes @ y`` within the bounds."""
    used = np.abs(slopes) > 1e-9
    return slopes[used] @ np.where(slopes > 0, blocks.lower, blocks.upper)[used]


def check_a_sequence(kind, seed):
    (rng, blocks), basis, statuses = drawn(seed), None, []
    piece, (A, equal, cost, lower, upper, *_) = kind(blocks), blocks
    for noise in (0, 0, 3, 0):
        sides = A @ np.clip(rng.integers(-2, 3, cost.size), lower, upper)
        sides += ~equal * rng.integers(0, 2, sides.size) - noise * rng.random(sides.size)
        y, duals, basis, _ = piece.solve(sides, basis, np.inf)
        rows = A[~equal], sides[~equal], A[equal], sides[equal]
        known = linprog(cost, *rows, bounds=np.column_stack([lower, upper]))
        assert duals[~equal].min(initial=0) >= -1e-10
        if known.status == 2:
            assert y is None and least(duals @ A, blocks) > duals @ sides
        else:
            misses = A @ y - sides
            assert max(misses.max(), np.abs(misses[equal]).max(initial=0)) <= 1e-9
            assert np.all((lower <= y) & (y <= upper))
            proved = least(cost + duals @ A, blocks) - duals @ sides
            assert [cost @ y, proved] == pytest.approx([known.fun] * 2, abs=1e-8)
        statuses.append(known.status)
    return statuses


@pytest.mark.parametrize("kind", [InStep, OnHighs])
def test_optima_duals_and_rays_as_the_sides_change(kind):
    statuses = [status for seed in range(30) for status in check_a_sequence(kind, seed)]
    assert statuses.count(0) >= 90 and statuses.count(2) >= 10


def test_blocks_that_run_out_of_pivots_go_to_highs(monkeypatch):
    monkeypatch.setattr(_simplex, "_PIVOTS_PER_ROW", 0)
    assert {status for seed in range(8) for status in check_a_sequence(InStep, seed)} == {0, 2}


@pytest.mark.parametrize("seed", range(3))
def test_a_free_cost_does_not_make_a_feasible_block_seem_infeasible(seed):
    """Cover a need by options, of which none are held, or at the spot price."""
    rng, count, options = np.random.default_rng(seed), 200, 5
    spot, need = rng.lognormal(0.2, 0.1, count), rng.uniform(2, 6, count)
    W = np.zeros((count, options + 2, options + 3))  # the options, buy, sell and what is paid
    W[:, 0, :-1], W[:, 2:, :options] = [0.25] * options + [1, -1], np.eye(options)
    W[:, 1, :options] = -0.25 * np.linspace(1.1, 1.3, options) / spot[:, None]
    W[:, 1, options:-1], W[:, 1, -1] = [-1, 1], 1 / spot
    is_paid = np.tile(np.arange(options + 3) == options + 2, count)
    is_equal, ends = np.tile(np.arange(options + 2) < 2, count), np.arange(count + 1)
    data = 1.0 * is_paid, np.where(is_paid, -np.inf, 0), np.full(is_paid.size, np.inf)
    matrix = sp.csr_array(sp.block_diag(W))
    blocks = Blocks(matrix, is_equal, *data, ends * W.shape[1], ends * W.shape[2])
    sides = np.column_stack([need, np.zeros((count, options + 1))]).ravel()
    y = InStep(blocks).solve(sides, None, np.inf).y
    assert y is not None and y[is_paid] == pytest.approx(spot * need, abs=1e-8)
