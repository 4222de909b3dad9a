"""Multipliers whose residual is taken up by a norm of the variables themselves.

Any vector of the dual ball is a subgradient of a norm, and any vector is in that ball once it has
been shrunk. So a projection's rows prove a bound, however rough their multipliers are. On large
degenerate LPs, such as greenbea and 80bau3b, no least change of them does.
"""

from collections.abc import Iterator

import numpy as np

from ....numeric._functions import DualNorm
from ...model._model import Model, Multipliers
from ..judge._bounds import dual_bound


def through_norm(model: Model, given: Multipliers) -> Iterator[Multipliers]:
    """One candidate, if the objective has a norm whose entries are single variables."""
    given = given.in_use()
    x, z, cuts, weights = given
    for place, cut in enumerate(cuts if model.terms else []):  # a relaxation has only the cuts
        term = model.terms[cut.owner].ranked
        if not (term and model.summands[cut.owner] and term.function.absolute and term.selects):
            continue
        matrix, norm = term.sparse, term.function.proximal
        assert matrix is not None and norm is not None

        # The subgradient y cancels each slope that no bound stops.
        columns = term.columns[matrix.indices]
        slopes = dual_bound(model, given).slopes
        is_endless = np.isinf(np.where(slopes > 0, model.lower, model.upper))[columns]
        entries = np.bincount(cut.columns, cut.entries, x.size)[columns]
        y = (entries - is_endless * slopes[columns] / weights[place]) / matrix.data

        # It is shrunk into the dual ball, and with it all the multipliers that it balances.
        shrink = 1 / max(DualNorm(norm.weights).value(y), 1.0)
        changed = [*cuts[:place], term.cut_from(shrink * y, cut.owner), *cuts[place + 1 :]]
        shrunk = np.where([model.summands[own.owner] for own in cuts], 1, shrink) * weights
        yield Multipliers(x, shrink * z, changed, shrunk)
        return
