"""From the cost to go to an action, by one step of look-ahead."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.arrays import Array
from rkhs_pi_agent.desirability import CostToGo
from rkhs_pi_agent.dynamics import Steering
from rkhs_pi_agent.effort import ActionCost
from rkhs_pi_agent.embedding import Chart, Embedding

STEP_SIZES = np.array([0.0, 0.25, 1.0, 2.5])


@dataclass(frozen=True)
class LookAhead:
    """Minimises the action's cost plus the cost to go of the state that it aims at."""

    ahead: CostToGo
    newton: Array  # (k, k): turns a gradient in the action into a step

    @classmethod
    def onto(cls, ahead: CostToGo, steering: Steering, cost: ActionCost) -> "LookAhead":
        hessian = cost.curvature + steering.mean_curvature(ahead.curvature)
        hessian += (1e-6 * np.trace(hessian) + 1e-6 * ahead.scale) * np.eye(len(hessian))
        return cls(ahead, np.linalg.solve(hessian, np.eye(len(hessian))))

    def improve(self, steering: Steering, cost: ActionCost, actions: Array) -> tuple[Array, Array]:
        """One projected Newton step with a line search: better actions, (n, k), and their totals, (n,)."""
        value, gradient = self.ahead.with_gradient(steering(actions))
        gradient = cost.gradient(actions) + steering.pull_back(gradient)
        free = (np.abs(actions) < 1) | (gradient * actions > 0)
        step = (gradient * free) @ self.newton * free
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)

        trials = _bounded(actions - STEP_SIZES[:, None, None] * step)
        totals = cost(trials)
        totals[0] += value
        totals[1:] += self.ahead(steering(trials[1:]))
        refined = _bounded(actions - _vertex(totals)[:, None] * step)
        trials = np.concatenate([trials, refined[None]])
        totals = np.concatenate([totals, (cost(refined) + self.ahead(steering(refined)))[None]])
        best = totals.argmin(axis=0), np.arange(len(actions))
        return trials[best], totals[best]

    def search(self, steering: Steering, cost: ActionCost, actions: Array) -> tuple[Array, Array]:
        """`improve` for when the guess may sit on a plateau or in the wrong valley: first try the extremes."""
        axes = np.eye(actions.shape[1])
        rivals = np.vstack([0 * axes[0], axes, -axes])[:, None] + np.zeros_like(actions)
        trials = np.concatenate([actions[None], rivals])
        best = (cost(trials) + self.ahead(steering(trials))).argmin(axis=0)
        return self.improve(steering, cost, self.improve(steering, cost, trials[best, np.arange(len(best))])[0])


@dataclass(frozen=True)
class Actor:
    """The look-ahead's actions, regressed on the state: a cheap policy, and the look-ahead's first guess."""

    chart: Chart
    affine: Array  # (1 + d, k)
    weights: Array  # (r, k)

    @classmethod
    def fit(cls, embedding: Embedding, actions: Array) -> "Actor":
        return cls(embedding.chart, *embedding.affine_and_kernel_weights(actions))

    def __call__(self, states: Array) -> Array:
        features = self.chart.features(states)
        return _bounded(self.affine[0] + features.points.T @ self.affine[1:] + features.kernel.T @ self.weights)


def _bounded(actions: Array) -> Array:
    return np.minimum(np.maximum(actions, -1), 1)


def _vertex(totals: Array) -> Array:
    """The step size at the bottom of the parabola through the best trial and its neighbours."""
    rows = np.minimum(np.maximum(totals.argmin(axis=0), 1), len(totals) - 2) + np.array([[-1], [0], [1]])
    (left, middle, right), (low, centre, high) = STEP_SIZES[rows], totals[rows, np.arange(totals.shape[1])]
    falling = (centre - low) / (middle - left)
    bend = ((high - centre) / (right - middle) - falling) / (right - left)
    vertex = 0.5 * (left + middle - np.divide(falling, bend, out=np.zeros_like(bend), where=bend > 0))
    return np.minimum(np.maximum(vertex, left), right)
