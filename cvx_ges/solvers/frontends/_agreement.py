"""A check of our rewriting against the user's own expressions.

Bounds are proved on the rewritten model, so a wrong rewriting would be a false "optimal". Each
rewrite claims an identity, and each is tested at the answer and at a random point near it. Two
affine functions that differ anywhere differ at almost every such point.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._checks import Array, as_dense
from ..certify.judge._constraints import Point
from ..model._affine import Affine
from ..model._model import Model
from ..model._terms import Term
from ._lift import Lifting
from ._lifter import Lifted

# Of the values compared. Rounding stays far below this, and a wrong formula is far above.
_AGREED = 1e-6
# Of a longer argument only so many evenly spaced entries are compared, to spare a pass over it.
_MOST_ROWS = 2000

# What the user wrote, what we made of it, and the size of the terms that either is the sum of.
Comparison = tuple[Any, Any, float]


def _flat(value: Any) -> Array:
    return np.ravel(as_dense(value), order="F")


def _largest(values: Any) -> float:
    sizes = np.abs(_flat(values))
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def _size(term: Term | Affine, x: Array) -> float:
    maps = [term] if isinstance(term, Affine) else term.inputs
    return sum(float(own.typical[0] @ np.abs(x[own.columns])) + own.typical[1] for own in maps)


def _of_map(written: Array, ours: Affine, x: Array) -> Comparison:
    size = _size(ours, x)
    if ours.size > _MOST_ROWS:
        rows = np.linspace(0, ours.size - 1, _MOST_ROWS).astype(np.intp)
        written = written[rows]
        ours = ours.on_rows(rows)
    return written, ours.argument(x), size


def _of_terms(lifted: Lifted, terms: list[Term], x: Array, point: Point) -> Iterator[Comparison]:
    atom = lifted.atom
    if terms[0].streamed:  # its rows are our own, and a trip through them is dear
        return
    if terms[0].affine is None:
        value, _ = terms[0].linearise(x, 0)
        yield point.value(atom), value, _size(terms[0], x)
        return
    entries = _flat(point.value(atom.args[0]))
    fibres = [entries] if atom.size == 1 else entries[atom.fibres().T]
    for written, term in zip(fibres, terms, strict=True):
        assert term.affine is not None
        yield _of_map(written, term.affine, x)


def _comparisons(lifting: Lifting, x: Array) -> Iterator[Comparison]:
    lifting.move_to(x)
    point = Point()
    for written, rewritten in lifting.rewrites:
        parts = [point.value(arg) for arg in written.args]
        yield point.value(written), point.value(rewritten), max(map(_largest, parts), default=0)

    # A term reads the variable that bounds a curved part, so the user's argument must do so too.
    point = Point()
    for node, variable in lifting.stand_ins:
        point.assume(node, point.value(variable))
    for lifted, terms in lifting.atoms:
        if lifted.written is not None:
            yield from _of_terms(lifted, terms, x, point)
    for constraint, rows in zip(lifting.tall_constraints, lifting.tall, strict=True):
        yield _of_map(_flat(point.value(constraint.expr)), rows.affine, x)


def _near(model: Model, x: Array) -> Array:
    """A random point within the bounds, with each entry moved by about its own size."""
    steps = np.random.default_rng(0).uniform(-1, 1, x.size) * np.where(x != 0, np.abs(x), 1.0)
    other = np.where((x == model.lower) | (x == 0), x + np.abs(steps), x + steps)
    other[model.integer] = np.round(other[model.integer])
    return np.clip(other, model.lower, model.upper)


def agrees(lifting: Lifting, model: Model, x: Array) -> bool:
    """It changes the variables' values. Entries outside an atom's domain do not count."""
    with np.errstate(all="ignore"):
        here = list(_comparisons(lifting, x))
        there = list(_comparisons(lifting, _near(model, x)))
        for both in zip(here, there, strict=True):
            size = max(_largest(part) for comparison in both for part in comparison)
            if any(_largest(_flat(a) - _flat(b)) > _AGREED * size for a, b, _ in both):
                return False
    return True
