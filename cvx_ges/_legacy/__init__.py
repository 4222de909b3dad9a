"""Everything that exists only to open the pickles of earlier releases, ours and CVXPY's."""
