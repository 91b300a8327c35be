"""What the tasks share: the clock, the control cost, the noise and the rendering modes."""

from abc import ABC, abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_envs.checks import Array, finite_array, non_negative
from rkhs_pi_envs.viewer import Frame, Viewer

DT = 0.02
HORIZON = 100


class Task(gym.Env[Any, Any], ABC):
    """A finite-horizon problem whose noise enters with the control.

    Each step applies `u + sqrt(noise / dt) * ε`, with `u = max_control * action`, and pays
    `½ * control_weight * |u|² * dt` plus the state cost on arrival.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": round(1 / DT)}  # noqa: RUF012

    def __init__(
        self,
        *,
        state_size: int,
        action_size: int,
        max_control: float,
        noise: float,
        control_weight: float,
        render_mode: str | None,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise ValueError(f"render_mode must be 'human', 'rgb_array' or None, got {render_mode!r}")
        self.render_mode = render_mode
        self.max_control = max_control
        self.noise = non_negative("noise", noise)
        self.control_weight = non_negative("control_weight", control_weight)
        self.action_size = action_size
        self.action_space = gym.spaces.Box(-1.0, 1.0, (action_size,), np.float32)
        largest = np.full(state_size, np.finfo(np.float32).max)
        self.observation_space = gym.spaces.Box(np.append(-largest, np.float32(0)), np.append(largest, np.float32(1)))
        self.control_problem = {
            "dt": DT,
            "horizon": HORIZON,
            "control_cost": (self.control_weight * max_control**2 * np.eye(action_size)).tolist(),
            "time_index": state_size,
        }
        self.state = np.zeros(state_size)
        self.steps_taken = HORIZON
        self._viewer: Viewer | None = None

    @abstractmethod
    def _begin(self, start: Any | None) -> Array:
        """Put the system at `start`, or at a random start, and return its state."""

    @abstractmethod
    def _move(self, control: Array) -> Array:
        """Apply the noisy control for one step and return the new state."""

    @abstractmethod
    def _arrival_cost(self, step: int) -> float:
        """The state cost of where step number `step` has just led."""

    @abstractmethod
    def _draw(self) -> Frame: ...

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.state = self._begin((options or {}).get("start"))
        self.steps_taken = 0
        return self._observe(), self._info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self.steps_taken == HORIZON:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        control = self.max_control * finite_array("action", action, (self.action_size,)).clip(-1.0, 1.0)
        disturbance = np.sqrt(self.noise / DT) * self.np_random.standard_normal(self.action_size)
        self.state = self._move(control + disturbance)
        cost = 0.5 * self.control_weight * DT * (control @ control) + self._arrival_cost(self.steps_taken)
        self.steps_taken += 1
        return self._observe(), -float(cost), self.steps_taken == HORIZON, False, self._info()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        frame = self._draw()
        if self.render_mode == "rgb_array":
            return frame
        self._viewer = self._viewer or Viewer(type(self).__name__, frame)
        self._viewer.show(frame, DT)
        return None

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def _observe(self) -> Any:
        if self.render_mode == "human":
            self.render()
        return np.array([*self.state.tolist(), self.steps_taken / HORIZON], dtype=np.float32)

    def _info(self) -> dict[str, Any]:
        return {}
