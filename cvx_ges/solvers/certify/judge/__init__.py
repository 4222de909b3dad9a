"""The only code that may say optimal, infeasible or unbounded.

Every test here compares a number with its own terms, so no choice of units can change a verdict.
"""
