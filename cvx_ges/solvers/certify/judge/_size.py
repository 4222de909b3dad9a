"""The size of the terms that an optimum is the sum of, which tells a true cancellation.

A row's terms count by its multiplier, so an idle row adds nothing. But where constraints repeat
each other, multipliers can be of any size and cancel among themselves. So each counts only
as far as it balances a cost, directly or through other rows.
"""

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ...model._cuts import cut_rows
from ...model._model import Model
from ._bounds import Proof

_LONGEST_CHAIN = 8  # of rows, from the objective to its data
_BALANCED = 0.5  # of its terms: a variable with a larger slope rests on a bound instead


def backed_prices(model: Model, proof: Proof, x: Array) -> tuple[Array, float]:
    """The terms of each variable's slope, and those of the Lagrangian's constant."""
    _, z, cuts, weights = proof.multipliers
    cuts = [cut if cut.sizes is None else cut._replace(entries=cut.sizes) for cut in cuts]
    rows = sp.vstack([model.absolute_rows, abs(cut_rows(cuts, x.size))], format="csr")
    given, limits = np.abs(np.append(z, weights)), np.append(model.b, [c.limit for c in cuts])
    entries = rows.tocoo()
    at = (np.abs(proof.slopes) <= _BALANCED * proof.terms)[entries.col]
    at &= given[entries.row] * entries.data > 0
    flows, owners, columns = (
        (given[entries.row] * entries.data)[at],
        entries.row[at],
        entries.col[at],
    )
    together = np.arange(given.size)  # a cone's multipliers stand or fall together
    together[model.linear_rows : z.size] = (
        model.linear_rows + model.cones.starts[model.cones.owners]
    )
    costs = np.abs(model.q) + (0 if model.P is None else abs(model.P) @ np.abs(x))
    prices, shares = costs, np.zeros(given.size)
    for _ in range(_LONGEST_CHAIN):
        np.maximum.at(shares, together[owners], np.minimum(prices[columns], flows) / flows)
        prices = costs + (shares[together] * given) @ rows
    constants = (shares[together] * given) @ np.abs(np.where(given > 0, limits, 0.0))
    return prices, float(constants)


def optimum_size(model: Model, proof: Proof, x: Array) -> float:
    """Without the objective's own constant."""
    prices, size = backed_prices(model, proof, x)
    for term in model.terms:
        # A norm that rests on its bound of zero needs no cuts, but its argument still cancels.
        if model.lower[term.theta] == 0 and proof.slopes[term.theta] > 0:
            price, (slopes, offset) = min(proof.slopes[term.theta], prices[term.theta]), term.sizes
            size += price * (slopes @ np.abs(x[term.columns]) + offset)
    return float(size + prices @ np.abs(x))
