"""A policy's score on a task, and how well an agent predicts its own return."""

from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.episodes import SIDE_BY_SIDE, Episode, run_episodes
from rkhs_pi_agent.experiments.tasks import Task

FIRST_EPISODE_SEED = 1_000


def scored_episodes(policy: Any, task: Task) -> list[Episode]:
    """Meta-World ignores the seed of a reset, so its copies side by side would all play the same episode."""
    side_by_side = 1 if task.meta_world else SIDE_BY_SIDE
    return run_episodes(policy, task.make_env, task.episodes, side_by_side=side_by_side, first_seed=FIRST_EPISODE_SEED)


def score_of(episodes: list[Episode], by_success: bool = False) -> float:
    if by_success:
        return float(np.mean([any(info.get("success") for info in episode.infos) for episode in episodes]))
    return float(np.mean([episode.total_reward for episode in episodes]))


def random_score(task: Task, seed: int) -> dict[str, float]:
    """The score of uniformly random actions on the task's episodes, beside the one that its scale uses."""
    with task.make_env() as env:
        policy = _UniformPolicy(env.action_space, seed)
    episodes = run_episodes(policy, task.make_env, task.episodes, side_by_side=1, first_seed=FIRST_EPISODE_SEED)
    return {"score": score_of(episodes, task.meta_world), "zero of the scale": task.random}


class _UniformPolicy:
    """For one episode at a time."""

    def __init__(self, action_space: gym.Space[Any], seed: int) -> None:
        self._space = action_space
        self._space.seed(seed)

    def predict(self, observation: Any, **_: Any) -> tuple[list[Any], None]:
        return [self._space.sample()], None


def predicted_return(agent: RKHSPI, episodes: list[Episode]) -> float:
    """The mean of λ log Ψ̄ at the episodes' first observations: the negative of the cost to go."""
    return agent.temperature * float(np.mean([agent.log_psi(episode.observations[0]) for episode in episodes]))


def discounted_return(episode: Episode, gamma: float) -> float:
    """Σ γᵗ rₜ. Ψ̄ knows of no time limit, so a truncated episode goes on at the mean reward of its last tenth."""
    rewards = np.array(episode.rewards)
    total = rewards @ gamma ** np.arange(len(rewards))
    if gamma < 1 and not episode.terminated:
        total += gamma ** len(rewards) / (1 - gamma) * rewards[-max(len(rewards) // 10, 1) :].mean()
    return float(total)
