"""Terms whose weights fall somewhere: a local search, a convex bound and the ordering MILP."""
