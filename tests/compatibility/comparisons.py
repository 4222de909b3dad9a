"""A comparison of ``ges.bench``, whose file a later release must resume."""

import numpy as np
from scipy import sparse

import cvx_ges as ges

FILE = "runs.csv"
# The file knows each method by a digest of its class and fields, so every kind is here.
METHODS = {
    "auto": "auto",
    "fast": "fast",
    "exact": "exact",
    "dotsort": "dotsort",
    "milp": "milp",
    "on scip": "milp-paper-disaggregated-scip",
    "top sums": {"method": "milp-paper", "top_sums": True},
}


def origin(point, region, weights, time_limit):
    """The file holds a digest of this code and of this docstring: leave both as they are."""
    return np.zeros(point.size)


def instances():
    """Those of each family, which must be generated alike again, and two of a user's."""
    found = {}
    for family in ("paper", "sparse", "degenerate"):
        found |= ges.bench.instances(family, sizes=[4], seeds=1)
    found["plan"] = ([4.0, 3.0, 1.0], ges.Polyhedron([[1, 2, 1]], [6]))
    whole = ges.Polyhedron(sparse.csr_array([[1.0, 2.0, 1.0]]), [6], bounds=(0, 3), integer=True)
    found["whole plan"] = ([4.0, 3.0, 1.0], whole)
    return found


def compare(methods, path=FILE):
    return ges.bench.compare(instances(), methods, 0.2, "power:2", time_limit=10, path=path)
