"""The state domain: a box around the data, and the quadratic invariants g(x) = 0 that the data keeps to.

A projection is one damped Gauss-Newton step, x − ∇gᵀ (∇g ∇gᵀ + damping I)⁻¹ g(x), in standardised coordinates.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.gp.regression import is_constant, standardisation
from rkhs_pi_agent.numerics.polynomials import Quadratic, monomials


@dataclass(frozen=True)
class DomainSettings:
    margin: float = 2.0  # how far paths may leave the data, in widths of its range
    hard_stop: int = 3  # so many states right on a side of the box show that nothing lies beyond
    max_states: int = 4_000  # bounds the cost of the search for invariants
    tolerance: float = 1e-4  # the mean square below which a quadratic counts as zero on every state
    damping: float = 1e-3  # keeps the projection finite where an invariant's gradient vanishes
    projection_period: int = 3  # in steps of a path, where there are several invariants, which are slow to solve for


DOMAIN = DomainSettings()


class StateDomain:
    """`margin` widens the states' bounding box by that share of each side."""

    def __init__(self, states: Array, margin: float = DOMAIN.margin) -> None:
        self._centre, self._spread = standardisation(states)
        points = (states - self._centre) / self._spread
        slack = margin * np.ptp(points, axis=0)
        self._low, self._high = (
            end + np.where((points == end).sum(axis=0) >= DOMAIN.hard_stop, 0, widening)
            for end, widening in ((points.min(axis=0), -slack), (points.max(axis=0), slack))
        )
        reach = np.where(is_constant(states), 0, self._spread)  # the model's noise must not pass for variation there
        self._corners = self._centre + reach * self._low, self._centre + reach * self._high
        self._invariants = _invariants(points[evenly(len(points), DOMAIN.max_states)])
        self._slopes, self._curvatures = _derivatives(self._invariants, states.shape[1])

    def project(self, states: Array, step: int = 0) -> Array:
        """Move `states`, (n, d), into the box, and onto whatever the data keeps exactly, such as cos² + sin² = 1."""
        states, count = states.clip(*self._corners), self._invariants.shape[1]
        if not count or (count > 1 and step % DOMAIN.projection_period):
            return states
        points = (states - self._centre) / self._spread
        bends = (points @ self._curvatures).swapaxes(0, 1)
        jacobians = self._slopes + bends
        errors = self._invariants[0] + np.einsum("ncd,nd->nc", jacobians - bends / 2, points)
        return (states - self._spread * _shortest_moves(jacobians, errors[..., None])[..., 0]).clip(*self._corners)


def _shortest_moves(jacobians: Array, errors: Array) -> Array:
    """Damped least squares for each state, by the smaller of its two equal forms."""
    count, size = jacobians.shape[1:]
    if count == 1:
        return jacobians.mT * (errors / (np.vecdot(jacobians, jacobians)[..., None] + DOMAIN.damping))
    if count < size:
        return jacobians.mT @ np.linalg.solve(jacobians @ jacobians.mT + DOMAIN.damping * np.eye(count), errors)
    return np.linalg.solve(jacobians.mT @ jacobians + DOMAIN.damping * np.eye(size), jacobians.mT @ errors)


def _invariants(points: Array) -> Array:
    """The weights on `monomials`, one column each, of quadratics whose zeros the points lie on."""
    design = monomials(points, 2)
    squares, weights = np.linalg.eigh(design.T @ design / len(design))
    small = (squares < DOMAIN.tolerance) & (len(design) > 2 * len(squares))
    if not small.any():
        return weights[:, :0]
    # The square of something merely small is tiny too, but so is its gradient.
    slopes, curvatures = _derivatives(weights[:, small], points.shape[1])
    gradients = slopes + np.tensordot(points[evenly(len(points), 200)], curvatures, axes=(1, 1))
    return weights[:, small][:, np.abs(squares[small]) < DOMAIN.tolerance * (gradients**2).sum(axis=-1).mean(axis=0)]


def _derivatives(weights: Array, size: int) -> tuple[Array, Array]:
    quadratics = [Quadratic.from_coefficients(column, size) for column in weights.T]
    return np.array([each.slope for each in quadratics]), np.array([each.curvature for each in quadratics])
