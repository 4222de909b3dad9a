"""How a solved plan fares on draws of the data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, finite_array
from .._errors import InputError
from .._labels import opened, order_of
from ._counterpart import Row
from ._exposure import solved_value
from ._forms import Forms
from ._uncertain import Uncertain

_BLOCK = 1 << 22  # entries of rows times draws that are held at once


@dataclass(frozen=True, eq=False)
class Simulation:
    """What ``Problem.simulate`` finds.

    Attributes
    ----------
    violated : float
        The share of the draws in which some constraint fails.
    objective : ndarray
        Its value in each draw.
    table : DataFrame
        A row for each constraint with uncertain data, by its place in the list: the share of the
        draws in which it is ``violated``, that share for its ``worst_entry``, and the
        ``mean_excess`` and the ``max_excess`` of its largest entry in those draws.
    promised : float
        The worst-case objective of the problem, for comparison.
    """

    violated: float
    objective: Array
    table: pd.DataFrame
    promised: float

    def __repr__(self) -> str:
        return (
            f"{self.violated:.2%} of {self.objective.size:,} draws break a constraint. The "
            f"objective is {self.objective.mean():.6g} in the mean, and {self.promised:.6g} was "
            f"promised.\n{self.table}"
        )


def deviations_of(draws: Mapping[Uncertain, Any], sources: list[Uncertain]) -> dict[int, Array]:
    """By the id of the data: a column for each draw."""
    if not isinstance(draws, Mapping) or not draws:
        raise InputError("draws must be a dict, such as {demand: samples}")
    given = {id(data): values for data, values in draws.items()}
    if given.keys() - set(map(id, sources)):
        raise InputError("draws has a key that is none of this problem's Uncertain data")
    found = {}
    for data in sources:
        name = f"the draws of {data.name()}"
        if id(data) not in given:
            raise InputError(f"{name} are missing; to hold it fixed, repeat its nominal value")
        table = opened(given[id(data)], name)
        values = finite_array(table.values, name)
        if values.shape[1:] != data.shape or not values.ndim or not len(values):
            raise InputError(f"{name} must have shape (draws,) + {data.shape}, got {values.shape}")
        if table.columns is not None:
            values = values[:, order_of(table.columns, data.labels[0], name, "nominal")]
        found[id(data)] = (values - data.nominal).reshape(len(values), -1, order="F").T
    if len({own.shape[1] for own in found.values()}) > 1:
        raise InputError("all the data must have the same number of draws")
    return found


def _values(row: Row, forms: Forms, deviations: dict[int, Array]) -> Iterator[tuple[Array, float]]:
    """For one block of draws after another: the row's entries, and the size of their terms."""
    nominal = np.concatenate([solved_value(piece.nominal) for piece in row.pieces])
    exposures = [(deviations[id(data)], y.value()) for data, y in forms.exposures(row.pieces)]
    sides = [forms.pieces(arg, 0)[0].nominal for arg in row.written.args if forms.is_affine(arg)]
    size = max(np.abs(own).max() for own in (nominal, *map(solved_value, sides)))
    size += sum(np.max(abs(y) @ np.abs(z).mean(axis=1)) for z, y in exposures)
    count = next(iter(deviations.values())).shape[1]
    step = max(_BLOCK // nominal.size, 1)
    for start in range(0, count, step):
        values = np.repeat(nominal[:, None], min(step, count - start), axis=1)
        for z, y in exposures:
            values += y @ z[:, start : start + step]
        values = values.reshape(len(row.pieces), -1, values.shape[1]).max(axis=0)
        yield (np.abs(values) if row.is_equality else values), size


def objective_values(row: Row, forms: Forms, deviations: dict[int, Array]) -> Array:
    """Larger is worse."""
    return np.concatenate([values[0] for values, _ in _values(row, forms, deviations)])


def failures(
    rows: Mapping[int, Row], forms: Forms, deviations: dict[int, Array], tol: float
) -> tuple[float, pd.DataFrame]:
    """The share of the draws in which any row fails, and the table by row."""
    count = next(iter(deviations.values())).shape[1]
    has_failed = np.zeros(count, dtype=bool)
    facts = []
    for row in rows.values():
        by_entry: Any = 0
        blocks = []
        for values, size in _values(row, forms, deviations):
            excess = np.where(values > tol * size, values, 0.0)
            by_entry += np.count_nonzero(excess, axis=1)
            blocks.append(excess.max(axis=0))
        largest = np.concatenate(blocks)
        fails = largest > 0
        has_failed |= fails
        mean = largest[fails].mean() if fails.any() else 0.0
        facts.append((fails.mean(), by_entry.max() / count, mean, largest.max()))
    columns = ["violated", "worst_entry", "mean_excess", "max_excess"]
    table = pd.DataFrame(facts, pd.Index(list(rows), name="constraint"), columns)
    return float(has_failed.mean()), table
