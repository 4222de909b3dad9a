"""The subproblems of Benders decomposition: many small LPs, solved for ever new right sides.

_program    their data, and what a solve returns
_simplex    a dual simplex method, vectorised over many small blocks of one shape
_on_highs   larger blocks, on HiGHS
_solver     divides the blocks between those two, and keeps their bases as warm starts
_workers    runs the pieces in this process or on joblib's workers
"""
