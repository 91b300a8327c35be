"""The discounted recursion in closed form, for linear dynamics and a quadratic reward.

The path integral is then Gaussian. With z = [x; 1; u], [x′; 1] = F z and r = zᵀ R z, V = [x; 1]ᵀ P [x; 1] solves

    Q = R + γ Fᵀ P F,    K = −Q_uu⁻¹ Q_ux,    P = Q_xx + Q_xu K,    u = K [x; 1]
"""

import numpy as np
from scipy.linalg import solve_discrete_are

from rkhs_pi_agent.numerics.arrays import Array


def solve_riccati(dynamics: Array, reward: Array, discount: float) -> tuple[Array, Array] | None:
    """K and P, from F and a concave R. None if no policy keeps V bounded."""
    size = len(dynamics)
    drift, control = np.hsplit(np.sqrt(discount) * dynamics, [size])
    cost = -(reward + reward.T) / 2
    scale = np.abs(cost).max()
    if not 0 < scale < np.inf:
        return None
    cost = cost / scale + np.diag(np.r_[np.zeros(size), np.full(len(cost) - size, 1e-9)])
    try:
        value = solve_discrete_are(drift, control, cost[:size, :size], cost[size:, size:], s=cost[:size, size:])
        curvature = cost[size:, size:] + control.T @ value @ control
        gain = -np.linalg.solve(curvature, control.T @ value @ drift + cost[size:, :size])
    except (np.linalg.LinAlgError, ValueError):
        return None
    return (gain, -scale * value) if np.isfinite(gain).all() else None
