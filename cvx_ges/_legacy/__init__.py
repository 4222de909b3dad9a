"""Everything that exists only to open the pickles of earlier releases, ours and CVXPY's."""

import os

MOVED_MODULES = os.path.join(os.path.dirname(__file__), "moved")
