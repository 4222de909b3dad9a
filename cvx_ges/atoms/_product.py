"""A matrix-vector product whose matrix CVXPY never copies or inspects."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices
from .._errors import ModelTooLargeError
from ..numeric._functions import OrderedFunction, Ranking
from ._bridge import PortableAtom, register_lowering

_BLOCK_ENTRIES = 1 << 16
_GATHER_ENTRIES = 1 << 22


class Rows(NamedTuple):
    """Some rows of a streamed matrix, in no order, and their probabilities if they have any."""

    matrix: Array
    probabilities: Array | None


class Survey(NamedTuple):
    """An ordered function of a streamed product, from one trip through the rows."""

    value: float
    gradient: Array  # a valid subgradient's product with the rows; its cut is nearly tight
    sample: Array  # of the rows in and near the tail
    ranking: Ranking  # of the sample, with the weights that it has in the gradient
    share: float  # of those rows that are in the sample


class Streamed(ABC):
    """A matrix that is never gathered. Its rows may come in another order each time."""

    shape: tuple[int, int]
    column_sizes: Array  # the mean absolute entry of each column
    sample: Rows

    @abstractmethod
    def survey(self, v: Array, function: OrderedFunction) -> Survey: ...

    @abstractmethod
    def near_tail(
        self, v: Array, function: OrderedFunction, room: float, floors: list[Any]
    ) -> Rows:
        """The rows within ``room`` times the tail at ``v``, or at a point of an earlier call.

        ``floors`` is the record of those calls, and gains this one.
        """


class Lazy(NamedTuple):
    """The value of a streamed product, which only an ordered atom can read."""

    matrix: Streamed
    vector: Array


def absolute_product(matrix: Array, x: Array) -> Array:
    """``abs(matrix) @ x``, without a copy of the matrix."""
    step = max(_BLOCK_ENTRIES // matrix.shape[1], 1)
    return np.concatenate([np.abs(matrix[i : i + step]) @ x for i in range(0, len(matrix), step)])


def combined_rows(matrix: Array, positions: Indices, entries: Array) -> Array:
    """``entries @ matrix[positions]``, with a copy of the rows only if they are few."""
    rows, columns = matrix.shape
    if sp.issparse(matrix):
        return entries @ matrix[positions]
    by_rows = matrix.flags.c_contiguous
    if (
        4 if by_rows else 16
    ) * positions.size < rows and positions.size * columns < _GATHER_ENTRIES:
        return entries @ (matrix.take(positions, axis=0) if by_rows else matrix[positions])
    y = np.zeros(rows)
    y[positions] = entries
    return y @ matrix


def is_streamed(node: Any) -> bool:
    return isinstance(node, Product) and isinstance(node.matrix, Streamed)


class Product(PortableAtom):
    """``matrix @ x`` for a vector ``x``."""

    def __init__(self, x: Any, matrix: Array | Streamed) -> None:
        self.matrix = matrix
        super().__init__(x)

    def get_data(self) -> list[Any]:
        return [self.matrix]

    def name(self) -> str:
        return f"scenarios{self.matrix.shape} @ {self.args[0].name()}"

    def shape_from_args(self) -> tuple[int, ...]:
        return self.matrix.shape[:1]

    def numeric(self, values: list[Any]) -> Array | Lazy:
        if isinstance(self.matrix, Streamed):
            return Lazy(self.matrix, values[0])
        return self.matrix @ values[0]

    def gathered(self) -> Array:
        if isinstance(self.matrix, Streamed):
            raise ModelTooLargeError("this step needs the whole matrix, which is never gathered")
        return self.matrix

    def _grad(self, values: list[Any]) -> list[Any]:
        return [sp.csc_array(self.gathered().T)]

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return True

    is_atom_concave = is_atom_convex

    def is_incr(self, idx: int) -> bool:
        return False

    is_decr = is_incr

    def is_pwl(self) -> bool:
        return True


def _lower(atom: Product, args: list[Any], solver_context: Any = None) -> tuple[Any, list[Any]]:
    return cp.Constant(np.asarray(atom.gathered())) @ args[0], []


register_lowering(Product, _lower)
