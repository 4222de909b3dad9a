"""The tests of models that are installed with CVXPY, solved by ``ges.solve``."""
