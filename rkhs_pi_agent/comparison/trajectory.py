"""One episode under one controller, and the figures that it is judged by."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhs_pi_agent.control.baseline import Baseline, check_baseline
from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.problem import Problem
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.numerics.arrays import Array

Actor = Callable[[Array, Array], Array]
"""`actor(observations, starts)`: the scaled actions for flat rows, of which some begin an episode."""


@dataclass(frozen=True)
class Contender:
    """The learned controller, or anything that `baseline=` takes."""

    controller: Any
    spaces: Spaces

    @classmethod
    def of(cls, other: Any, spaces: Spaces) -> "Contender":
        """A copy where one can be made, since the original may be running a plant and its state must stay."""
        check_baseline(other)
        with suppress(Exception):
            other = deepcopy(other)
        return cls(other, spaces)

    @property
    def takes_batches(self) -> bool:
        """A user's function may keep a state where no copy reaches it."""
        return isinstance(self.controller, Controller)

    def actor(self, count: int) -> Actor:
        if not self.takes_batches:
            return Baseline(self.controller, self.spaces, count)
        memory = None

        def act(observations: Array, starts: Array) -> Array:
            nonlocal memory
            actions, memory = self.controller.step(memory, observations, starts)
            return actions

        return act


@dataclass(frozen=True)
class Trajectory:
    """One row for each step. Observations are flat, and actions are scaled to [-1, 1]."""

    observations: Array
    actions: Array
    rewards: Array  # NaN where unknown
    arrivals: Array

    def figures(self, problem: Problem) -> dict[str, float]:
        """Those that apply to the `problem`. `Comparison` defines them."""
        required, figures = problem.requirements, {}
        if not np.isnan(self.rewards).any():
            figures["return"] = self.rewards.sum()
        if required.track:
            set_points = self.observations[:, list(required.track.values())]
            errors = self.arrivals[:, list(required.track)] - set_points
            figures |= {"error": np.abs(errors).mean(), "offset": _offset(errors, set_points)}
        moves = np.abs(np.diff(self.actions[:, problem.spaces.action_radius > 0], axis=0)) / 2
        figures["moves"] = moves.mean() if moves.size else 0
        if required.limits:
            figures["excess"] = required.excess(self.arrivals).max(initial=0)
        return {name: float(value) for name, value in figures.items()}


def _offset(errors: Array, set_points: Array) -> float:
    """The size of the mean error over the last quarter of each stay at a set point, weighted by the stay's length."""
    total = 0.0
    for own, aims in zip(errors.T, set_points.T, strict=True):
        stays = np.split(own, np.flatnonzero(np.diff(aims)) + 1)
        total += sum(len(stay) * abs(stay[len(stay) * 3 // 4 :].mean()) for stay in stays)
    return total / errors.size
