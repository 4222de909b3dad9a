"""Comparing ways to project onto a polyhedron: ours, and any function of yours.

Each run has a hard time limit in a process apart from yours, and every point is checked.
"""

from ._compare import compare
from ._families import instances
from ._runs import Runs

__all__ = ["Runs", "compare", "instances"]
