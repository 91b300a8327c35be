"""The paper's estimators of the desirability Ψ, on plain arrays. docs/paper.md shows their use.

The state moves as x′ = f(x) + B(x) u + noise, and step i costs ½ uᵀ H u + cᵢ(x′). If the noise has the covariance
λ B H⁻¹ Bᵀ, the cost to go is -λ log Ψ in the limit of short steps, where

    Ψᵢ(x) = E[Φᵢ(x, x′) Ψᵢ₊₁(x′) | x],    Φᵢ = exp(-cᵢ / λ),    Ψ = 1 at the horizon,

and x′ follows the passive dynamics p₀, those with u = 0. Ψ̄ is the estimate, and k its kernel. In shapes, m counts
transitions, r landmarks, n queries, d the state's dimensions and k the action's. `arrivals` are next states x′.
"""

from rkhs_pi_agent.data.behaviour import passive_log_weight
from rkhs_pi_agent.linear.bandwidth import held_out_bandwidth, median_bandwidth
from rkhs_pi_agent.linear.laplace import with_fallback
from rkhs_pi_agent.linear.operators import ExactOperator, LowRankOperator, TwoSidedOperator
from rkhs_pi_agent.linear.recursion import backward, evaluate_at, learn_phi, skill_log_weight
from rkhs_pi_agent.numerics.gp.kernels import Gaussian

__all__ = [
    "ExactOperator",
    "Gaussian",
    "LowRankOperator",
    "TwoSidedOperator",
    "backward",
    "evaluate_at",
    "held_out_bandwidth",
    "learn_phi",
    "median_bandwidth",
    "passive_log_weight",
    "skill_log_weight",
    "with_fallback",
]
