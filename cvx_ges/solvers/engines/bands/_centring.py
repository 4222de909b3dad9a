"""Values on the central path for a relaxation's new thresholds and hinges, to warm start from.

With the keys fixed, each level's threshold ``t`` and hinges ``u`` solve the barrier problem

    minimise  price * t + costs @ u - mu * sum(log(u) + log(u + t - keys))

with ``- mu * log(t)`` too if the keys are absolute values. The best ``u`` has a closed form, which
leaves a convex problem in ``t`` alone. A damped Newton method solves those of all levels at once.
"""

import numpy as np

from ...._checks import Array, Indices

# A warm start need not be exactly centred, so a level that is slow to converge is left as it is.
_MOST_STEPS = 40
# A Newton decrement this small is well inside the region of quadratic convergence.
_CENTRED = 0.1


def centred(
    thresholds: Array,
    prices: Array,
    *,
    keys: Array,
    costs: Array,
    levels: Indices,
    mu: float,
    absolute: bool,
) -> tuple[Array, Array]:
    """The thresholds and the hinges' values, from a guess at the ``thresholds``.

    ``prices`` has one number for each level. ``keys``, ``costs`` and ``levels`` have one for each
    hinge.
    """
    count = thresholds.size
    boldness = np.ones(count)  # by which each level's damping is divided
    last_gradient = np.zeros(count)
    for step in range(_MOST_STEPS + 1):
        # In units of mu / cost, a hinge u and its slack v = u - a have 1 / u + 1 / v = 1.
        a = (keys - thresholds[levels]) * costs / mu
        smaller = 1 + 2 / (np.hypot(a, 2) + np.abs(a))
        hinges = smaller + np.maximum(a, 0)
        slacks = smaller + np.maximum(-a, 0)

        gradient = (prices - np.bincount(levels, costs / slacks, count)) / mu
        of_hinges = (costs / mu) ** 2 / (hinges**2 + slacks**2)
        curvature = np.bincount(levels, of_hinges, count).astype(float)
        if absolute:
            inverses = 1 / thresholds
            gradient = gradient - inverses
            curvature = curvature + inverses**2
        root = np.sqrt(np.maximum(curvature, 1e-300))
        if step == _MOST_STEPS or np.all(np.abs(gradient) <= _CENTRED * root):
            break

        # A damped step is short, but keeps a threshold positive. Where that is not needed, the
        # step doubles for as long as it keeps its direction.
        if not absolute:
            boldness = np.where(gradient * last_gradient > 0, 2 * boldness, 1.0)
        last_gradient = gradient
        thresholds = thresholds - gradient / (root * (root + np.abs(gradient) / boldness))
    return thresholds, hinges * mu / costs
