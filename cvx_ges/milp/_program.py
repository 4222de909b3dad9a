"""A mixed-integer linear program in matrix form, and a builder that adds to it by blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import Array, Indices
from ..backends._linear import LinearProgram
from ..projection._result import ModelSize


class Products(NamedTuple):
    """The bilinear rows ``v[totals] == v[matrix] @ v[vector]``."""

    totals: Indices
    matrix: Indices
    vector: Indices


@dataclass(frozen=True, eq=False, repr=False)
class Program(LinearProgram):
    """A linear program whose variables come in named blocks, and any bilinear rows beside it."""

    blocks: dict[str, Indices]
    products: Products | None = field(default=None, kw_only=True)

    @property
    def size(self) -> ModelSize:
        """The numbers of ``variables``, ``binaries``, ``rows`` and ``nonzeros``."""
        (rows, variables), nonzeros = self.matrix.shape, self.matrix.nnz
        if self.products is not None:
            rows += self.products.totals.size
            nonzeros += self.products.totals.size + self.products.matrix.size
        return ModelSize(variables, int(self.integer.sum()), rows, nonzeros)

    def _filled(self, by_block: Mapping[str, Any]) -> Array:
        """The values of all the variables, within their bounds."""
        values = np.zeros(self.cost.size)
        for name, columns in self.blocks.items():
            values[columns] = by_block[name]
        return np.clip(values, self.lower, self.upper)

    def _freeze(self) -> None:
        """Make the arrays read-only, so that an edit fails rather than being ignored."""
        for part in (*vars(self).values(), self.matrix.data, *self.blocks.values()):
            if isinstance(part, np.ndarray):
                part.flags.writeable = False


def row_scales(matrix: sparse.csr_array) -> Array:
    """The powers of two that bring each row's largest entry into [1, 2)."""
    entries = matrix.tocoo()
    largest = np.zeros(entries.shape[0])
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    return np.ldexp(1.0, 1 - np.frexp(largest)[1])


def balanced(program: Program, reach: Array) -> tuple[Program, Array]:
    """The program with each ``x`` that stays far below 1 in its own unit, and all the units.

    ``reach`` limits ``abs(x)``. A short entry with a large coefficient would otherwise count as
    fixed, and hide the rest of its row below the solver's tolerance.
    """
    units = np.ones(program.cost.size)
    units[program.blocks["x"]] = np.ldexp(0.5, np.frexp(np.clip(reach, 1e-12, 1.0))[1])
    matrix = sparse.csr_array(program.matrix.multiply(units))
    scales = np.maximum(row_scales(matrix), 1.0)
    rescaled = replace(
        program,
        matrix=sparse.csr_array(matrix.multiply(scales[:, None])),
        row_lower=program.row_lower * scales,
        row_upper=program.row_upper * scales,
        lower=program.lower / units,
        upper=program.upper / units,
    )
    return rescaled, units


class Builder:
    """Collects blocks of variables, each an array of column numbers, and blocks of rows."""

    def __init__(self) -> None:
        self.blocks: dict[str, Indices] = {}
        self.products: Products | None = None
        self._columns: list[Array] = []
        self._entries: list[tuple[Any, Any, Any]] = []
        self._sides: list[Array] = []
        self._width = self._height = 0

    def variables(
        self,
        name: str,
        shape: int | tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        integer: bool = False,
    ) -> Indices:
        table = np.array([np.full(shape, v, float).ravel() for v in (cost, lower, upper, integer)])
        self._columns.append(table)
        self.blocks[name] = np.arange(self._width, self._width + table.shape[1]).reshape(shape)
        self._width += table.shape[1]
        return self.blocks[name]

    def rows(
        self,
        shape: int | tuple[int, ...],
        *terms: tuple[ArrayLike, ArrayLike],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Add an array of rows, each a sum of ``(coefficients, columns)`` terms.

        A term is broadcast to ``shape``; if it has one more axis, it is summed over the last.
        """
        numbers = self._new_rows(shape, lower, upper)
        for coefficients, columns in terms:
            summed = np.ndim(columns) > numbers.ndim
            where = numbers[..., None] if summed else numbers
            values, rows, places = np.broadcast_arrays(coefficients, where, columns)
            self._entries.append((values.ravel(), rows.ravel(), places.ravel()))

    def matrix_rows(self, matrix: Any, columns: Indices, lower: Any, upper: Any) -> None:
        """Add ``lower <= matrix @ v[columns] <= upper``."""
        entries = sparse.coo_array(matrix)
        numbers = self._new_rows(entries.shape[0], lower, upper)
        self._entries.append((entries.data, numbers[entries.row], columns[entries.col]))

    def _new_rows(self, shape: int | tuple[int, ...], lower: Any, upper: Any) -> Indices:
        sides = np.array([np.full(shape, v, float).ravel() for v in (lower, upper)])
        self._sides.append(sides)
        self._height += sides.shape[1]
        return np.arange(self._height - sides.shape[1], self._height).reshape(shape)

    def program(self) -> Program:
        cost, lower, upper, integer = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._sides)
        values, rows, columns = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array(
            (values, (rows, columns)), shape=(self._height, self._width), dtype=float
        )
        matrix.eliminate_zeros()
        linear = cost, matrix, row_lower, row_upper, lower, upper, integer > 0
        return Program(*linear, self.blocks, products=self.products)
