"""Seeded, ordinary models at working size, raced against plain CVXPY.

``dice`` draws a seed's features, ``structures`` holds the kinds of model, ``extras`` what can be
added to any of them, and ``generator`` puts these together. ``sides`` solves a model, in a process
that ``worker`` watches. ``verdict`` compares the answers, and ``report`` sums them up.
"""
