"""A quadratic reward from set-points and weights, for a log that has none."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.columns import Columns, locate
from rkhs_pi_agent.settings import number


@dataclass(frozen=True)
class SetPoints:
    """r = −Σᵢ wᵢ (zᵢ − targetᵢ)², where z is a row's observation followed by its action."""

    targets: Array
    weights: Array

    @classmethod
    def of(cls, columns: Columns, targets: Mapping[str, float], weights: Mapping[str, float]) -> "SetPoints":
        """A column with a target has weight 1 unless it is given, and one with only a weight has target 0."""
        names = (*columns.observations, *columns.actions)
        place = "the choice of observations and actions"
        result = cls(np.zeros(len(names)), np.zeros(len(names)))
        for name, position in zip(targets, locate(list(targets), names, place), strict=True):
            result.targets[position] = number(f"the target of {name!r}", targets[name], -1e30, 1e30)
            result.weights[position] = 1.0
        for name, position in zip(weights, locate(list(weights), names, place), strict=True):
            result.weights[position] = number(f"the weight of {name!r}", weights[name], 0, 1e30)
        if not result.weights[: len(columns.observations)].any():
            raise ValueError("no observation has a set-point or a weight, so there is nothing to control: add --target")
        return result

    def rewards(self, observations: Array, actions: Array) -> Array:
        return -((np.hstack([observations, actions]) - self.targets) ** 2) @ self.weights
