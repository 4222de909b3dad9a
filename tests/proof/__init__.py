"""Random models, solved twice, that test whether what `ges.solve` certifies is true.

A seed gives one model (`models`, made of `terms` and `ordered` atoms). It is written once in
well-scaled units with CVXPY's own atoms (`plain`) and solved without cvx_ges (`reference`). It is
written again with our atoms and awkward numbers (`disguises`), and `audit` compares the answers.
Some seeds also have a model at the edge of a domain, or a sequence of Parameter changes (`edges`).

    PYTHONPATH=tests python -m proof 1000 --jobs 4

To debug one seed: `problem, engine = proof.audit.disguised_problem(seed)`.
For one of a family: `python -m proof 1 --first SEED --family NAME`.
"""
