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

_LONGEST_CHAIN = 8  # of rows, from the objective to its data; a longer one only lowers the size
_BALANCED = 0.5  # of its terms: a variable with a larger slope rests on a bound instead


def backed_prices(model: Model, proof: Proof, x: Array) -> tuple[Array, float]:
    """The terms of each variable's slope, and those of the Lagrangian's constant."""
    _, z, cuts, weights = proof.multipliers
    cuts = [cut if cut.sizes is None else cut._replace(entries=cut.sizes) for cut in cuts]
    rows = sp.vstack([model.absolute_rows, abs(cut_rows(cuts, x.size))], format="csr")
    given = np.abs(np.append(z, weights))
    limits = np.append(model.b, [cut.limit for cut in cuts])

    # What each row's multiplier adds to the slope of each variable that is off its bounds.
    entries = rows.tocoo()
    flows = given[entries.row] * entries.data
    is_balanced = np.abs(proof.slopes) <= _BALANCED * proof.terms
    counts = is_balanced[entries.col] & (flows > 0)
    flows = flows[counts]
    columns = entries.col[counts]

    leaders = np.arange(given.size)  # a cone's multipliers stand or fall with its first
    linear = model.linear_rows
    leaders[linear : z.size] = linear + model.cones.starts[model.cones.owners]
    owners = leaders[entries.row[counts]]

    costs = np.abs(model.q)
    if model.P is not None:
        costs = costs + abs(model.P) @ np.abs(x)
    prices = costs
    shares = np.zeros(given.size)  # of each multiplier: the most that some price backs
    for _ in range(_LONGEST_CHAIN):
        np.maximum.at(shares, owners, np.minimum(prices[columns], flows) / flows)
        prices = costs + (shares[leaders] * given) @ rows
    constants = (shares[leaders] * given) @ np.abs(np.where(given > 0, limits, 0.0))
    return prices, float(constants)


def optimum_size(model: Model, proof: Proof, x: Array) -> float:
    """Without the objective's own constant."""
    prices, size = backed_prices(model, proof, x)
    for term in model.terms:
        # A norm that rests on its bound of zero needs no cuts, but its argument still cancels.
        if model.lower[term.theta] == 0 and proof.slopes[term.theta] > 0:
            price = min(proof.slopes[term.theta], prices[term.theta])
            slopes, offset = term.sizes
            size += price * (slopes @ np.abs(x[term.columns]) + offset)
    return float(size + prices @ np.abs(x))
