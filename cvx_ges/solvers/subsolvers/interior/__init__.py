"""An interior-point method that can be warm-started, and is fast on tall, dense programs.

``_method`` has the iteration, ``_step`` its step lengths and ``_symmetric`` the cones' algebra.
``_newton`` sets up the Newton system, which ``_elimination`` or ``_sparse`` factorises.
"""
