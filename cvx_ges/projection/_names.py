"""What a polyhedron's user calls its variables and rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, Indices


@dataclass(frozen=True, eq=False)
class Names:
    """The system's rows are counted with the inequalities first.

    A file's row can be negated there, or stand twice for the two sides of a range. So each has an
    ``owner`` among the rows as they were written, and a ``sign``.
    """

    variables: Any  # a pandas Index, or None
    written: tuple[tuple[str, Any, int], ...]  # each group of rows: a word for it, labels, count
    owners: Indices | None = None
    signs: Array | None = None

    def variable(self, j: int) -> str:
        return f"x[{j}]" if self.variables is None else str(self.variables[j])

    def rows(self) -> list[Any]:
        """As written. Without labels they are named by their matrix and number."""
        found: list[Any] = []
        for word, labels, count in self.written:
            found += [f"{word}[{i}]" for i in range(count)] if labels is None else list(labels)
        return found

    def as_written(self, by_row: Array) -> Array:
        """Multipliers of the system's rows, as those of the rows as written."""
        if self.owners is None or self.signs is None:
            return by_row
        count = sum(group[2] for group in self.written)
        return np.bincount(self.owners, self.signs * by_row, count).astype(float)

    def label(self, values: Array, name: str) -> Any:
        if self.variables is None:
            return values
        import pandas as pd

        return pd.Series(values, self.variables, name=name)
