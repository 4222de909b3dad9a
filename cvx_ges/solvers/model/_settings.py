"""Numbers that several engines share. They are in scaled units, where most variables are near 1.

They only steer the search: what counts as an answer is in ``judge/_tolerances.py``.
"""

# A trial point may miss a row by this share of its terms plus the floor. Looser would leave more
# to the final polish, and tighter would turn down what interior-point solvers can deliver.
TRIAL_FEASIBILITY = 1e-8
TRIAL_FLOOR = 0.1

# A term in a constraint may pass its variable by this much: a tenth of what the judge allows.
TERM_FEASIBILITY = 1e-10

# A gap this small is the subsolvers' noise, so an optimum of zero can be closed no further.
GAP_NOISE = 1e-12

# An interior-point method's gap is relative to at least this, or it would never end at zero.
LEAST_OBJECTIVE = 1e-4

# Rounds to go on for once only that noise closes the gap, in case the optimum is just small.
NEAR_ZERO_PATIENCE = 8

# Engines aim for this share of the tolerance. The rest covers rounding and the final polish.
ENGINE_SHARE = 0.98

# A unit within this factor of a variable's size costs two digits at most, and is left alone.
NEAR_ENOUGH = 100
