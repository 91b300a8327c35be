"""The benchmark's tasks: each one's budget, its score, and the score that counts as solving it."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.episodes import mean_return
from rkhs_pi_agent.experiments.references import reference_for
from rkhs_pi_agent.experiments.tasks import make, random_target

NEAR_OPTIMAL = 1.25
EPISODES, ARM_EPISODES, TARGETS = 20, 100, 3
UNKNOWN_BUDGET = 10_000


@dataclass(frozen=True)
class BenchmarkTask:
    """Scored by the mean return."""

    env_id: str
    budget: int  # the steps that the agent gets, and at which scores are compared
    threshold: float | None

    score_name = "return"

    def make_env(self, algorithm: str) -> gym.Env[Any, Any]:
        return make(self.env_id)

    def score(self, policy: Any) -> float:
        return mean_return(policy, partial(make, self.env_id), EPISODES)

    def is_solved(self, score: float) -> bool:
        return self.threshold is not None and score >= self.threshold


class KnownOptimum(BenchmarkTask):
    """Scored by the expected cost over the best known."""

    score_name = "cost / best known"

    def score(self, policy: Any) -> float:
        return self._reference.cost_of(policy) / self._reference.best_cost()

    def is_solved(self, score: float) -> bool:
        return self.threshold is not None and score <= self.threshold

    @cached_property
    def _reference(self) -> Any:
        reference: Any = reference_for(make(self.env_id))
        reference.episodes = ARM_EPISODES
        return reference


class ManyTargets(KnownOptimum):
    """A goal-conditioned baseline trains on all targets. The agent trains on one, and is retargeted to each."""

    def make_env(self, algorithm: str) -> gym.Env[Any, Any]:
        return make("ArmReach-v0" if algorithm == "rkhs-pi" else self.env_id)

    def score(self, policy: Any) -> float:
        from rkhs_pi_agent.experiments.paper.on_arm import task

        ratios = []
        for new in (task(tuple(random_target(300 + index, 0.15, 0.4))) for index in range(TARGETS)):
            aimed = policy.retarget(new.state_cost) if isinstance(policy, RKHSPI) else _Aimed(policy, new)
            ratios.append(new.cost_of(aimed) / new.best_cost())
        return float(np.mean(ratios))


@dataclass(frozen=True)
class _Aimed:
    """A goal-conditioned policy, with the goal of `task` filled in."""

    policy: Any
    task: Any

    def predict(self, observations: Any, deterministic: bool) -> Any:
        tips = self.task.kinematics.tip(observations.astype(float))
        goals = {"achieved_goal": tips, "desired_goal": np.broadcast_to(self.task.env.target, tips.shape)}
        return self.policy.predict(goals | {"observation": observations}, deterministic=deterministic)


TASKS = {
    task.env_id: task
    for task in (
        KnownOptimum("DoubleSlit-v0", 10_000, NEAR_OPTIMAL),
        KnownOptimum("ArmReach-v0", 6_000, NEAR_OPTIMAL),
        KnownOptimum("ArmReachTorque-v0", 20_000, NEAR_OPTIMAL),
        ManyTargets("ArmReachGoal-v0", 6_000, NEAR_OPTIMAL),
        BenchmarkTask("Pendulum-v1", 1_000, -200.0),
        BenchmarkTask("MountainCarContinuous-v0", 5_000, 90.0),
        BenchmarkTask("InvertedPendulum-v5", 2_000, 950.0),
        BenchmarkTask("Reacher-v5", 5_000, -5.0),
    )
}


def task_for(env_id: str) -> BenchmarkTask:
    """Any other environment has the threshold that it is registered with, if any."""
    if known := TASKS.get(env_id.removeprefix("rkhs_pi_envs:")):
        return known
    with make(env_id) as env:
        threshold = env.spec.reward_threshold if env.spec else None
    return BenchmarkTask(env_id, UNKNOWN_BUDGET, threshold)
