"""The solver for problems with a horizon: backward passes for log Ψ̄. Start at `backward.py`.

A state x has d dimensions, and an action u has k, each in [−1, 1]. A batch of n is held as rows, (n, d). Step i
costs cᵢ(x, u) + qᵢ(x′), a control cost and a state cost, where x′ = f(x) + B(x) u + noise. The cost to go is
J = −λ log Ψ̄, which is minus the value.
"""
