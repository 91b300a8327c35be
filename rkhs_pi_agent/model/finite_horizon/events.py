"""Costs that fall on a single step, such as a wall or a terminal cost, and so are seen once an episode.

Each model takes a `beta`: zero for its best estimate, positive for an upper confidence bound, and negative to explore.
A lower bound then keeps an overestimated jump from blocking exploration.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from rkhs_pi_agent.model.finite_horizon.settings import COSTS
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.gp.regression import Regression, regress, standardisation


@dataclass(frozen=True)
class SmoothEvent:
    """A Gaussian process, raised by `beta` standard deviations. For β < 0, by `COSTS.exploring_beta`."""

    regression: Regression
    lowest: float
    inherited: "Event | None"  # an earlier task's cost, from which this one is learned as a difference

    def __call__(self, states: Array, beta: float) -> Array:
        costs = self.regression(states)[:, 0]
        if beta:
            deviations = beta if beta > 0 else COSTS.exploring_beta
            costs += deviations * self.regression.residual_std(states)[:, 0]
        if self.inherited:
            costs += self.inherited(states, 0.0)
        return np.maximum(costs, self.lowest)


@dataclass(frozen=True)
class AbruptEvent:
    """The cost of the nearest sample, since any smooth fit would ring at a jump."""

    spread: Array
    points: Array  # the samples' states over `spread`
    costs: Array
    radius: float  # beyond this distance from a sample, the lower bound is `lowest`
    reach: float  # beyond this one, the upper bound is the highest cost seen
    lowest: float

    def __call__(self, states: Array, beta: float) -> Array:
        distances, nearest = self._tree.query(states / self.spread)
        if beta < 0:
            return np.where(distances < self.radius, self.costs[nearest], self.lowest)
        if beta > 0:
            return np.where(distances < self.reach, self.costs[nearest], self.costs.max())
        return self.costs[nearest]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)


Event = SmoothEvent | AbruptEvent


def fit_event(
    states: Array,
    costs: Array,
    noise: Array,
    previous: Event | None = None,
    inherited: Event | None = None,
    minor: Array | None = None,
) -> Event:
    """Fit each kind, and keep the one whose typical leave-one-out error is smallest.

    `minor` marks the dimensions that are unlikely to matter, since the running cost does not depend on them.
    """
    lowest = min(0.0, 2 * float(costs.min()))
    guess = previous.regression if isinstance(previous, SmoothEvent) else None
    few = evenly(len(states), COSTS.event_rank)

    def smooth(base: Event | None) -> tuple[float, Event]:
        targets = costs - base(states, 0.0) if base else costs
        fitted = regress(
            states,
            states[:, :0],
            targets[:, None],
            degree=0,
            rank=COSTS.event_rank,
            previous=guess,
            min_evidence=0,
            minor=minor,
        )
        errors = _left_out_errors(fitted, states[few], targets[few])
        return float(np.median(np.abs(errors))), SmoothEvent(fitted, lowest, base)

    def abrupt() -> tuple[float, Event]:
        spread = standardisation(states)[1]
        points = states / spread
        gaps, neighbours = KDTree(points).query(points[few], k=[2])
        gap, jitter = float(np.median(gaps)), float(np.linalg.norm(noise / spread[:, None]))
        error = COSTS.abrupt_penalty * float(np.median(np.abs(costs[few] - costs[neighbours[:, 0]])))
        return error, AbruptEvent(spread, points, costs, max(0.3 * gap, 0.4 * jitter), max(3 * gap, 2 * jitter), lowest)

    candidates = [abrupt()] if len(states) > 1 else []
    candidates += [smooth(None), smooth(inherited)] if inherited else [smooth(None)]
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _left_out_errors(regression: Regression, states: Array, costs: Array) -> Array:
    points = (states - regression.centre) / regression.spread
    eye = np.eye(len(points))
    precision = np.linalg.solve(regression.kernel(points, points) + regression.ridges[0] * eye, eye)
    return precision @ (costs - regression.coefficients[0]) / np.diag(precision)
