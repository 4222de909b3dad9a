"""CVXPY does not migrate its own pickles, and a stored problem is mostly made of its objects."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp


def upgrade_nodes(nodes: Iterable[Any]) -> None:
    """Let CVXPY 1.10 compile the parts of a problem that was pickled with 1.9."""
    for node in nodes:
        # A cache that 1.9 leaves on what it has compiled. 1.10 fails on its contents.
        vars(node).pop("_aggregate_metrics__cache__", None)
        if isinstance(node, cp.Constant):
            # 1.9.0 lacks this, and 1.10 reads it from any constant of more than 64 entries.
            vars(node).setdefault("_value_source_id", None)
