"""Families of instances: three that are generated, and a folder of model files."""

import os
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array, count
from .._errors import InputError
from ..projection._polyhedron import paper_instance, require_instance_fits
from ..projection._region import Polyhedron

Pair = tuple[Array, Polyhedron]

_DENSE_ROWS = 5  # as in the paper
_ROW_ENTRIES = 5  # of a sparse row
_SUFFIXES = (".mps", ".lp", ".mps.gz", ".lp.gz")


def _paper(n: int, m: int | None, seed: int) -> Pair:
    point, A, b = paper_instance(n, m or _DENSE_ROWS, seed)
    return point, Polyhedron(A, b)


def _sparse(n: int, m: int | None, seed: int) -> Pair:
    m, width, rng = m or (n + 1) // 2, min(_ROW_ENTRIES, n), np.random.default_rng(seed)
    require_instance_fits(max(n, m), width)
    places = np.repeat(np.arange(m), width), rng.integers(n, size=m * width)
    A, x = sparse.csr_array((rng.uniform(0.1, 1, m * width), places), (m, n)), rng.random(n)
    # The step is longer than the slack, so the point breaks every row.
    return x + rng.uniform(0.1, 0.5, n), Polyhedron(A, A @ (x + 0.05))


def _degenerate(n: int, m: int | None, seed: int) -> Pair:
    m, rng = m or _DENSE_ROWS, np.random.default_rng(seed)
    require_instance_fits(n, 2 * m)
    A = rng.integers(2, size=(m, n)).astype(float)
    A[np.arange(m), rng.integers(n, size=m)] = 1.0
    A = np.vstack([A, A + np.roll(A, 1, axis=0)])  # redundant, yet tight where both parts are
    vertex = rng.integers(2, size=n).astype(float)
    return vertex + rng.integers(1, 3, size=n), Polyhedron(A, A @ vertex)


_FAMILIES = {"paper": _paper, "sparse": _sparse, "degenerate": _degenerate}


def _point_for(region: Polyhedron, seed: int) -> Array:
    """No solver helps to draw it, so it is the same with any version of them."""
    rng, lower, upper = np.random.default_rng(seed), region.lower, region.upper
    sides = np.abs(np.append(region.b, region.b_eq))
    lengths = np.concatenate([abs(M) @ np.ones(lower.size) for M in (region.A, region.A_eq)])
    tells = (sides > 0) & (lengths > 0)
    typical = np.median(sides[tells] / lengths[tells]) if tells.any() else 1.0
    start = np.where(np.isfinite(lower), lower, np.minimum(upper - 2 * typical, -typical))
    end = np.where(np.isfinite(upper), upper, start + 2 * typical)
    return start + (end - start) * rng.uniform(-0.25, 1.25, lower.size)


def _from_folder(folder: Path, seeds: list[int]) -> dict[str, Pair]:
    files = [
        path
        for path in sorted(folder.iterdir())
        if path.name.lower().endswith(_SUFFIXES) and not path.name.startswith(".")
    ]
    if not files:
        raise InputError(f"{folder} has no file that ends in {', '.join(_SUFFIXES)}")
    regions = {path.name: Polyhedron.read(path) for path in files}
    return {
        f"{name} seed={seed}": (_point_for(region, seed), region)
        for name, region in regions.items()
        for seed in seeds
    }


def _whole_numbers(values: Any, what: str, least: int) -> list[int]:
    listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if numbers := [count(value, f"each of {what}", least) for value in listed]:
        return numbers
    raise InputError(f"{what} is empty")


def instances(
    family: str | os.PathLike[str],
    sizes: int | Iterable[int] | None = None,
    seeds: int | Iterable[int] = 1,
    *,
    m: int | None = None,
) -> dict[str, Pair]:
    """Named pairs ``(point, region)`` for `compare`. Join families with ``|``.

    Parameters
    ----------
    family
        "paper", "sparse", "degenerate", or a folder of MPS and LP files.
    sizes
        The dimensions n. Leave them out for a folder.
    seeds
        How many instances of each size or file, or a list of their seeds.
    m
        The number of random rows: 5 by default, and n / 2 for "sparse".

    Examples
    --------
    >>> list(instances("paper", [10, 20], seeds=[7]))
    ['paper n=10 seed=7', 'paper n=20 seed=7']
    """
    listed = range(count(seeds, "seeds", most=100_000)) if isinstance(seeds, Integral) else seeds
    seeds = _whole_numbers(listed, "seeds", 0)
    if isinstance(family, str) and family in _FAMILIES:
        if sizes is None:
            raise InputError(f"the family {family!r} needs sizes, such as [10, 30]")
        m = None if m is None else count(m, "m")
        return {
            f"{family} n={n} seed={seed}": _FAMILIES[family](n, m, seed)
            for n in _whole_numbers(sizes, "sizes", 1)
            for seed in seeds
        }
    if not isinstance(family, str | os.PathLike) or not Path(family).expanduser().is_dir():
        raise InputError(f"family must be {', '.join(_FAMILIES)} or a folder; got {family!r}")
    if sizes is not None or m is not None:
        raise InputError("files have their own dimensions; leave out sizes and m, and name seeds=")
    return _from_folder(Path(family).expanduser(), seeds)
