"""What a projection returns, and its account of why the point moved as it did."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Indices, Mask
from ._names import Names

_SLIGHT = 1e-7  # of the largest: a smaller change or price is a solver's way of writing zero


class ModelSize(NamedTuple):
    """The dimensions of a mixed-integer model. ``variables`` includes the binaries."""

    variables: int
    binaries: int
    rows: int
    nonzeros: int


class Prices(NamedTuple):
    rows: Array  # of the system's, the inequalities first
    bounds: Array
    normal: Array
    is_bounded: Mask  # for each variable
    pull: Array  # each row's multiplier times the row's length, which compares across units


class Account(NamedTuple):
    point: Array
    scale: Array
    names: Names
    prices: Prices | str  # or why there are none


@dataclass(frozen=True, eq=False)
class Projection:
    """The nearest point of a polyhedron, and how near to optimal it is proved to be.

    Attributes
    ----------
    x : ndarray of shape (n,), Series or None
        The best feasible point; None if the time ran out before one was found. A ``Polyhedron``
        gives a Series if it, or the point, has names.
    distance : float or None
        The norm of ``point - x``, recomputed from ``x``.
    bound : float
        No point of the polyhedron is nearer than this.
    gap : float
        ``(distance - bound) / distance``: 0 for a point inside, infinite if there is no ``x``.
    status : str
        "optimal" if the gap is within the tolerance, "user_limit" if the time ran out first,
        and "optimal_inaccurate" if the solver finished without closing it.
    method, solver : str
        What produced the result.
    time : float
        Wall-clock seconds.
    permutation : ndarray of shape (n,), or None
        MILP only: ``abs(point - x)[permutation]`` ascends.
    nodes : int or None
        MILP only: the branch-and-bound nodes explored.
    size : named tuple, or None
        MILP only: the model's ``variables``, ``binaries``, ``rows`` and ``nonzeros``.
    root_bound : float or None
        MILP only: the bound before the solver first branched.
    history : tuple of (seconds, distance, bound)
        MILP only: an entry for each better point or bound, timed from the start of the solve.
    """

    x: Any
    distance: float | None
    bound: float
    gap: float
    status: str
    method: str
    solver: str
    time: float
    permutation: Indices | None = None
    nodes: int | None = None
    size: ModelSize | None = None
    root_bound: float | None = None
    history: tuple[tuple[float, float, float], ...] = field(default=(), repr=False)
    _account: Account | None = field(default=None, repr=False)

    @property
    def _prices(self) -> Prices | None:
        prices = self._account and self._account.prices
        return prices if isinstance(prices, Prices) else None

    @property
    def normal(self) -> Any:
        """Of the plane that separates the point from the set; None where ``multipliers`` is.

        ``normal @ point`` exceeds ``normal @ x`` by at least ``bound`` for every ``x`` of the set.
        """
        if self._account is None or self._prices is None:
            return None
        normal = self._prices.normal
        return (
            normal
            if isinstance(self.x, np.ndarray)
            else self._account.names.label(normal, "normal")
        )

    @property
    def multipliers(self) -> Any:
        """A Series: how fast the distance falls as each row's limit, or a variable's bound, rises.

        Rows go by name, or as "A[0]" and "A_eq[0]"; then come bounds, as "bound of x[0]". None
        with integers or non-convex weights, for which they do not exist; ``summary`` says so.
        """
        if self._account is None or self._prices is None:
            return None
        import pandas as pd

        names, prices = self._account.names, self._prices
        bounded = np.flatnonzero(prices.is_bounded).tolist()
        labels = [*names.rows(), *(f"bound of {names.variable(j)}" for j in bounded)]
        values = np.append(names.as_written(prices.rows), prices.bounds[bounded]) + 0.0
        return pd.Series(values, pd.Index(labels, tupleize_cols=False), name="multiplier")

    def summary(self, most: int = 10) -> str:
        """The coordinates that moved most and the rows that bind hardest: ``most`` of each."""
        if self.x is None or self.distance is None:
            return f"no point was found ({self.status}); the distance is at least {self.bound:.6g}"
        lines = [f"distance {self.distance:.6g} ({self.status}, gap {self.gap:.1g})"]
        if self._account is not None:
            lines += [
                *_moves(np.asarray(self.x), self._account, most),
                *_binding(self._account, most),
            ]
        return "\n".join(lines)


def _largest(sizes: Array) -> Indices:
    """Those that are not next to nothing, the largest first. Near ties keep their order."""
    shares = np.abs(sizes) / (np.abs(sizes).max(initial=0) or 1.0)
    at = np.flatnonzero(shares > _SLIGHT)
    return at[np.argsort(-np.round(shares[at] / _SLIGHT / 100), kind="stable")]


def _listed(title: str, entries: list[tuple[str, str]], count: int) -> Iterator[str]:
    yield title
    width = max((len(name) for name, _ in entries), default=0)
    yield from (f"  {name:<{width}}  {text}" for name, text in entries)
    yield from [f"  and {count - len(entries):,} more"] * (count > len(entries))


def _moves(x: Array, account: Account, most: int) -> Iterator[str]:
    point, scale, names, _ = account
    moved = _largest((x - point) / scale)
    entries = [
        (names.variable(j), f"{point[j]:.6g} -> {x[j]:.6g} ({x[j] - point[j]:+.4g})")
        for j in moved[:most]
    ]
    return _listed(f"{moved.size:,} of {x.size:,} coordinates moved", entries, moved.size)


def _binding(account: Account, most: int) -> Iterator[str]:
    names, prices = account.names, account.prices
    if isinstance(prices, str):
        return iter([f"there are no multipliers and no separating plane: {prices}"])
    rows, values = names.rows(), np.append(names.as_written(prices.rows), prices.bounds)
    binding = _largest(np.append(names.as_written(prices.pull), prices.bounds * account.scale))
    entries = [
        (
            str(rows[i]) if i < len(rows) else f"bound of {names.variable(i - len(rows))}",
            f"{values[i]:+.4g}",
        )
        for i in binding[:most]
    ]
    return _listed(f"{binding.size:,} limits bind, with multipliers", entries, binding.size)
