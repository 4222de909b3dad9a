"""The one door for tables: any kind becomes an array with labels, matched to others by label.

The libraries are imported only for a table of their own kind, so arrays cost no import.
"""

from ._bounds import bound_sides
from ._dates import as_dates, readings
from ._frames import is_stored_index
from ._matching import (
    Anchor,
    anchor,
    as_vector,
    in_one_order,
    matched,
    opened,
    plain_vector,
    probabilities_over,
)
from ._order import order_of
from ._partitions import Partitions
from ._reading import as_given, axes_of, labelled
from ._table import Labelled, is_mapping, library_of, some
from ._time import in_time_order, panel_names, times_of

__all__ = [
    "Anchor",
    "Labelled",
    "Partitions",
    "anchor",
    "as_dates",
    "as_given",
    "as_vector",
    "axes_of",
    "bound_sides",
    "in_one_order",
    "in_time_order",
    "is_mapping",
    "is_stored_index",
    "labelled",
    "library_of",
    "matched",
    "opened",
    "order_of",
    "panel_names",
    "plain_vector",
    "probabilities_over",
    "readings",
    "some",
    "times_of",
]
