"""Transformations of a model into one that is easier to solve, each with its postsolve."""
