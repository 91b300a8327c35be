"""RLtools' SAC with its defaults, behind the calls that Stable-Baselines3's has. It compiles C++ for each task."""

import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import FlattenObservation, RescaleAction, TimeLimit
from threadpoolctl import threadpool_limits

from rkhs_pi_agent.experiments.environments import native_output_discarded
from rkhs_pi_agent.experiments.tasks import Task
from rkhs_pi_agent.extras import require

MAX_STEPS = 1_000_000  # its own limit of 10,000 is too few for most tasks; the buffer is as large
UNDECLARED_EPISODE = 1_000  # steps: dm_control's, whose spec has no limit


class RltoolsSac:
    learning_starts = 100

    def __init__(self, task: Task, seed: int) -> None:
        with task.make_env() as env:
            self._observation_space, action_space = env.observation_space, env.action_space
        if not isinstance(action_space, gym.spaces.Box):
            raise ValueError(f"RLtools' SAC needs continuous actions, which {task.name} lacks: leave that task out")
        self._action_space, self._state = action_space, _compiled(task, seed).State(seed)
        self.num_timesteps = 0

    def learn(self, steps: int, callback: Callable[[], bool]) -> None:
        with threadpool_limits(1, "blas"), native_output_discarded():
            while self.num_timesteps < steps:
                is_over = self._state.step()
                self.num_timesteps += 1
                if not callback() or is_over:
                    return

    def predict(self, observations: Any, **_: Any) -> tuple[np.ndarray, None]:
        """For a batch."""
        space, bounds = self._observation_space, self._action_space
        singles = gym.vector.utils.iterate(gym.vector.utils.batch_space(space), observations)
        actions = np.array(
            [self._state.action(np.asarray(gym.spaces.flatten(space, each), np.float32)) for each in singles]
        )
        return (bounds.low + (actions + 1) / 2 * (bounds.high - bounds.low)).astype(bounds.dtype), None


def _compiled(task: Task, seed: int) -> Any:
    sac, name = require("rltools", "rltools").SAC, re.sub(r"\W", "_", task.name)
    options = {"STEP_LIMIT": MAX_STEPS, "enable_evaluation": False, "force_blas": True}
    try:
        with redirect_stdout(sys.stderr):
            return sac(partial(_adapted, task, seed), interface_name=name, **options)
    except Exception as error:  # it raises no narrower class
        raise ValueError(
            f"RLtools did not compile ({error}): install g++, Python's headers and a BLAS, such as libopenblas-dev"
        ) from error


def _adapted(task: Task, seed: int) -> gym.Env[Any, Any]:
    """Flat observations, actions within ±1 and a declared time limit, by no more wrappers than that takes."""
    env: Any = task.make_env()
    if not isinstance(env.observation_space, gym.spaces.Box):
        env = FlattenObservation(env)
    if (env.action_space.low != -1).any() or (env.action_space.high != 1).any():
        env = RescaleAction(env, np.float32(-1), np.float32(1))
    if not (env.spec and env.spec.max_episode_steps):
        env = TimeLimit(env, UNDECLARED_EPISODE)
    env.reset(seed=seed)
    return env
