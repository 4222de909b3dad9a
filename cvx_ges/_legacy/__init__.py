"""Everything that exists only to open the pickles of earlier releases, ours and CVXPY's.

``tests/compatibility/releases`` holds pickles that each release wrote. They differ from today's
in these ways.

Version 1 (0.1.0, commit d8395a2) alone
    - An atom has no ``keepdims``, nor CVXPY's count of ids: ``_states.upgrade_atom``.

Versions 1 and 2 (0.1.0, commit 242ef06)
    - A projection, its instance and its rows are classes of ``cvx_ges._polyhedron``, where the
      rows are called ``Polyhedron``. Version 2 has ``cvx_ges._wasserstein`` too: ``moved/``.
    - A MILP model has a flag ``paper`` for its link and switches: ``_states.upgrade_milp_problem``.
    - Some attributes are missing. They need no code here, since an object falls back on its class,
      which has a default for them anyway:

      ===================  ===============================================================
      ``Result``           ``recognised``
      ``Projection``       ``root_bound``, ``history``, ``_account``
      ``ProjectionModel``  ``products``
      ``Portfolio``        ``volatility``, ``max_drawdown``
      ``RiskCap``          ``benchmark``; in version 1 also ``losses`` and ``measure``
      ``RiskScorer``       ``_weights_request``
      ``WalkForward``      ``equal``, in version 1
      ===================  ===============================================================

Version 3 (0.2.0, commit c9ad58a)
    - An ``Uncertainty`` has no ``budget`` or ``violation``, here as in versions 1 and 2. It falls
      back on its class's defaults.

Any version, on CVXPY 1.9
    - A problem holds a cache that CVXPY 1.10 cannot read, and from 1.9.0 its constants lack an
      attribute: ``_cvxpy.upgrade_nodes``.

``import cvx_ges`` runs this file, so it must import nothing heavy.
"""

import os

MOVED_MODULES = os.path.join(os.path.dirname(__file__), "moved")
