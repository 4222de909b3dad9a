"""CVXPY does not migrate its own pickles, and a stored problem is mostly made of its objects."""

from collections.abc import Iterable
from typing import Any


def upgrade_nodes(nodes: Iterable[Any]) -> None:
    """Let CVXPY 1.10 compile the parts of a problem that was pickled with 1.9."""
    for node in nodes:
        # A cache that 1.9 leaves on what it has compiled. 1.10 fails on its contents.
        vars(node).pop("_aggregate_metrics__cache__", None)
