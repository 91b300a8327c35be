"""The backward recursion, and the ways to supply its Φ.

With an operator U and its next states X′, the coefficients of Ψ̄ᵢ are αᵢ = U[Φᵢ(X, X′) ⊙ Ψ̄ᵢ₊₁(X′)].
"""

from collections.abc import Callable, Sequence

import numpy as np

from rkhs_pi_agent.linear.constants import CONSTANTS
from rkhs_pi_agent.linear.expansion import Expansion
from rkhs_pi_agent.linear.operators import LowRankOperator, Operator
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.kernels import Gaussian

LogPhi = Callable[[Array, Array, int], Array]
"""`log_phi(states, next_states, step)` is -c / λ: (m, d), (m, d) -> (m,)."""

LogPsi = Callable[[Array], Array]


def backward(operators: Sequence[Operator], log_phi: LogPhi) -> list[Expansion]:
    """Ψ̄ before each step, given an operator for each. Repeat one operator to share its samples."""
    psis: list[Expansion] = []
    for step, operator in reversed(list(enumerate(operators))):
        values, log_scale = integrand(operator, log_phi, step, psis[-1] if psis else None)
        psis.append(Expansion(operator.kernel, operator.centres, operator(values), log_scale))
    return psis[::-1]


def integrand(operator: Operator, log_phi: LogPhi, step: int, following: Expansion | None) -> tuple[Array, float]:
    """Φᵢ Ψ̄ᵢ₊₁ at the operator's transitions, (m,), scaled to a largest size of one, and the log of that scale."""
    logs = log_phi(operator.states, operator.arrivals, step)
    values, log_scale = np.exp(logs - logs.max()), float(logs.max())
    if following:
        shared = following.centres is operator.centres
        values *= operator.next_gram @ following.alpha if shared else following.unscaled(operator.arrivals)
        log_scale += following.log_scale
    largest = max(float(np.abs(values).max()), CONSTANTS.floor)
    return values / largest, log_scale + np.log(largest)


def evaluate_at(points: Array, operator: Operator, log_phi: LogPhi, step: int, following: Expansion | None) -> Array:
    """The appendix's alternative embedding: Ψ̄ᵢ(x) = k(x, z) U[Φᵢ(x, X′) ⊙ Ψ̄ᵢ₊₁(X′)] at `points`, (n, d).

    It needs a solve for each point, and equals the main embedding if Φ ignores its first argument.
    """
    ahead = following(operator.arrivals) if following else 1.0
    rows = operator.kernel(points, operator.centres)
    held = (np.broadcast_to(point, operator.arrivals.shape) for point in points)
    alphas = [operator(np.exp(log_phi(states, operator.arrivals, step)) * ahead) for states in held]
    return (rows * alphas).sum(axis=1)


def learn_phi(kernel: Gaussian, arrivals: Array, log_phis: Array, steps: Array, ridge: float = 1e-3) -> LogPhi:
    """Φ regressed from a separate set D′, step by step, for use at the transitions of any operator.

    Φ̄(x′) = b + k(x′, D′) (G + ε m I)⁻¹ (Φ(D′) - b), from `arrivals`, (m, d), and `log_phis` and `steps`, (m,).
    The paper has b = 0. Here b is the step's least Φ, which is the same at a wall or a target, and leaves Φ = 1
    everywhere on a step with no cost. The mean would not do: a share of it stays wherever Φ should vanish.
    """

    def log_phi(_: Array, points: Array, step: int) -> Array:
        rows = steps == step
        if not rows.any():
            return np.zeros(len(points))
        top = log_phis[rows].max()
        phis = np.exp(log_phis[rows] - top)
        if np.allclose(phis, 1):
            return np.full(len(points), top)
        smoother = LowRankOperator(kernel, arrivals[rows], arrivals[rows], ridge=ridge)
        fitted = phis.min() + kernel(points, smoother.centres) @ smoother(phis - phis.min())
        return top + np.log(fitted.clip(CONSTANTS.floor, 1))

    return log_phi


def skill_log_weight(
    states: Array, arrivals: Array, skill_log_phi: Array, before: LogPsi, after: LogPsi | None
) -> Array:
    """log p_skill / p₀ = log Φᵢ + log Ψᵢ₊₁(x′) - log Ψᵢ(x), (m,), where Φ and Ψ are the skill's.

    An operator with these weights estimates the skill's dynamics from passive samples. Under those
    dynamics the task's cost alone gives Ψ / Ψ_skill.
    """
    return skill_log_phi + (after(arrivals) if after else 0.0) - before(states)
