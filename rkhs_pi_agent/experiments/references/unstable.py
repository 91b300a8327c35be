"""Random unstable plants with a mild nonlinearity, and LQR on their true linearisation."""

from typing import Any

import gymnasium as gym
import numpy as np
from scipy.linalg import solve_discrete_are

from rkhs_pi_agent.numerics.arrays import Array

DT, EPISODE_STEPS = 0.1, 60
MAX_FORCE, FORCE_WEIGHT, DAMPING, NOISE = 6, 0.2, 0.1, 0.01


class Unstable(gym.Env[Array, Array]):
    """Coupled masses, at least one on a negative spring. It never terminates.

    `bend` scales a sine in the springs and a softening of the actuators: at 0 the plant is linear.
    """

    def __init__(self, system: int, masses: int = 2, bend: float = 0.3) -> None:
        rng, self.masses, self.bend = np.random.default_rng(system), masses, bend
        coupling = 0.4 * rng.standard_normal((masses, masses))
        self.stiffness = coupling + coupling.T + np.diag([1.0] + [-1.0] * (masses - 1))
        self.gain = np.eye(masses) + 0.3 * rng.standard_normal((masses, masses))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (2 * masses,))
        self.action_space = gym.spaces.Box(-MAX_FORCE, MAX_FORCE, (masses,))
        self._feedback = self._riccati()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._state, self._steps = self.np_random.uniform(-0.7, 0.7, 2 * self.masses), 0
        return self._state.astype(np.float32), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        command, (position, speed) = np.clip(action, -MAX_FORCE, MAX_FORCE), np.split(self._state, 2)
        cost = self._state @ self._state + FORCE_WEIGHT * command @ command
        push = self.gain @ (command - self.bend * command**3 / (3 * MAX_FORCE**2))
        force = self.stiffness @ position + self.bend * np.sin(2 * position) - DAMPING * speed + push
        noise = NOISE * self.np_random.standard_normal(2 * self.masses)
        self._state, self._steps = self._state + DT * np.concatenate([speed, force]) + noise, self._steps + 1
        return self._state.astype(np.float32), -float(cost), False, self._steps == EPISODE_STEPS, {}

    def predict(self, observation: Array, *_: Any, **__: Any) -> tuple[Array, None]:
        """LQR's action, with Stable-Baselines3's signature."""
        return -observation @ self._feedback.T, None

    def _riccati(self) -> Array:
        eye, zero, whole = np.eye(self.masses), np.zeros_like(self.gain), np.eye(2 * self.masses)
        a = whole + DT * np.block([[zero, eye], [self.stiffness + 2 * self.bend * eye, -DAMPING * eye]])
        b = DT * np.vstack([zero, self.gain])
        value = solve_discrete_are(a, b, whole, FORCE_WEIGHT * eye)
        return np.linalg.solve(FORCE_WEIGHT * eye + b.T @ value @ b, b.T @ value @ a)
