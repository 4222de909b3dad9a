"""``ges.dominates``: its atom, and the atom's exact LP."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_vector, probability_vector
from .._errors import InputError
from .._labels import as_given, as_vector, in_one_order
from ..numeric._dominance import Excess
from . import _network
from ._api import expression
from ._atoms import OrderedAtom
from ._bridge import new_matrix, register_lowering
from ._lowering import Lowered, Plan, checked_plan, plan


@dataclass(eq=False)
class _Benchmark:
    excess: Excess

    def __str__(self) -> str:
        return "benchmark"


class Dominance(OrderedAtom):
    """Of losses; at most zero where they are no riskier than the benchmark's at any level."""

    names = ("dominates", "dominates")
    is_homogeneous = False
    profile: Any

    def function(self) -> Excess:
        return self.profile.excess

    def is_incr(self, idx: int) -> bool:
        return True

    def is_decr(self, idx: int) -> bool:
        return False

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False


def dominates(
    returns: Any, benchmark: ArrayLike, probabilities: ArrayLike | None = None
) -> cp.Constraint:
    """The constraint that every risk-averse investor likes ``returns`` no less than ``benchmark``.

    That is second-order stochastic dominance: at each level, the ES of their losses is at most the
    benchmark's. Only the two distributions count, not which outcomes go together.

    Parameters
    ----------
    returns : concave expression, with an entry for each scenario
    benchmark : vector of numbers
        Without ``probabilities`` it may have any number of equally likely outcomes.
    probabilities : vector, optional
        Of the scenarios, which the two then share.

    Examples
    --------
    >>> bool(dominates([1.0, 1.0], [0.0, 2.0]).value())
    True
    """
    returns = as_vector(returns, "returns")
    gains = expression(returns.values, "returns")
    if gains.size != max(gains.shape, default=1):
        raise InputError(f"returns must be a vector, got shape {gains.shape}")
    if isinstance(benchmark, cp.Expression):
        raise InputError("benchmark must be numbers, not a CVXPY expression")
    rival = as_vector(as_given(benchmark, "benchmark"), "benchmark")
    outcomes = rival.values
    if probabilities is not None:  # otherwise no outcome goes with another
        given = as_vector(probabilities, "probabilities")
        _, outcomes, probabilities = in_one_order(
            returns=returns, benchmark=rival, probabilities=given
        )
    outcomes = outcomes[:, 0] if outcomes.shape[1:] == (1,) else outcomes
    losses = -finite_vector(outcomes, "benchmark", None if probabilities is None else gains.size)
    p, own = np.full(gains.size, 1 / gains.size), np.full(losses.size, 1 / losses.size)
    if probabilities is not None:
        p = own = probability_vector(probabilities, gains.size)
    profile: Any = _Benchmark(Excess.over(losses, own, p))
    return Dominance([-gains], profile, None) <= 0


@plan.register
def _plan(atom: Dominance) -> Plan:
    excess, n = atom.function(), atom.args[0].size
    if np.ptp(excess.probabilities) > 0:
        return Plan(2 * n * (excess.masses.size - 1), _shortfalls(excess))
    # The benchmark as n outcomes, each the mean of its share of the ranks.
    sums = np.interp(np.linspace(0, 1, n + 1), excess.masses, excess.sums)
    outcomes = np.maximum.accumulate(n * np.diff(sums)[::-1])
    return Plan(3 * _network.comparator_estimate(n, n), ranked=n, weights=outcomes)


def _shortfalls(excess: Excess) -> Any:
    """Each of the benchmark's losses, and by how much it is expected to exceed that one."""
    kept = np.diff(excess.masses) > 0
    levels = np.diff(excess.sums)[kept] / np.diff(excess.masses)[kept]
    return lambda: (levels, excess.sums[:-1][kept] - levels * excess.masses[:-1][kept])


def _lower(atom: Dominance, args: list[Any], solver_context: Any = None) -> Lowered:
    chosen, n, shift = checked_plan(atom), args[0].size, cp.Variable()
    losses = cp.vec(args[0], order="F") - shift
    if chosen.pieces is not None:  # Dentcheva and Ruszczynski's model (2003)
        (levels, limits), copy = chosen.pieces(), new_matrix((n, 1))
        hinges = new_matrix((n, levels.size))
        rows = [copy[:, 0] == losses, hinges >= copy - levels[None], hinges >= 0]
        return shift, [*rows, atom.function().probabilities @ hinges <= limits]
    # The losses lie below some average of the benchmark's rearrangements.
    network = _network.build(n, n, chosen.weights)
    wires = cp.Variable(network.balance.shape[1])
    rows = [wires[:n] >= losses, wires[network.outputs] == chosen.weights]
    if network.balance.shape[0]:
        rows += [network.balance @ wires == 0, network.order @ wires >= 0]
    return shift, rows


register_lowering(Dominance, _lower)
