"""Recognising the Rockafellar-Uryasev form of Expected Shortfall in a model's rows.

Written by hand, the Expected Shortfall of losses ``z`` with probabilities ``p`` is

    minimise  t + p @ u / (1 - alpha)    subject to    u >= z - t,  u >= 0

with a *hinge* variable ``u[i]`` and a row for each scenario, and a *threshold* ``t``. This package
replaces all those by one term. ``_columns`` finds the hinges, ``_shortfalls`` their thresholds and
losses, ``_sums`` adds up shortfalls of the same losses, and ``_reduction`` rewrites the model.
"""
