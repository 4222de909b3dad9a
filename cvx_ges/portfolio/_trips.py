"""What is done to one block of rows, where it lies. Nothing here relies on the rows' order,
except to match them with a benchmark or probabilities."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices, as_dense, real_array
from .._errors import InputError

_FINGERPRINT_ROWS = 64
_CHANGED = "the returns differ from one computation to the next"


class Sides(NamedTuple):
    """What the caller knows of a block."""

    height: int
    fingerprint: Array
    benchmark: Array | None = None  # becomes a last column
    probabilities: Array | None = None


class Summary(NamedTuple):
    columns: Array  # for each: sum, sum of sizes, least, greatest, first row that is not finite
    sample: Array
    fingerprint: Array


class Buckets(NamedTuple):
    """Entries from ``floor`` up, in buckets of equal width in ``asinh((z - centre) / scale)``."""

    floor: float
    centre: float
    scale: float
    fineness: float


class Listed(NamedTuple):
    """What grows with the rows, and so goes straight to the caller."""

    entries: Array
    masses: Array | None
    sample: Array  # every so many rows, with the bucket and the mass of each
    sample_buckets: Indices
    sample_masses: Array


class Totals(NamedTuple):
    """The buckets in use, with the mass and the weighted sum of the rows of each."""

    buckets: Indices
    masses: Array
    sums: Array


def _fingerprint(values: Array) -> Array:
    return values[:: max(len(values) // _FINGERPRINT_ROWS, 1)].copy()


def _read(block: Any, sides: Sides) -> Array:
    values = real_array(block, "returns")
    if len(values) != sides.height:
        raise InputError(f"{_CHANGED}: a block had {sides.height} rows, and now {len(values)}")
    by_row = sides.benchmark is not None or sides.probabilities is not None
    if by_row and not np.allclose(_fingerprint(values), sides.fingerprint, 1e-12, 0):
        raise InputError(
            f"{_CHANGED}, as a shuffled frame's order does, so they cannot be matched with a "
            "benchmark or probabilities; sort or persist them first"
        )
    return values if sides.benchmark is None else np.column_stack([values, sides.benchmark])


def summary(block: Any, stride: int) -> Summary:
    values = real_array(block, "returns")
    bad = ~np.isfinite(values)
    first = np.where(bad.any(axis=0), bad.argmax(axis=0), np.inf)
    with np.errstate(invalid="ignore"):
        columns = [values.sum(0), np.abs(values).sum(0), values.min(0), values.max(0), first]
    return Summary(np.array(columns), values[::stride].copy(), _fingerprint(values))


def times(block: Any, sides: Sides, v: Array) -> Array:
    return _read(block, sides) @ v


def expectation(block: Any, sides: Sides) -> Array:
    return np.asarray(sides.probabilities) @ _read(block, sides)


def triangular(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def triangle(block: Any, benchmark: Array | None, p: Array | None) -> Array:
    """The triangular factor of the rows, after a column of ones, by their probabilities."""
    columns = [
        np.ones(block.shape[0]),
        as_dense(block),
        *([] if benchmark is None else [benchmark]),
    ]
    values = np.column_stack(columns)
    return triangular(values if p is None else np.sqrt(p)[:, None] * values)


def triangle_of(block: Any, sides: Sides) -> Array:
    return triangle(_read(block, sides), None, sides.probabilities)


def above(block: Any, sides: Sides, points: Array, floors: Array) -> tuple[Array, Any, Array]:
    """The rows that reach a floor, their probabilities, and which of them reach the last."""
    values = _read(block, sides)
    reached = values @ points.T >= floors
    at = np.flatnonzero(reached.any(axis=1))
    return (
        values[at],
        None if sides.probabilities is None else sides.probabilities[at],
        reached[at, -1],
    )


def tally(block: Any, sides: Sides, v: Array, plan: Buckets, stride: int) -> tuple[Listed, Totals]:
    values = _read(block, sides)
    z = values @ v
    kept = z >= plan.floor
    at = np.flatnonzero(kept)
    masses = np.ones(at.size) if sides.probabilities is None else sides.probabilities[at]
    numbers = np.rint(plan.fineness * np.arcsinh((z[at] - plan.centre) / plan.scale)).astype(
        np.intp
    )
    buckets, places = np.unique(numbers, return_inverse=True)
    adder = sp.csc_array((masses, places, np.append(0, kept.cumsum())), (buckets.size, z.size))
    own = None if sides.probabilities is None else masses
    listed = Listed(z[at], own, values[at[::stride]], numbers[::stride], masses[::stride])
    bucket_masses = np.bincount(places, masses, buckets.size).astype(float)
    return listed, Totals(buckets, bucket_masses, adder @ values)


def joined(parts: Sequence[Any]) -> Any:
    return None if parts[0] is None else np.concatenate(parts)


def merged(*totals: Totals) -> Totals:
    """With each bucket once, so that the result does not grow with the number of blocks."""
    whole = Totals(*map(joined, zip(*totals, strict=True)))
    buckets, places = np.unique(whole.buckets, return_inverse=True)
    entries = np.ones(places.size), places, np.arange(places.size + 1)
    adder = sp.csc_array(entries, (buckets.size, places.size))
    return Totals(buckets, adder @ whole.masses, adder @ whole.sums)
