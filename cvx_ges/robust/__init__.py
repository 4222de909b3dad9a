"""Robust linear expressions and constraints, and risks at their worst over distributions.

Coefficients range over ``nominal + deviation * u`` (``deviation @ u`` for a matrix), where
``dual_norm(u, alpha, g, scaled) <= radius``, or the norm itself with ``bounded_by="norm"``.
A ``budget`` in place of ``alpha`` and ``scaled`` is Bertsimas and Sim's: how many of the ``u``,
each within the radius, may be at their limit at once. It need not be whole.

Data with labels are matched by them, in the order of ``nominal`` or ``A``.
"""

from ._ambiguous import probability_box, wasserstein
from ._coefficients import counterpart, worst_case, worst_coefficients

__all__ = ["counterpart", "probability_box", "wasserstein", "worst_case", "worst_coefficients"]
