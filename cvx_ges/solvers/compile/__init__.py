"""From a CVXPY problem to a model: lifting, presolve and units."""
