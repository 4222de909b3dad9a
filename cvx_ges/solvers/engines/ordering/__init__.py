"""Terms whose weights fall: a local search, a convex bound and the ordering MILP."""
