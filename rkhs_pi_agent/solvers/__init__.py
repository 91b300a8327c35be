"""The default estimator: recursions for λ log Ψ̄, and the policy that follows.

There are two solvers, `discounted/` and `finite_horizon/`, which share only the regression in `correction.py`.
"""
