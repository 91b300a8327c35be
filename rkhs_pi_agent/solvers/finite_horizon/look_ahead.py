"""From the cost to go to an action, by one step of look-ahead.

    u(x) = argmin over u in [−1, 1]ᵏ of c(x, u) + G(f(x) + B(x) u)

G is the expected cost to go, as a function of the mean next state. Newton's steps use one Hessian for all states,
∇²c + mean(Bᵀ ∇²Q B), where Q is the quadratic part of G.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.model.finite_horizon.dynamics import ControlAffineStep
from rkhs_pi_agent.numerics.algebra import small_solve
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.nystrom import Basis, NystromRegressor
from rkhs_pi_agent.solvers.finite_horizon.cost_to_go import CostToGo

MIN_STEP, MAX_STEP = 0.05, 2.5  # of the line search, in Newton steps: its parabola is a poor guide beyond these


@dataclass(frozen=True)
class LookAhead:
    """Minimises the control cost plus the expected cost to go."""

    cost_to_go: CostToGo
    newton: Array  # (k, k): turns a gradient in the action into a step

    @classmethod
    def onto(cls, cost_to_go: CostToGo, affine_step: ControlAffineStep, cost: ActionCost) -> "LookAhead":
        hessian = cost.curvature + affine_step.mean_curvature(cost_to_go.curvature)
        identity = np.identity(len(hessian))
        return cls(cost_to_go, small_solve(hessian + 1e-6 * (hessian.trace() + cost_to_go.scale) * identity, identity))

    def improve(self, affine_step: ControlAffineStep, cost: ActionCost, actions: Array) -> tuple[Array, Array]:
        """One projected Newton step with a line search: better actions, (n, k), and their totals, (n,)."""
        value, gradient = self.cost_to_go.with_gradient(affine_step(actions))
        gradient = cost.gradient(actions) + affine_step.pull_back(gradient)
        free = (np.abs(actions) < 1) | (gradient * actions > 0)
        step = (gradient * free) @ self.newton * free
        step /= np.abs(step.T, order="C").max(axis=0, initial=1)[:, None]

        value += cost(actions)
        full = _bounded(actions - step)
        at_full = cost(full) + self.cost_to_go(affine_step(full))
        step = actions - full
        refined = _bounded(actions - _vertex(np.vecdot(gradient, step), at_full - value)[:, None] * step)
        totals = np.array([value, at_full, cost(refined) + self.cost_to_go(affine_step(refined))])
        best = totals.argmin(axis=0), np.arange(len(actions))
        return np.array([actions, full, refined])[best], totals[best]

    def search(self, affine_step: ControlAffineStep, cost: ActionCost, actions: Array) -> tuple[Array, Array]:
        """`improve` for when the guess may be on a plateau or near the wrong minimum: first try the extremes."""
        axes = np.eye(actions.shape[1])
        extremes = np.vstack([0 * axes[0], axes, -axes])[:, None] + np.zeros_like(actions)
        candidates = np.concatenate([actions[None], extremes])
        best = (cost(candidates) + self.cost_to_go(affine_step(candidates))).argmin(axis=0)
        return self.improve(
            affine_step, cost, self.improve(affine_step, cost, candidates[best, np.arange(len(best))])[0]
        )


@dataclass(frozen=True)
class Actor:
    """The look-ahead's actions, regressed on the state: a cheap policy, and the look-ahead's first guess."""

    basis: Basis
    affine: Array  # (1 + d, k)
    weights: Array  # (r, k)

    @classmethod
    def fit(cls, regressor: NystromRegressor, actions: Array) -> "Actor":
        return cls(regressor.basis, *regressor.affine_and_kernel_weights(actions))

    def __call__(self, states: Array) -> Array:
        return _bounded(self.unbounded(states))

    def unbounded(self, states: Array) -> Array:
        features = self.basis.features(states)
        return self.affine[0] + features.points.T @ self.affine[1:] + features.kernel.T @ self.weights


def _bounded(actions: Array) -> Array:
    return actions.clip(-1.0, 1.0)


def _vertex(descent: Array, change: Array) -> Array:
    """The step size at the bottom of a parabola that sets off falling by `descent`, and has made `change` at 1."""
    return np.maximum(descent / np.maximum(2 * (change + descent), descent / MAX_STEP + 1e-300), MIN_STEP)
