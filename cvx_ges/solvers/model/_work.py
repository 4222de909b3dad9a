"""Work: the one measure by which engines are chosen, compared and stopped.

It is counted from sizes and iterations, never read from a clock, so that a run repeats. The unit
is one entry of a pass through memory, which takes about a nanosecond on one core. So each constant
below is a time in nanoseconds, and only their ratios steer a solve.
"""

import math
from time import perf_counter

IN_A_SECOND = 1e9  # only to avoid starting what would run past a time limit
STEP = 1e5  # the interpreter's overhead for a few dozen array operations
DENSE_ENTRY = 0.7  # of a matrix, in a product with a vector
SPARSE_ENTRY = 3.0
SORTED_ENTRY = 10.0  # of a vector that is ranked, or goes through one step of a curve
BUILT_ENTRY = 100.0  # of a sparse matrix that is assembled and handed to a solver
DENSE_FLOP = 0.06  # in BLAS
SPARSE_FLOP = 3.0  # in a sparse factorisation
FACTOR_ENTRY = 50.0  # of such a factor, for each time that it is computed and used
ORDERING_STEP = 40.0  # of a minimum degree ordering at its worst, which jumps about in memory
USUAL_ITERATIONS = 25  # of an interior-point method


def pivot(rows: int, entries: int) -> float:
    """One iteration of the simplex method."""
    return STEP / 50 + SORTED_ENTRY * rows + DENSE_ENTRY * entries


def interior_step(entries: float, factor_entries: float, flops: float = 0.0) -> float:
    """One iteration of Clarabel."""
    return STEP / 4 + FACTOR_ENTRY * (entries + factor_entries) + SPARSE_FLOP * flops


def ipx_step(entries: float) -> float:
    """One iteration of HiGHS's interior-point method: conjugate gradients, on a basis."""
    return STEP + 6 * BUILT_ENTRY * entries


def sparse_factor(entries: float, flops: float) -> float:
    """A sparse factorisation of our own, and the few solves that go with it."""
    return 5 * STEP + FACTOR_ENTRY * entries + SPARSE_FLOP / 5 * flops


def interior_vectors(size: int) -> float:
    """The rest of an iteration of our interior-point method."""
    return 5 * STEP + BUILT_ENTRY * size


def set_up(entries: float) -> float:
    """Building a program, and handing it to a solver."""
    return 20 * STEP + 10 * BUILT_ENTRY * entries


def active_set(variables: int, rows: int) -> float:
    """A dense quadratic program."""
    return 2 * STEP + 5 * DENSE_FLOP * variables**2 * (variables + rows)


class Budget:
    """The work spent so far, and where to stop: at a ``limit`` of work, or the user's deadline."""

    def __init__(
        self, deadline: float = math.inf, limit: float = math.inf, whole: "Budget | None" = None
    ) -> None:
        """``deadline`` is a reading of ``time.perf_counter``."""
        self.deadline = deadline
        self.limit = limit
        self._whole = whole
        self.spent = 0.0

    def part(self, work: float = math.inf, share_of_time: float = 1.0) -> "Budget":
        """A budget that is charged to this one too."""
        deadline = self.deadline
        if share_of_time < 1:
            deadline = min(deadline, perf_counter() + share_of_time * self.seconds)
        return Budget(deadline, work, self)

    def spend(self, work: float) -> None:
        self.spent += work
        if self._whole is not None:
            self._whole.spend(work)

    @property
    def left(self) -> float:
        """The work that may still be spent."""
        own = max(self.limit - self.spent, 0.0)
        return own if self._whole is None else min(own, self._whole.left)

    @property
    def seconds(self) -> float:
        return max(self.deadline - perf_counter(), 0.0)

    @property
    def is_over(self) -> bool:
        return self.left == 0 or self.seconds == 0

    def has_time_for(self, work: float) -> bool:
        """Ask before work that cannot be interrupted. If the answer is no, the budget is over."""
        if work > IN_A_SECOND * self.seconds:
            self.deadline = -math.inf
        return self.seconds > 0

    def allows(self, each: float, most: int = 2**31 - 1) -> int:
        """How many iterations of this work are left, for a solver's own limit."""
        return int(min(self.left / each + 1, most))
