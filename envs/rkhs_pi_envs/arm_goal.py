"""The reaching arm with a new target in each episode, for goal-conditioned methods such as HER."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_envs.arm_reach import TARGET_WEIGHT, ArmReach
from rkhs_pi_envs.checks import finite_array, non_negative
from rkhs_pi_envs.task import HORIZON

SUCCESS_DISTANCE = 0.05


class ArmReachGoal(ArmReach):
    """`ArmReach`, with a target drawn uniformly from the whiteboard within `reach` of the home tip.

    | | |
    |---|---|
    | observation | Dict: `observation` as in `ArmReach`, `achieved_goal` (the tip), `desired_goal` |
    | options | `start`, and `target` to fix the episode's |
    | info | `tip`, `is_success` (within 5 cm), and `last` and `goal_free_cost` for `compute_reward` |
    """

    def __init__(self, *, reach: float = 0.4, **keywords: Any) -> None:
        if "target" in keywords:
            raise ValueError("this arm draws its own targets: fix one with reset(options={'target': ...})")
        super().__init__(**keywords)
        self.reach = non_negative("reach", reach)
        self.robot.place(self.home)
        self._centre = np.array([self.plane, *self.robot.tip()[1:]])
        largest = np.finfo(np.float32).max
        goals = {key: gym.spaces.Box(-largest, largest, (3,)) for key in ("achieved_goal", "desired_goal")}
        self.observation_space = gym.spaces.Dict({"observation": self.observation_space, **goals})
        self.control_problem["time_index"] = -1

    def compute_reward(self, achieved_goal: Any, desired_goal: Any, info: Any) -> Any:
        """The reward had the target been `desired_goal`, for one step or a batch."""
        try:
            rows = [(row["goal_free_cost"], row["last"]) for row in ([info] if isinstance(info, Mapping) else info)]
        except (KeyError, TypeError) as error:
            raise ValueError(
                "compute_reward needs each step's info: give HER replay_buffer_kwargs={'copy_info_dict': True}"
            ) from error
        misses = np.square(np.subtract(achieved_goal, desired_goal, dtype=float)).sum(axis=-1)
        goal_free_cost, last = np.reshape(np.transpose(rows), (2, *misses.shape))
        return -(goal_free_cost + last * TARGET_WEIGHT * misses)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        gym.Env.reset(self, seed=seed)
        radius, angle = self.reach * np.sqrt(self.np_random.random()), self.np_random.uniform(0, 2 * np.pi)
        drawn = self._centre + radius * np.array([0, np.cos(angle), np.sin(angle)])
        self.target = finite_array("target", (options or {}).get("target", drawn), (3,))
        return super().reset(options=options)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = super().step(action)
        info["goal_free_cost"] = -reward - terminated * self._target_cost()
        reward = float(self.compute_reward(observation["achieved_goal"], observation["desired_goal"], info))
        return observation, reward, terminated, truncated, info

    def _observe(self) -> dict[str, Any]:
        return {
            "achieved_goal": self._trail[-1].astype(np.float32),
            "desired_goal": self.target.astype(np.float32),
            "observation": super()._observe(),
        }

    def _info(self) -> dict[str, Any]:
        success = bool(np.linalg.norm(self._trail[-1] - self.target) < SUCCESS_DISTANCE)
        return super()._info() | {
            "is_success": success,
            "last": self.steps_taken == HORIZON,
            "goal_free_cost": 0.0,
        }
