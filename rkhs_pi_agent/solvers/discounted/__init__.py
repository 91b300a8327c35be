"""The solver for problems with no horizon: policy iteration by path integrals. Start at `iteration.py`.

A state x has d dimensions once encoded, and an action u has k, each in [−1, 1]. A batch of n is held as columns,
(d, n). The policy is π, the value V = λ log Ψ̄, and γ is the discount of one step of the model.
"""
