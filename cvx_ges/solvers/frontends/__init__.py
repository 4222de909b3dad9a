"""From a CVXPY problem or a projection to a ``Model``."""
