"""A term whose scenario matrix stays on disk or on a cluster:

    function(matrix @ (inner @ x[columns] + shift)) <= x[theta]

Each evaluation is one pass over the matrix, which returns a value and a cut but not the argument.
Whatever needs single rows works on a sample of them, or on those near the tail.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...atoms._product import Rows, Streamed
from ...numeric._functions import OrderedFunction, SortedSum
from ._affine import Factor, scaled_columns
from ._cuts import Cut
from ._terms import AffineTerm, View


@dataclass(eq=False)
class StreamedTerm(AffineTerm):
    """Of the fields of ``Affine`` it uses only ``columns``, and ``offset`` for its length."""

    matrix: Streamed
    inner: sp.csr_array
    shift: Array

    @property
    def streamed(self) -> bool:
        return True

    @classmethod
    def of(
        cls,
        matrix: Streamed,
        inner: sp.csr_array,
        shift: Array,
        function: OrderedFunction,
        theta: int,
    ) -> "StreamedTerm":
        """The term for an ``inner`` that has a column for each of the model's variables."""
        columns = np.unique(inner.indices).astype(np.intp)
        offset = np.broadcast_to(0.0, matrix.shape[0])  # takes no memory
        return cls(columns, [], None, offset, function, theta, matrix, inner[:, columns], shift)

    @property
    def entries(self) -> int:
        return self.size * self.matrix.shape[1]

    @cached_property
    def typical(self) -> tuple[Array, float]:
        sizes = self.matrix.column_sizes
        return sizes @ abs(self.inner), float(sizes @ np.abs(self.shift))

    def vector(self, x: Array) -> Array:
        """What the streamed matrix is multiplied by, such as a portfolio's weights."""
        return self.inner @ x[self.columns] + self.shift

    def held(self, rows: Rows, function: OrderedFunction | None = None) -> AffineTerm:
        """An ordinary term on some rows that are in memory.

        By default it keeps this term's weights, and is then a lower bound on it.
        """
        if function is None:
            function = self.ranks.restricted(len(rows.matrix), rows.probabilities)
        factors = [Factor(rows.matrix, self.inner)]
        offset = rows.matrix @ self.shift
        return AffineTerm(self.columns, factors, None, offset, function, self.theta)

    def rows(self, positions: Indices) -> Array:
        """Stand-ins for ``F[positions]``: rows from the same relative places in the sample."""
        sample = self.matrix.sample.matrix
        return sample[positions * len(sample) // self.size] @ self.inner

    def sampled(self, size: int) -> AffineTerm:
        rows, masses = self.matrix.sample
        probabilities = None
        if masses is not None and masses.any():
            probabilities = masses / masses.sum()
        on_sample = self.held(Rows(rows, None), self.function)
        size = max(min(size, len(rows)), 1)
        return on_sample._sampled(size, probabilities)

    def near_tail(self, x: Array, room: int, record: list[Any]) -> AffineTerm:
        rows = self.matrix.near_tail(self.vector(x), self.function, room, record)
        return self.held(rows)

    def view(self, x: Array, owner: int, room: int) -> tuple[float, Cut, View]:
        survey = self.matrix.survey(self.vector(x), self.function)
        entries = np.append(survey.gradient @ self.inner, -1.0)
        cut = Cut(owner, self._cut_columns, entries, -float(survey.gradient @ self.shift))
        function = SortedSum(survey.ranking.weights[::-1], absolute=False)
        on_sample = self.held(Rows(survey.sample, None), function)
        return survey.value, cut, View(on_sample, survey.ranking, survey.share)

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        value, cut, _ = self.view(x, owner, 0)
        return value, cut

    def cut_terms(self, x: Array) -> Array:
        """Estimated from the columns' typical sizes, which saves a pass over the matrix."""
        slopes, _ = self.sizes
        return slopes

    def scaled(self, scale: Array) -> "StreamedTerm":
        unit = scale[self.theta]
        inner = scaled_columns(self.inner, scale[self.columns] / unit)
        return replace(self, inner=inner, shift=self.shift / unit)

    def homogeneous(self) -> "StreamedTerm":
        return replace(self, shift=0 * self.shift)
