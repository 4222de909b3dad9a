"""The Nesterov-Todd scaling (1997) of the non-negative orthant and of second-order cones.

For a slack ``s`` and a dual ``z`` inside a cone, it is the symmetric matrix ``W`` with

    W z = W^-1 s = point

The scaled ``point`` is usually called lambda. Complementarity is written with the cone's Jordan
product ``u o v``, whose unit is ``identity``. Both classes have the same methods.
"""

import numpy as np

from ...._checks import Array, Indices

# Stands in for zero in a divisor, where nothing limits a step.
_TINY = 1e-300


class Orthant:
    """``W = diag(sqrt(s / z))``, and the Jordan product is the entrywise one."""

    def __init__(self, s: Array, z: Array) -> None:
        self.square = s / z  # the diagonal of W^2
        self._w = np.sqrt(self.square)
        self.point = np.sqrt(s * z)
        self.identity = np.ones(s.size)

    def times(self, v: Array) -> Array:
        """``W v``."""
        return self._w * v

    def inverse_times(self, v: Array) -> Array:
        """``W^-1 v``."""
        return v / self._w

    def product(self, u: Array, v: Array) -> Array:
        """``u o v``."""
        return u * v

    def divided_by_point(self, v: Array) -> Array:
        """The ``u`` with ``point o u = v``."""
        return v / self.point

    def longest_step(self, v: Array) -> float:
        """The largest ``t`` for which ``point + t v`` is in the cone."""
        fastest_fall = -(v / self.point).min(initial=0.0)
        return 1 / max(fastest_fall, _TINY)


class SecondOrder:
    """Many cones ``head >= |tail|`` in one vector, each with its head first.

    With ``J`` the diagonal matrix that negates the tails, each cone has

        W = eta * (2 r r' - J),   W^2 = eta^2 * (2 w w' - J),   u o v = (u' v, u_0 v_1 + v_0 u_1)

    where ``w`` is the normalised scaling point, and ``r`` its Jordan square root.
    """

    def __init__(self, s: Array, z: Array, sizes: Indices) -> None:
        self._sizes = sizes
        self._heads = np.cumsum(sizes) - sizes
        self.identity = np.zeros(s.size)
        self.identity[self._heads] = 1.0
        self.J = 2 * self.identity - 1

        s_norm = self._hyperbolic_norms(s)
        z_norm = self._hyperbolic_norms(z)
        unit_s = s / self._spread(s_norm)
        unit_z = z / self._spread(z_norm)
        w_norm = np.sqrt(2 + 2 * self._sums(unit_s * unit_z))
        self.w = (unit_s + self.J * unit_z) / self._spread(w_norm)
        self.eta = self._spread(np.sqrt(s_norm / z_norm))
        root_norm = np.sqrt(2 * self.w[self._heads] + 2)
        self._root = (self.w + self.identity) / self._spread(root_norm)
        self.point = self.times(z)
        self._point_norm = np.sqrt(s_norm * z_norm)

    def _sums(self, v: Array) -> Array:
        """The sum over each cone's rows."""
        return np.add.reduceat(v, self._heads)

    def _spread(self, values: Array) -> Array:
        """Each cone's value, repeated for its rows."""
        return np.repeat(values, self._sizes)

    def _tail_norms(self, v: Array) -> Array:
        return np.sqrt(self._sums(v * v * (1 - self.identity)))

    def _hyperbolic_norms(self, v: Array) -> Array:
        """``sqrt(v' J v)`` for each cone, as a product, which loses fewer digits near the rim."""
        heads = v[self._heads]
        tails = self._tail_norms(v)
        return np.sqrt((heads - tails) * (heads + tails))

    def times(self, v: Array) -> Array:
        """``W v``."""
        root = self._root
        return self.eta * (2 * root * self._spread(self._sums(root * v)) - self.J * v)

    def inverse_times(self, v: Array) -> Array:
        """``W^-1 v``. The inverse of ``W`` has ``J r`` in place of ``r``."""
        root = self.J * self._root
        return (2 * root * self._spread(self._sums(root * v)) - self.J * v) / self.eta

    def inverse_entries(self, i: Indices, j: Indices) -> Array:
        """The entries ``W^-1[i, j]``, for pairs of rows in the same cone."""
        root = self.J * self._root
        return (2 * root[i] * root[j] - (i == j) * self.J[i]) / self.eta[i]

    def product(self, u: Array, v: Array) -> Array:
        """``u o v``."""
        result = self._spread(u[self._heads]) * v + self._spread(v[self._heads]) * u
        result[self._heads] = self._sums(u * v)
        return result

    def divided_by_point(self, v: Array) -> Array:
        """The ``u`` with ``point o u = v``."""
        point = self.point
        heads = self._sums(self.J * point * v) / self._point_norm**2
        result = (v - self._spread(heads) * point) / self._spread(point[self._heads])
        result[self._heads] = heads
        return result

    def longest_step(self, v: Array) -> float:
        """The largest ``t`` for which ``point + t v`` is in the cones.

        ``v`` is mapped by the automorphism that takes ``point`` to the identity. There the
        condition is ``1 + t * head >= t * |tail|``.
        """
        norms = self._spread(self._point_norm)
        unit = self.point / norms
        v = v / norms
        heads = self._sums(self.J * unit * v)
        along_unit = (heads + v[self._heads]) / (unit[self._heads] + 1)
        tails = v - self._spread(along_unit) * unit
        outward = self._tail_norms(tails) - heads
        return 1 / max(outward.max(), _TINY)
