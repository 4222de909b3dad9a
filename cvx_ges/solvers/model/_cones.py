"""The product of cones that the slack ``s = b - A x`` of a model's last rows lies in.

    second-order    s[0] >= norm(s[1:])
    rotated         sqrt(s[0] * s[1]) >= norm(s[2:])
    power           prod(s[:k] ** exponents) >= norm(s[k:])
    exponential     y exp(x / y) <= z,  for s = (x, y, z)
    semidefinite    s lists the upper triangle of a positive semidefinite matrix by columns,
                    with the entries off the diagonal times sqrt(2)

The first three are treated as one family, ``prod(heads ** exponents) >= norm(tail)``, with one, two
or any number of *heads*. Each head can be scaled by a factor of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices

SECOND_ORDER, ROTATED, POWER, EXPONENTIAL, SEMIDEFINITE = range(5)

# Stands in for zero in a logarithm or a divisor. Its square is still a normal float.
_TINY = 1e-150
# In a matrix with a unit diagonal, entries are clipped to this so that ``eigh`` cannot overflow.
_FAR_OUTSIDE = 1e30
# In such a matrix, a smaller eigenvalue counts as zero. A larger threshold would hold more
# directions fixed when a point is polished, and a smaller one would let it leave the cone.
_VANISHING = 1e-6


class _Symmetric(NamedTuple):
    """One semidefinite cone's part of a vector ``s``: ``s[span] == matrix[i, j] * factors``."""

    span: slice
    matrix: Array
    i: Indices
    j: Indices
    factors: Array


def _eigen(matrix: Array, diagonal: Array) -> tuple[Array, Array]:
    """The eigenvalues of ``matrix`` scaled to a unit diagonal, and its unscaled vectors as rows.

    The scaling keeps a small block's eigenvalues from being lost beside a large one's. Clipping
    does no harm, since ``v @ S @ v >= 0`` is a valid plane for any vector ``v``.
    """
    units = np.sqrt(diagonal)
    entry_units = np.outer(units, units)
    clipped = np.clip(matrix, -_FAR_OUTSIDE * entry_units, _FAR_OUTSIDE * entry_units)
    values, vectors = np.linalg.eigh(clipped / entry_units)
    vectors = vectors.T / units
    return values, vectors / np.abs(vectors).max(axis=1, keepdims=True)


def _widened(rows: Array, span: slice, width: int) -> sp.csr_array:
    """``rows`` in the columns ``span`` of a sparse matrix with ``width`` columns."""
    return sp.csr_array(rows) @ sp.eye_array(rows.shape[1], width, k=span.start)


