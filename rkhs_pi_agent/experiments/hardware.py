"""Any task, sensed and driven as hardware is: with missing sensors, noise, dead time and a biased actuator."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Hardware:
    keep: tuple[int, ...] | tuple[str, ...] = ()  # a Box's indices or a Dict's keys; by default all
    noise: float = 0.0  # each reading's standard deviation, in its own units
    delay: int = 0  # steps of dead time on the action
    bias: float = 0.0  # the largest offset of an action, as a share of half its range; drawn for each episode


class OnHardware(gym.Wrapper[Array, Array, Any, Array]):
    """The reward stays the task's own."""

    def __init__(self, env: gym.Env[Any, Array], hardware: Hardware) -> None:
        super().__init__(env)
        self._hardware, self._rng = hardware, np.random.default_rng(0)
        self._actions: Any = env.action_space
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, self._sense(env.observation_space.sample()).shape)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        low, high = self._actions.low, self._actions.high
        self._pending = deque([(low + high) / 2] * self._hardware.delay)
        self._offset = self._hardware.bias * (high - low) / 2 * self._rng.uniform(-1, 1, low.shape)
        return self._sense(observation), info

    def step(self, action: Array) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        self._pending.append(np.array(action))
        applied = np.clip(self._pending.popleft() + self._offset, self._actions.low, self._actions.high)
        observation, reward, terminated, truncated, info = self.env.step(applied.astype(self._actions.dtype))
        return self._sense(observation), reward, terminated, truncated, info

    def _sense(self, observation: Any) -> Array:
        keep = self._hardware.keep
        if isinstance(observation, dict):
            kept = np.concatenate([np.ravel(observation[key]) for key in keep or sorted(observation)])
        else:
            kept = observation[list(keep)] if keep else observation
        return (kept + self._hardware.noise * self._rng.standard_normal(kept.shape)).astype(np.float32)
