"""Running a policy on seeded episodes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

FIRST_SEED = 2**30  # training draws its seeds from below this
SIDE_BY_SIDE = 10
MAX_STEPS = 10_000  # an episode of an environment with no time limit is cut here


@dataclass
class Episode:
    observations: list[Any]
    rewards: list[float] = field(default_factory=list)
    infos: list[dict[str, Any]] = field(default_factory=list)
    terminated: bool = False

    @property
    def total_reward(self) -> float:
        return sum(self.rewards)


def controller_of(policy: Any, batch: int = 1) -> Callable[[Any], Any]:
    """From observations to actions for one episode, or for `batch` that start together. It keeps the memory."""
    state, starting = None, True

    def act(observation: Any) -> Any:
        nonlocal state, starting
        starts = np.full(batch, starting)
        action, state = policy.predict(observation, state=state, episode_start=starts, deterministic=True)
        starting = False
        return action

    return act


def run_episodes(
    policy: Any,
    make_env: Callable[[], gym.Env[Any, Any]],
    count: int,
    options: dict[str, Any] | None = None,
    side_by_side: int = SIDE_BY_SIDE,
    first_seed: int = FIRST_SEED,
) -> list[Episode]:
    """Episode i has the same seed for every policy. Several run at once, so that `predict` is batched."""
    with ExitStack() as stack:
        envs = [stack.enter_context(make_env()) for _ in range(min(count, side_by_side))]
        seeds = range(first_seed, first_seed + count)
        batches = (seeds[start : start + len(envs)] for start in range(0, count, len(envs)))
        return [episode for batch in batches for episode in _run_batch(policy, envs, batch, options)]


def mean_return(policy: Any, make_env: Callable[[], gym.Env[Any, Any]], count: int) -> float:
    return float(np.mean([episode.total_reward for episode in run_episodes(policy, make_env, count)]))


def _run_batch(policy: Any, envs: list[Any], seeds: range, options: dict[str, Any] | None) -> Iterator[Episode]:
    resets = [env.reset(seed=seed, options=options) for env, seed in zip(envs, seeds, strict=False)]
    episodes = [Episode([observation], infos=[info]) for observation, info in resets]
    space, live = envs[0].observation_space, list(range(len(episodes)))
    state, starting = None, True
    while live:
        latest = [episodes[index].observations[-1] for index in live]
        empty: Any = create_empty_array(space, len(live))
        batch, running = concatenate(space, latest, empty), live.copy()
        starts = np.full(len(running), starting)
        actions, state = policy.predict(batch, state=state, episode_start=starts, deterministic=True)
        for index, action in zip(running, actions, strict=True):
            observation, reward, terminated, truncated, info = envs[index].step(action)
            episode = episodes[index]
            episode.observations.append(observation)
            episode.infos.append(info)
            episode.rewards.append(float(reward))
            episode.terminated = bool(terminated)
            if terminated or truncated or len(episode.infos) > MAX_STEPS:
                live.remove(index)
        starting = False
        if state is not None and len(live) < len(running):
            state = tuple(part[np.isin(running, live)] for part in state)
    return iter(episodes)
