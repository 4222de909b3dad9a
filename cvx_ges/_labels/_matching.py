"""One input in the order of another's labels."""

from typing import Any, NamedTuple

from .._checks import Array, probability_table
from ._order import order_of
from ._reading import as_given
from ._table import Labelled, library_of, may_have_labels


class Anchor(NamedTuple):
    """The input whose labels set the order along an axis."""

    name: str
    labels: Any


def anchor(**labels: Any) -> Anchor:
    """The first of these inputs that has labels."""
    return next((Anchor(*pair) for pair in labels.items() if pair[1] is not None), Anchor("", None))


def opened(data: Any, name: str) -> Labelled:
    """Read once if it may have labels. Anything else, such as an expression, is left as it is."""
    return as_given(data, name) if may_have_labels(data) else Labelled(data)


def as_vector(data: Any, name: str, wanted: Any = None) -> Labelled:
    """As ``opened``, with a frame of one column or of one row as a Series.

    A single cell goes by its row's label, unless it has none or its column's is ``wanted``.
    """
    values, rows, columns = table = opened(data, name)
    if columns is None or values.ndim != 2 or 1 not in values.shape:
        return table
    is_row = len(columns) > 1
    if values.size == 1 and wanted is not None:
        is_row = columns[0] in wanted
    return Labelled(values[0], columns) if is_row else Labelled(values[:, 0], rows)


def plain_vector(data: Any, name: str) -> Any:
    """For what has no partner to be matched with, as ordered weights go by rank."""
    return as_vector(data, name).values


def matched(data: Any, name: str, other: str, rows: Any, columns: Any = None) -> Any:
    """``data`` in the order of ``other``'s labels. Without labels of its own, it is left alone."""
    values, own_rows, own_columns = opened(data, name)
    if own_rows is not None:
        values = values[order_of(own_rows, rows, name, other)]
    if own_columns is not None:
        values = values[:, order_of(own_columns, columns, name, other)]
    return values


def in_one_order(**tables: Labelled) -> list[Any]:
    """The values of each, with the rows of the first that has labels for them."""
    first = anchor(**{name: table.rows for name, table in tables.items()})
    return [matched(table, name, *first) for name, table in tables.items()]


def _every_axis(data: Any, table: Labelled, ndim: int) -> list[Any]:
    if ndim > 2 and library_of(data) == "xarray":
        return [data.indexes.get(dimension) for dimension in data.dims]
    return [table.rows, table.columns, *[None] * ndim][:ndim]


def probabilities_over(
    probabilities: Any, losses: Any, table: Labelled, shape: tuple[int, ...], axes: tuple[int, ...]
) -> Array:
    """Checked, for these axes of ``losses``, which was read as ``table`` and has this ``shape``."""
    labels, fibre = _every_axis(losses, table, len(shape)), tuple(int(shape[i]) for i in axes)
    given = as_vector(probabilities, "probabilities")
    values = given.values
    if may_have_labels(probabilities):
        wanted = [labels[i] for i in axes if shape[i] > 1 or values.ndim == len(axes)]
        own = _every_axis(probabilities, given, values.ndim)
        if len(wanted) == 2 and values.ndim == 1 and all(x is not None for x in (*own, *wanted)):
            import pandas as pd

            wanted = [pd.MultiIndex.from_product(wanted)]  # they are listed row by row
        for axis, pair in enumerate(zip(own, wanted, strict=False)):
            values = values[(*[slice(None)] * axis, order_of(*pair, "probabilities", "losses"))]
    return probability_table(values, fibre)
