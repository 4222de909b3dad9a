"""The baseline: what plain CVXPY would do."""