@dataclass(eq=False)
class Cones:
    """A list of cones. Their rows follow one another, and are numbered from 0 here."""

    kinds: Indices
    sizes: Indices  # the number of rows of each cone
    exponents: Array  # for each row; zero unless it is a head

    @classmethod
    def none(cls) -> "Cones":
        return cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))

    def __len__(self) -> int:
        return self.kinds.size

    @cached_property
    def starts(self) -> Indices:
        """The first row of each cone."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owners(self) -> Indices:
        """The cone that each row belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def heads(self) -> Indices:
        """The rows under the product, in all the second-order, rotated and power cones."""
        return np.flatnonzero(self.exponents)

    @cached_property
    def tails(self) -> Indices:
        """The rows under the norm, in the same cones."""
        return np.flatnonzero((self.kinds[self.owners] <= POWER) & (self.exponents == 0))

    @property
    def are_second_order(self) -> bool:
        """Whether every cone is a second-order or a rotated one. True if there are none."""
        return bool(np.all(self.kinds <= ROTATED))

    def first_rows(self, kind: int) -> Indices:
        """The first row of each cone of this kind."""
        return self.starts[self.kinds == kind]

    def geometric_means(self, rows: Array) -> Array:
        """``prod(heads ** exponents)`` for each cone."""
        logs = self.exponents[self.heads] * np.log(np.maximum(rows[self.heads], _TINY))
        return np.exp(np.bincount(self.owners[self.heads], logs, len(self)))

    def tail_norms(self, rows: Array) -> Array:
        """``norm(tail)`` for each cone."""
        return np.sqrt(np.bincount(self.owners[self.tails], rows[self.tails] ** 2, len(self)))

    def _matrices(self, rows: Array) -> Iterator[_Symmetric]:
        """Unpack each semidefinite cone's rows into its symmetric matrix."""
        for k in np.flatnonzero(self.kinds == SEMIDEFINITE):
            span = slice(self.starts[k], self.starts[k] + self.sizes[k])
            order = int((2 * self.sizes[k]) ** 0.5)  # since size = order * (order + 1) / 2
            i, j = np.tril_indices(order)
            factors = np.where(i == j, 1.0, 2**0.5)
            matrix = np.zeros((order, order))
            matrix[i, j] = matrix[j, i] = rows[span] / factors
            yield _Symmetric(span, matrix, i, j, factors)

    def supports(self, s: Array, noise: Array) -> sp.csr_array:
        """The normals ``N`` of supporting hyperplanes near ``s``, which is inside if ``N s >= 0``.

        Where a cone is infinitely steep, at a head of zero, the plane is taken ``noise`` away.
        """
        heads, tails, owners = self.heads, self.tails, self.owners
        positive = np.maximum(s, np.maximum(noise, _TINY))
        normals = np.zeros(s.size)

        # The gradient of prod(heads ** exponents) - norm(tail).
        means = self.geometric_means(positive)
        norms = np.maximum(self.tail_norms(s), _TINY)
        normals[heads] = self.exponents[heads] * means[owners[heads]] / positive[heads]
        normals[tails] = -s[tails] / norms[owners[tails]]

        # The gradient of y log(z / y) - x, for the rows (x, y, z) of an exponential cone.
        first = self.first_rows(EXPONENTIAL)
        ratio = positive[first + 1] / positive[first + 2]
        normals[first] = -1.0
        normals[first + 1] = -np.log(ratio) - 1
        normals[first + 2] = ratio

        nonnegative = np.concatenate([heads, first + 1, first + 2])
        planes = [
            sp.csr_array((normals, np.arange(s.size), np.append(self.starts, s.size))),
            sp.eye_array(s.size, format="csr")[nonnegative],
        ]
        # v @ S @ v >= 0, for each eigenvector v of a semidefinite cone's matrix S.
        for span, matrix, i, j, factors in self._matrices(s):
            _, vectors = _eigen(matrix, positive[span][i == j])
            planes.append(_widened(vectors[:, i] * vectors[:, j] * factors, span, s.size))
        return sp.vstack(planes, format="csr")

    def faces(self, s: Array) -> sp.csr_array:
        """Rows that are zero at ``s``, and must stay so for it not to leave a semidefinite cone.

        They are ``u @ S @ v``, for each pair of distinct null vectors of the cone's matrix ``S``.
        """
        rows = [sp.csr_array((0, s.size))]
        for span, matrix, i, j, factors in self._matrices(s):
            diagonal = np.maximum(s[span][i == j], _TINY)
            values, vectors = _eigen(matrix, diagonal)
            null = vectors[(values < _VANISHING) & matrix.any()]
            first, second = np.triu_indices(len(null), 1)
            u = null[first]
            v = null[second]
            products = (u[:, i] * v[:, j] + u[:, j] * v[:, i]) * factors
            rows.append(_widened(products, span, s.size))
        return sp.vstack(rows, format="csr")

    @cached_property
    def from_dual(self) -> sp.csr_array:
        """``z`` is in the dual cones exactly when ``from_dual @ z`` is in the cones.

        It divides each head by its exponent, and maps an exponential cone's ``(u, v, w)`` to
        ``(u - v, -u, w)``. A semidefinite cone is its own dual.
        """
        n = self.exponents.size
        first = self.first_rows(EXPONENTIAL)
        diagonal = 1 / np.where(self.exponents > 0, self.exponents, 1.0)
        diagonal[first + 1] = 0
        swap = sp.csr_array((np.ones(first.size), (first, first + 1)), (n, n))
        return sp.csr_array(sp.diags_array(diagonal) - swap - swap.T)

    def _dual_radii(self, z: Array) -> Array:
        """For each cone, the largest norm of the tail that the heads of a dual ``z`` allow."""
        radii = self.geometric_means(self.from_dual @ z)
        zero_heads = self.heads[z[self.heads] == 0]
        radii[self.owners[zero_heads]] = 0  # exactly, where the logarithm took _TINY
        return radii

    def dual_sizes(self, z: Array) -> Array:
        """For each multiplier, the size that its cone allows it, however near zero it is itself."""
        sizes = np.abs(z)
        radii = self._dual_radii(sizes)
        sizes[self.tails] = np.maximum(sizes[self.tails], radii[self.owners[self.tails]])
        first = self.first_rows(EXPONENTIAL)
        sizes[first + 1] = np.maximum(sizes[first], sizes[first + 1])
        for span, matrix, i, j, _ in self._matrices(sizes):
            sizes[span] = np.sqrt(matrix[i, i] * matrix[j, j])
        return sizes

    def into_dual(self, z: Array) -> Array:
        """A point of the dual cones near ``z``, which is ``z`` itself if that is one."""
        z = z.copy()

        # Make the heads non-negative, and shrink each tail to the radius that they allow.
        z[self.heads] = np.maximum(z[self.heads], 0)
        norms = self.tail_norms(z)
        shrinkage = np.minimum(self._dual_radii(z), norms) / np.maximum(norms, _TINY)
        z[self.tails] *= shrinkage[self.owners[self.tails]]

        # The dual exponential cone is u <= 0, w >= 0 and v >= u (1 + log(w / -u)).
        first = self.first_rows(EXPONENTIAL)
        w = np.maximum(z[first + 2], 0)
        u = np.where(w > 0, np.minimum(z[first], 0), 0.0)
        logs = np.log(np.where(u < 0, w, 1.0)) - np.log(np.where(u < 0, -u, 1.0))
        z[first] = u
        z[first + 1] = np.maximum(z[first + 1], u * (1 + logs))
        z[first + 2] = w

        for span, matrix, i, j, factors in self._matrices(z):
            values, vectors = np.linalg.eigh(matrix)
            negative_part = (vectors * np.minimum(values, 0)) @ vectors.T
            z[span] -= negative_part[i, j] * factors
        return z

    @cached_property
    def inward(self) -> Array:
        """A direction well inside the cones, in their unrotated form."""
        direction = (self.exponents > 0).astype(float)
        direction[self.first_rows(ROTATED) + 1] = 0
        first = self.first_rows(EXPONENTIAL)
        direction[first] = -1.0
        direction[first + 1] = 1.0
        direction[first + 2] = 1.0
        for span, _, i, j, _ in self._matrices(direction):
            direction[span] = i == j  # the identity matrix
        return direction

    @cached_property
    def rotation(self) -> sp.csr_array:
        """Maps a second-order cone's first rows ``(t, u)`` to a rotated one's ``(t + u, t - u)``.

        It is symmetric, and applying it twice doubles those rows.
        """
        n = self.exponents.size
        first = self.first_rows(ROTATED)
        diagonal = np.ones(n)
        diagonal[first + 1] = -1
        across = sp.csr_array((np.ones(first.size), (first, first + 1)), (n, n))
        return sp.csr_array(sp.diags_array(diagonal) + across + across.T)

    @cached_property
    def unrotation(self) -> sp.csr_array:
        """The inverse of ``rotation``, for solvers that have no rotated cones."""
        is_rotated_head = (self.kinds[self.owners] == ROTATED) & (self.exponents > 0)
        halving = sp.diags_array(np.where(is_rotated_head, 0.5, 1.0))
        return sp.csr_array(halving @ self.rotation)
