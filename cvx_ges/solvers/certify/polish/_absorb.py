"""Mending a missed inequality through a variable that rests at zero or has room to spare.

Relative steps cannot do that. It is needed where a chain of epigraph variables should be at
1e-16 and not at zero, or where a ray must lift a variable by next to nothing.
"""

import numpy as np

from ...._checks import EPS, Array
from ...model._model import Model

_LONGEST_CHAIN = 6
_OVERSHOOT = 4  # room for the rounding of whoever checks the row


def absorbed(model: Model, x: Array) -> Array:
    """Each missed row moves the cheapest of its variables that are zero and have not moved."""
    x, movable = x.copy(), x == 0
    for term in model.terms:  # moving an argument would only move the kink
        movable[np.setdiff1d(term.columns, model.thetas)] = False
        if x[term.theta] == 0 and model.upper[term.theta] > 0:  # the user's sum may not be exact
            slopes, offset = term.sizes
            x[term.theta] = _OVERSHOOT * EPS * (slopes @ np.abs(x[term.columns]) + offset)
            movable[term.theta] = False
    for _ in range(_LONGEST_CHAIN):
        rows = model.linearised(x, EPS)
        excess, terms = rows.shortfall(x)
        missed = np.flatnonzero(~rows.equal & (excess > -EPS * terms))
        entries = rows.matrix[missed].tocoo()
        entries.eliminate_zeros()
        steps = -_OVERSHOOT * (excess + EPS * terms)[missed][entries.row] / entries.data
        columns = entries.col
        usable = (
            movable[columns] & (model.lower[columns] <= steps) & (steps <= model.upper[columns])
        )
        at = np.flatnonzero(usable)
        if not at.size:
            break
        at = at[np.lexsort((np.abs(model.q[columns] * steps)[at], entries.row[at]))]
        at = at[np.diff(entries.row[at], prepend=-1) > 0]
        at = at[np.argsort(np.abs(steps[at]))]  # of several steps of one variable, the longest
        x[columns[at]], movable[columns[at]] = steps[at], False
    return x
