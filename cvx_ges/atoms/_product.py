"""A matrix-vector product whose matrix CVXPY never copies or inspects."""

from abc import ABC, abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices
from .._errors import ModelTooLargeError
from ._bridge import PortableAtom, register_lowering

_BLOCK_ENTRIES = 1 << 16


class Streamed(ABC):
    """A matrix that is reached only through two products, and never gathered."""

    shape: tuple[int, int]
    column_sizes: Array  # the mean absolute entry of each column

    @abstractmethod
    def __matmul__(self, x: Array) -> Array: ...

    @abstractmethod
    def absolute_times(self, x: Array) -> Array:
        """``abs(matrix) @ x``."""

    @abstractmethod
    def combine_rows(self, positions: Indices, entries: Array) -> Array:
        """``entries @ matrix[positions]``."""


def absolute_product(matrix: Array | Streamed, x: Array) -> Array:
    """``abs(matrix) @ x``, without a copy of the matrix."""
    if isinstance(matrix, Streamed):
        return matrix.absolute_times(x)
    step = max(_BLOCK_ENTRIES // matrix.shape[1], 1)
    return np.concatenate([np.abs(matrix[i : i + step]) @ x for i in range(0, len(matrix), step)])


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

    def numeric(self, values: list[Any]) -> Array:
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
