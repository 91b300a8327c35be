"""The controller that the set-point plants are compared with."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_envs.checks import Array, finite_array
from rkhs_pi_envs.plant import Gains, Plant

DERIVATIVE_FILTER = 4  # the derivative time over its filter's time constant


class PID:
    """One loop for each action, with set-point weighting, a filtered derivative and conditional integration.

    `plant` is one of the set-point plants, wrapped or not, or its class. `gains` are by default its tuned ones.
    Call it with each observation, and `reset` it at each start.
    """

    def __init__(self, plant: gym.Env[Any, Any] | type[Plant], gains: Sequence[float] | None = None) -> None:
        kind = plant if isinstance(plant, type) else type(getattr(plant, "unwrapped", plant))
        if not issubclass(kind, Plant):
            raise TypeError(f"plant must be a set-point plant, such as TwoHeaters-v0's, got {plant!r}")
        self.plant = kind
        self.gains = kind.tuned if gains is None else Gains(*finite_array("gains", Gains(*gains), (4,)).tolist())
        if self.gains.ti <= 0 or self.gains.td < 0:
            raise ValueError(f"ti must be positive and td zero or more, got {self.gains}")
        self.reset()

    def reset(self) -> None:
        self._memory: tuple[Array, Array] | None = None  # the integral, and the filtered reading

    def __call__(self, observation: Array) -> Array:
        plant, loops, (kp, ti, td, weight) = self.plant, len(self.plant.low), self.gains
        value, set_point = np.array(observation[:loops]), observation[-loops:]
        integral, filtered = self._memory or (plant.rest + kp * (1 - weight) * value, value)
        slope = (value - filtered) / (plant.dt + td / DERIVATIVE_FILTER)
        wanted = integral + kp * (weight * set_point - value - td * slope)
        action, error = np.clip(wanted, plant.low, plant.high), set_point - value
        unwound = (wanted - action) * error <= 0
        self._memory = integral + kp * plant.dt / ti * error * unwound, filtered + plant.dt * slope
        return action
