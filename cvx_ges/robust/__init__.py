"""Models with uncertain data, and risks at their worst over distributions.

Write a model with ``Uncertain`` data and give it to ``Problem``. ``worst_case`` and ``counterpart``
protect one expression or one system of rows in a plain CVXPY problem. There, coefficients
range over ``nominal + deviation * u`` (``deviation @ u`` for a matrix), where
``dual_norm(u, alpha, g, scaled) <= radius``, or the norm itself with ``bounded_by="norm"``.
A ``budget`` in place of ``alpha`` and ``scaled`` is Bertsimas and Sim's: how many of the ``u``,
each within the radius, may be at their limit at once. It need not be whole.

Data with labels are matched by them, in the order of ``nominal`` or ``A``.
"""

from ._ambiguous import probability_box, wasserstein
from ._coefficients import counterpart, worst_case, worst_coefficients
from ._guarantee import budget_for
from ._problem import Problem
from ._simulation import Simulation
from ._uncertain import Uncertain, rule

__all__ = [
    "Problem",
    "Simulation",
    "Uncertain",
    "budget_for",
    "counterpart",
    "probability_box",
    "rule",
    "wasserstein",
    "worst_case",
    "worst_coefficients",
]
