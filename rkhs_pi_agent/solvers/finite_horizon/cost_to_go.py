"""How the cost to go J = −λ log Ψ̄ is represented: a convex quadratic Q, corrected by a kernel expansion.

    J(x) = floor + scale · Q(x) · exp(Σⱼ wⱼ k(x, zⱼ))

Q is fitted for a small relative error, and the weights w on the landmarks z to the logarithm of what Q leaves.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.algebra import in_blocks, small_solve
from rkhs_pi_agent.numerics.arrays import Array, rows_of
from rkhs_pi_agent.numerics.gp.nystrom import Basis, Features, NystromRegressor
from rkhs_pi_agent.numerics.gp.regression import DOUBLE_ROUNDING
from rkhs_pi_agent.numerics.polynomials import Quadratic, convex_part

KNEE = 0.7  # fitted heights are 1 or more, so `_positive` leaves them alone


@dataclass(frozen=True)
class CostToGo:
    """The kernel part multiplies, so its errors are relative.

    A jump of 10⁴ then causes no ringing in the low costs beside it, and nothing falls below the floor.
    """

    basis: Basis
    floor: float
    scale: float
    quadratic: Quadratic
    weights: Array

    def __call__(self, states: Array) -> Array:
        """(..., d) -> (...)."""
        return in_blocks(lambda rows: self.at(self.basis.features(rows)), rows_of(states)).reshape(states.shape[:-1])

    def at(self, features: Features) -> Array:
        quadratic = _positive(self.quadratic(features.points))
        return self.floor + self.scale * quadratic * np.exp(self.weights @ features.kernel)

    def with_gradient(self, states: Array) -> tuple[Array, Array]:
        """(n, d) -> values, (n,), and gradients, (n, d)."""
        features = self.basis.features(states)
        raw, slope = self.quadratic.with_gradient(features.points)
        height = self.scale * _positive(raw) * np.exp(self.weights @ features.kernel)
        log_slope = slope / np.maximum(raw, 2 * KNEE - raw)
        log_slope += self.basis.kernel_gradient(features, self.weights)
        return self.floor + height, (height * log_slope).T @ self.basis.whitening

    @property
    def curvature(self) -> Array:
        """The quadratic's Hessian in the state: that of the Laplace approximation."""
        return self.scale * self.basis.whitening.T @ self.quadratic.curvature @ self.basis.whitening


def fit_cost_to_go(regressor: NystromRegressor, values: Array, unit: float = 1.0) -> CostToGo:
    """Fit `values`, (n,), at the regressor's support, to a small relative error above the lowest of them.

    If they are all equal they have no scale, and `unit` is taken for it.
    """
    floor = float(values.min())
    heights = values - floor
    if heights.max() <= DOUBLE_ROUNDING * abs(floor):
        heights[:] = 0  # only rounding tells these values apart
    low = len(heights) // 10
    scale = max(np.partition(heights, low)[low], 1e-3 * heights.mean(), DOUBLE_ROUNDING * abs(floor))
    scale = scale if heights.any() else unit
    heights = 1 + heights / scale
    floor -= scale

    design, points = regressor.design, regressor.features.points
    weighted = design * (1 / heights)
    normal = weighted @ weighted.T
    normal.flat[len(normal) + 1 :: len(normal) + 1] += 1e-8 * normal[0, 0]
    fitted = Quadratic.from_coefficients(small_solve(normal, weighted.sum(axis=1)), len(points))
    quadratic = Quadratic(fitted.constant, fitted.slope, convex_part(fitted.curvature))
    weights = regressor.kernel_weights(np.log(heights / _positive(quadratic(points))))
    return CostToGo(regressor.basis, floor, scale, quadratic, weights)


def _positive(values: Array) -> Array:
    """The identity above KNEE; below it, a smooth descent that never reaches zero."""
    return np.maximum(values, KNEE**2 / np.maximum(2 * KNEE - values, KNEE))
