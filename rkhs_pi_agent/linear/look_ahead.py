"""One step of look-ahead, for the steps at which the state cost jumps.

The paper's policy moves the mean next state to that of the optimal transition density, p₀ Φ Ψ / Ψ. That density is
also cut off at a wall, which no action can do to the noise. So at such a step the action instead minimises

    control cost(a) + E[c(y + noise)] - λ log Ψ̄(y),    y = f(x) + B(x) a.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from rkhs_pi_agent.linear.constants import CONSTANTS
from rkhs_pi_agent.model.finite_horizon.costs import StateCost
from rkhs_pi_agent.numerics.arrays import Array, evenly, rows_of
from rkhs_pi_agent.numerics.gp.regression import standardisation


@dataclass(frozen=True)
class ExpectedCost:
    """E[c(y + noise)] at the nearest of n mean next states y. A table, since a file cannot hold a cost function."""

    scales: Array  # (d,)
    points: Array  # (n, d), in units of `scales`
    costs: Array  # (n,)

    def __call__(self, means: Array) -> Array:
        return self.costs[self._tree.query(means / self.scales)[1]]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)


def expected_costs_at_jumps(
    cost: StateCost, states: Array, noise: Array, horizon: int, temperature: float
) -> dict[int, ExpectedCost]:
    """By step. `states`, (n, d), are where the cost matters; `noise`, (d, r), is a root of one step's covariance."""
    points = states[evenly(len(states), CONSTANTS.table_size)]
    scales = standardisation(points)[1]
    tables: dict[int, ExpectedCost] = {}
    draws, weights = _quadrature(noise.shape[1])
    offsets = draws @ noise.T
    for step in reversed(range(horizon)):
        if step < horizon - 1 and cost.repeats(step):
            if step + 1 in tables:
                tables[step] = tables[step + 1]
        elif _jumps(cost, step, points[evenly(len(points), 200)], offsets, temperature):
            costs = np.array([cost(points + offset, step) for offset in offsets])
            tables[step] = ExpectedCost(scales, points / scales, weights @ costs)
    return tables


def line_search(total: Callable[[Array], Array], guesses: Array, lengths: int = 41) -> Array:
    """The actions, (n, k), with the least `total`, (m, n, k) -> (m, n), along `guesses` and then along each axis."""
    grid, rows = np.linspace(-1, 1, lengths)[:, None, None], np.arange(len(guesses))
    directions = guesses / np.abs(guesses).max(axis=1, keepdims=True).clip(1e-12)
    candidates = np.concatenate([guesses[None], grid * directions])
    best = candidates[total(candidates).argmin(axis=0), rows]
    for axis in np.eye(guesses.shape[1]):
        candidates = np.concatenate([best[None], best * (1 - axis) + grid * axis])
        best = candidates[total(candidates).argmin(axis=0), rows]
    return best


def _jumps(cost: StateCost, step: int, points: Array, offsets: Array, temperature: float) -> bool:
    """Whether, within the noise, the cost departs from a parabola by more than λ and by half of its own range."""
    spacings = np.resize(offsets, points.shape) / 2
    costs = cost(rows_of(points + np.arange(-1.5, 2)[:, None, None] * spacings), step).reshape(4, -1)
    return bool(np.abs(np.diff(costs, 3, axis=0)).max() > max(temperature, np.ptp(costs) / 2))


def _quadrature(size: int, pairs: int = 32) -> tuple[Array, Array]:
    """Nodes, (2 pairs, size), and weights for a standard normal. The nodes are spread wider, to reach a rare wall."""
    deviation = 1 + 1 / size
    half = deviation * ndtri(qmc.Sobol(size, scramble=False).random(pairs) + 0.25 / pairs)
    nodes = np.vstack([half, -half])
    return nodes, softmax((nodes**2).sum(axis=1) * (deviation**-2 - 1) / 2)
