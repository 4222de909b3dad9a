"""Walking an expression without recursion, which a long recurrence would exhaust."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

# CVXPY spends up to five frames on a level, of the thousand that Python allows by default.
SAFE_HEIGHT = 32


def bottom_up(root: Any, children: Callable[[Any], Sequence[Any]]) -> Iterator[Any]:
    """Each node once, after its children, and from left to right."""
    seen = {id(root)}
    path = [(root, iter(children(root)))]
    while path:
        node, rest = path[-1]
        for child in rest:
            if id(child) not in seen:
                seen.add(id(child))
                path.append((child, iter(children(child))))
                break
        else:
            path.pop()
            yield node


def settle_signs(roots: Sequence[Any]) -> None:
    """Have CVXPY find the signs of deep expressions from the bottom up.

    It finds a sign by recursion, and keeps it. Plain CVXPY asks for few signs, so it can solve a
    problem that is too deep for that.
    """
    heights: dict[int, int] = {}

    def unseen_args(node: Any) -> list[Any]:
        return [arg for arg in getattr(node, "args", ()) if id(arg) not in heights]

    for root in roots:
        for node in bottom_up(root, unseen_args):
            below = (heights[id(arg)] for arg in getattr(node, "args", ()))
            heights[id(node)] = 1 + max(below, default=0)
            if heights[id(node)] % SAFE_HEIGHT == 0 and hasattr(node, "is_nonneg"):
                node.is_nonneg()
                node.is_nonpos()
