"""Logging a noisy controller on an environment, as a plant's logger would."""

import csv
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.plant_log import PlantLog, read_log
from rkhs_pi_agent.storage.runs import write_text

Controller = Callable[[Array], Array]


def with_noise(controller: Controller, space: Any, share: float, rng: np.random.Generator) -> Controller:
    """Gaussian noise with that `share` of half the action's range as its deviation, clipped to the bounds."""
    deviations = share * (space.high - space.low) / 2
    return lambda observation: (controller(observation) + deviations * rng.standard_normal(space.shape)).clip(
        space.low, space.high
    )


def write_log(path: Path, env: gym.Env[Any, Any], controller: Controller, transitions: int, seed: int) -> None:
    """Each episode ends with a row that holds only its final observation."""
    text, (observations, actions) = io.StringIO(), column_names(env)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["episode", *observations, *actions, "reward", "terminated"])
    writer.writerows(_rows(env, controller, transitions, seed))
    write_text(path, text.getvalue())


def read_own_log(path: Path, env: Any) -> PlantLog:
    (observations, actions), bounds = column_names(env), np.column_stack([env.action_space.low, env.action_space.high])
    parts: dict[str, Any] = {name: name for name in ("episode", "reward", "terminated")}
    return read_log(path, observations=observations, actions=actions, action_bounds=bounds, **parts)


def column_names(env: gym.Env[Any, Any]) -> tuple[list[str], list[str]]:
    states, actions = (range(gym.spaces.flatdim(space)) for space in (env.observation_space, env.action_space))
    return [f"x{entry}" for entry in states], [f"u{entry}" for entry in actions]


def _rows(env: gym.Env[Any, Any], controller: Controller, transitions: int, seed: int) -> Iterator[list[Any]]:
    episode, observation = 0, env.reset(seed=seed)[0]
    for done in range(1, transitions + 1):
        action = controller(observation)
        following, reward, terminated, truncated, _ = env.step(action)
        yield [episode, *observation.tolist(), *action.tolist(), float(reward), int(terminated)]
        observation = following
        if terminated or truncated or done == transitions:
            yield [episode, *observation.tolist(), *[""] * (len(action) + 2)]
            episode, observation = episode + 1, env.reset()[0]
