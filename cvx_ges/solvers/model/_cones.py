"""The cones that a model's last rows lie in.

Three kinds are one family, ``prod(heads ** exponents) >= norm(tail)``: second-order cones have one
head, rotated ones have two, and power cones any number. Each head can have a unit of its own.
An exponential cone is ``y exp(x / y) <= z``. A semidefinite one lists its upper triangle by
columns, with the entries off the diagonal times ``sqrt(2)``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices

SECOND_ORDER, ROTATED, POWER, EXPONENTIAL, SEMIDEFINITE = range(5)
_TINY = 1e-150  # stands in for zero in a logarithm; its square is still a number
_FAR_OUTSIDE = 1e30
_VANISHING = 1e-6  # an eigenvalue of a matrix with a unit diagonal


def _eigen(matrix: Array, diagonal: Array) -> tuple[Array, Array]:
    """With a unit diagonal, a small block's eigenvalues are not lost beside a large one's.

    Any vectors give valid planes, so entries far outside the cone may be cut down.
    """
    units = np.sqrt(diagonal)
    limits = np.outer(units, units)
    values, vectors = np.linalg.eigh(
        np.clip(matrix, -_FAR_OUTSIDE * limits, _FAR_OUTSIDE * limits) / limits
    )
    vectors = vectors.T / units
    return values, vectors / np.abs(vectors).max(axis=1, keepdims=True)


@dataclass(eq=False)
class Cones:
    kinds: Indices
    sizes: Indices
    exponents: Array  # for each row; zero unless it is a head

    @classmethod
    def none(cls) -> "Cones":
        return cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))

    def __len__(self) -> int:
        return self.kinds.size

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owners(self) -> Indices:
        """The cone that each row belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def heads(self) -> Indices:
        return np.flatnonzero(self.exponents)

    @cached_property
    def tails(self) -> Indices:
        return np.flatnonzero((self.kinds[self.owners] <= POWER) & (self.exponents == 0))

    @property
    def are_second_order(self) -> bool:
        """Rotated ones count, and so does having none."""
        return bool(np.all(self.kinds <= ROTATED))

    def first_rows(self, kind: int) -> Indices:
        return self.starts[self.kinds == kind]

    def geometric_means(self, rows: Array) -> Array:
        """``prod(heads ** exponents)`` for each cone."""
        logs = self.exponents[self.heads] * np.log(np.maximum(rows[self.heads], _TINY))
        return np.exp(np.bincount(self.owners[self.heads], logs, len(self)))

    def tail_norms(self, rows: Array) -> Array:
        return np.sqrt(np.bincount(self.owners[self.tails], rows[self.tails] ** 2, len(self)))

    def _matrices(self, rows: Array) -> Iterator[tuple[slice, Array, tuple[Any, Any], Array]]:
        """Each semidefinite cone's rows and matrix, and each row's place and factor in it."""
        for k in np.flatnonzero(self.kinds == SEMIDEFINITE):
            span, order = slice(self.starts[k], self.starts[k] + self.sizes[k]), 2 * self.sizes[k]
            matrix = np.zeros((int(order**0.5),) * 2)
            i, j = np.tril_indices(len(matrix))
            factors = np.where(i == j, 1.0, 2**0.5)
            matrix[i, j] = matrix[j, i] = rows[span] / factors
            yield span, matrix, (i, j), factors

    def supports(self, s: Array, noise: Array) -> sp.csr_array:
        """Planes ``N`` that touch the cones near ``s``: it is inside if ``N @ s >= 0``.

        Where a cone is infinitely steep, at a head of zero, the plane is taken ``noise`` away.
        """
        heads, tails, owners = self.heads, self.tails, self.owners
        positive, normals = np.maximum(s, np.maximum(noise, _TINY)), np.zeros(s.size)
        means = self.geometric_means(positive)
        normals[heads] = self.exponents[heads] * means[owners[heads]] / positive[heads]
        normals[tails] = -s[tails] / np.maximum(self.tail_norms(s), _TINY)[owners[tails]]
        x = self.first_rows(EXPONENTIAL)
        ratio = positive[x + 1] / positive[x + 2]
        normals[x], normals[x + 1], normals[x + 2] = -1.0, -np.log(ratio) - 1, ratio
        signed = np.concatenate([heads, x + 1, x + 2])
        planes = [
            sp.csr_array((normals, np.arange(s.size), np.append(self.starts, s.size))),
            sp.eye_array(s.size, format="csr")[signed],
        ]
        for span, matrix, (i, j), factors in self._matrices(s):
            vectors = _eigen(matrix, positive[span][i == j])[1]
            own = sp.csr_array(vectors[:, i] * vectors[:, j] * factors)
            planes.append(own @ sp.eye_array(i.size, s.size, k=span.start))
        return sp.vstack(planes, format="csr")

    def faces(self, s: Array) -> sp.csr_array:
        """Rows that are zero at ``s``, and must stay so for it not to leave a semidefinite cone.

        They are the entries off the diagonal of the block of its vanishing eigenvalues.
        """
        rows = [sp.csr_array((0, s.size))]
        for span, matrix, (i, j), factors in self._matrices(s):
            values, vectors = _eigen(matrix, np.maximum(s[span][i == j], _TINY))
            null = vectors[(values < _VANISHING) & matrix.any()]
            first, second = (null[k] for k in np.triu_indices(len(null), 1))
            own = (first[:, i] * second[:, j] + first[:, j] * second[:, i]) * factors
            rows.append(sp.csr_array(own) @ sp.eye_array(i.size, s.size, k=span.start))
        return sp.vstack(rows, format="csr")

    @cached_property
    def from_dual(self) -> sp.csr_array:
        """``z`` is in the dual cones exactly when ``from_dual @ z`` is in the cones."""
        n, x = self.exponents.size, self.first_rows(EXPONENTIAL)
        diagonal = 1 / np.where(self.exponents > 0, self.exponents, 1.0)
        diagonal[x + 1] = 0
        swap = sp.csr_array((np.ones(x.size), (x, x + 1)), (n, n))
        return sp.csr_array(sp.diags_array(diagonal) - swap - swap.T)

    def dual_sizes(self, z: Array) -> Array:
        """For each multiplier, the size that its cone allows it, however near zero it is itself."""
        sizes, x = np.abs(z), self.first_rows(EXPONENTIAL)
        room = self.geometric_means(self.from_dual @ sizes)
        room[self.owners[self.heads[sizes[self.heads] == 0]]] = 0
        sizes[self.tails] = np.maximum(sizes[self.tails], room[self.owners[self.tails]])
        sizes[x + 1] = np.maximum(sizes[x], sizes[x + 1])
        for span, matrix, (i, j), _ in self._matrices(sizes):
            sizes[span] = np.sqrt(matrix[i, i] * matrix[j, j])
        return sizes

    def into_dual(self, z: Array) -> Array:
        """A point of the dual cones near ``z``, which is ``z`` itself if that is one."""
        z, heads, tails = z.copy(), self.heads, self.tails
        z[heads] = np.maximum(z[heads], 0)
        room, norms = self.geometric_means(self.from_dual @ z), self.tail_norms(z)
        room[self.owners[heads[z[heads] == 0]]] = 0
        z[tails] *= (np.minimum(room, norms) / np.maximum(norms, _TINY))[self.owners[tails]]
        x = self.first_rows(EXPONENTIAL)
        z[x + 2] = np.maximum(z[x + 2], 0)
        z[x] = u = np.where(z[x + 2] > 0, np.minimum(z[x], 0), 0.0)
        logs = np.log(np.where(u < 0, z[x + 2], 1.0)) - np.log(np.where(u < 0, -u, 1.0))
        z[x + 1] = np.maximum(z[x + 1], u * (1 + logs))
        for span, matrix, places, factors in self._matrices(z):
            values, vectors = np.linalg.eigh(matrix)
            z[span] -= ((vectors * np.minimum(values, 0)) @ vectors.T)[places] * factors
        return z

    @cached_property
    def inward(self) -> Array:
        """A direction well inside the cones, in their unrotated form."""
        direction = (self.exponents > 0).astype(float)
        direction[self.first_rows(ROTATED) + 1] = 0
        x = self.first_rows(EXPONENTIAL)
        direction[x], direction[x + 1], direction[x + 2] = -1.0, 1.0, 1.0
        for span, _, (i, j), _ in self._matrices(direction):
            direction[span] = i == j
        return direction

    @cached_property
    def rotation(self) -> sp.csr_array:
        """Turns a second-order cone's first two rows into a rotated one's heads: sum, difference.

        It is symmetric, and applying it twice doubles those rows.
        """
        n, first = self.exponents.size, self.first_rows(ROTATED)
        diagonal = np.ones(n)
        diagonal[first + 1] = -1
        across = sp.csr_array((np.ones(first.size), (first, first + 1)), (n, n))
        return sp.csr_array(sp.diags_array(diagonal) + across + across.T)

    @cached_property
    def unrotation(self) -> sp.csr_array:
        """The inverse of ``rotation``, for solvers that have no rotated cones."""
        paired = (self.kinds[self.owners] == ROTATED) & (self.exponents > 0)
        return sp.csr_array(sp.diags_array(np.where(paired, 0.5, 1.0)) @ self.rotation)
