"""Benders decomposition of two-stage models: the L-shaped method of Van Slyke and Wets (1969).

The method applies to a model that can be written as

    minimise    f(x) + risk(Q_1(x), ..., Q_S(x))    over the first stage x
    where       Q_s(x) = min { c_s y : W_s y <= h_s - T_s x,  lower_s <= y <= upper_s }

``Q_s`` is the *recourse function* of block ``s``, a scenario or an independent part of one. ``W_s``
is its recourse matrix and ``T_s`` its technology matrix; some of its rows may be equations. The
*linking* variables are those of ``x`` that some ``T_s`` reads. ``risk`` stands for a mean or a
convex ordered sum that does not fall when a cost rises. There may be several, in constraints too.

The *master problem* is over ``x`` alone, and learns about the second stage from two kinds of cut.

- Optimal duals ``z_s`` at ``x0`` give ``Q_s(x) >= Q_s(x0) + z_s T_s (x - x0)``. Weighted by a
  subgradient of ``risk``, those planes add up to one *optimality cut*.
- A Farkas ray of a block that is infeasible at ``x0`` gives a *feasibility cut*.

The master problem is solved by the ordinary engines, which see the second stage as a term.

    _partition    guesses the first stage and the blocks from the pattern of non-zeros
    _split        checks a guess, and extracts c, W, T and h
    _families     finds the blocks that share W and c, and scales them alike
    _costs        evaluates Q, exactly or from below
    _pool         the stored duals behind that lower estimate
    _feasibility  feasibility cuts
    _recourse     the term, which makes the optimality cuts
    _reduction    builds the master problem, and maps its answer back to the whole model
    _passes       the outer loop for a continuous first stage
    _engine       all of this as an ``Engine``

The blocks themselves are solved by ``subsolvers/blocks``.
"""
