"""The algebra of the non-negative orthant and of second-order cones (Nesterov and Todd, 1997).

Each class is the scaling ``W`` at one pair of interior points: ``W z = s / W = middle``.
"""

import numpy as np

from ...._checks import Array, Indices


class Orthant:
    def __init__(self, s: Array, z: Array) -> None:
        self._w, self.middle = np.sqrt(s / z), np.sqrt(s * z)
        self.square = s / z
        self.identity = np.ones(s.size)

    def times(self, v: Array) -> Array:
        return self._w * v

    def under(self, v: Array) -> Array:
        return v / self._w

    def product(self, u: Array, v: Array) -> Array:
        return u * v

    def over_middle(self, v: Array) -> Array:
        return v / self.middle

    def longest_step(self, v: Array) -> float:
        """From ``middle`` along ``v``."""
        return 1 / max(-(v / self.middle).min(initial=0.0), 1e-300)


class SecondOrder:
    """Many cones in one vector, each with its head first. ``J`` negates the tails."""

    def __init__(self, s: Array, z: Array, sizes: Indices) -> None:
        self.heads, self._sizes = np.cumsum(sizes) - sizes, sizes
        self.identity = np.zeros(s.size)
        self.identity[self.heads] = 1.0
        self.J = 2 * self.identity - 1
        s_size, z_size = self._size(s), self._size(z)
        unit_s, unit_z = s / self._each(s_size), z / self._each(z_size)
        # W squared is eta**2 * (2 w w' - J).
        self.w = (unit_s + self.J * unit_z) / self._each(
            np.sqrt(2 + 2 * self._sums(unit_s * unit_z))
        )
        self.eta = self._each(np.sqrt(s_size / z_size))
        self._root = (self.w + self.identity) / self._each(np.sqrt(2 * self.w[self.heads] + 2))
        self.middle, self._middle_size = self.times(z), np.sqrt(s_size * z_size)

    def _sums(self, v: Array) -> Array:
        return np.add.reduceat(v, self.heads)

    def _each(self, values: Array) -> Array:
        return np.repeat(values, self._sizes)

    def _size(self, v: Array) -> Array:
        tails = np.sqrt(self._sums(v * v * (1 - self.identity)))
        return np.sqrt((v[self.heads] - tails) * (v[self.heads] + tails))

    def times(self, v: Array) -> Array:
        return self.eta * (2 * self._root * self._each(self._sums(self._root * v)) - self.J * v)

    def under(self, v: Array) -> Array:
        root = self.J * self._root
        return (2 * root * self._each(self._sums(root * v)) - self.J * v) / self.eta

    def inverse_entries(self, i: Indices, j: Indices) -> Array:
        """Of ``1 / W``, for pairs in the same cone."""
        root = self.J * self._root
        return (2 * root[i] * root[j] - (i == j) * self.J[i]) / self.eta[i]

    def product(self, u: Array, v: Array) -> Array:
        result = self._each(u[self.heads]) * v + self._each(v[self.heads]) * u
        result[self.heads] = self._sums(u * v)
        return result

    def over_middle(self, v: Array) -> Array:
        middle = self.middle
        first = self._sums(self.J * middle * v) / self._middle_size**2
        result = (v - self._each(first) * middle) / self._each(middle[self.heads])
        result[self.heads] = first
        return result

    def longest_step(self, v: Array) -> float:
        """From ``middle`` along ``v``: in the frame where ``middle`` is the identity."""
        size = self._each(self._middle_size)
        unit, v = self.middle / size, v / size
        first = self._sums(self.J * unit * v)
        tails = v - self._each((first + v[self.heads]) / (unit[self.heads] + 1)) * unit
        outward = np.sqrt(self._sums(tails * tails * (1 - self.identity))) - first
        return 1 / max(outward.max(), 1e-300)
