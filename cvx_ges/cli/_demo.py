"""``cvx-ges demo``."""

import numpy as np
import pandas as pd

from ..portfolio import optimize
from ..projection._polyhedron import paper_instance
from ..projection._projection import project
from ._portfolio import report
from ._project import facts_of
from ._report import Destination

_DAYS, _ASSETS, _DIMENSIONS = 100_000, 12, 10_000


def run(as_json: bool, output: str | None, plot: str | None) -> None:
    destination = Destination([], as_json, output, plot)
    rng = np.random.default_rng(0)
    market = rng.standard_t(4, (_DAYS, 1)) * rng.uniform(0.003, 0.009, _ASSETS)
    own = rng.standard_t(4, (_DAYS, _ASSETS)) * rng.uniform(0.008, 0.02, _ASSETS)
    returns = pd.DataFrame(market + own + 4e-4, columns=[f"asset {i + 1}" for i in range(_ASSETS)])
    title = f"least risk on {_DAYS:,} scenarios x {_ASSETS} assets, alpha 0.95, g power:2"
    result = report(optimize(returns, 0.95, "power:2"), {"portfolio": title}, [])
    nearest = project(*paper_instance(_DIMENSIONS), 0.2, "power:2")
    result.facts["projection"] = f"onto a polyhedron in {_DIMENSIONS:,} dimensions, alpha 0.2"
    result.facts |= {f"projection_{name}": fact for name, fact in facts_of(nearest).items()}
    result.notes.append("All data are generated, from seed 0.")
    destination.deliver(result)
