"""The linear and conic subproblems that engines share."""
