"""How the benchmark scores a policy on each of its tasks."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.environments import make, random_target
from rkhs_pi_agent.experiments.episodes import mean_return
from rkhs_pi_agent.experiments.references import reference_for
from rkhs_pi_agent.experiments.tasks import Task, benchmark_task

ARM_EPISODES, TARGETS = 100, 3


@dataclass(frozen=True)
class Scorer:
    """Scores by the mean return."""

    task: Task

    score_name = "return"

    def make_env(self, algorithm: str) -> gym.Env[Any, Any]:
        return make(self.task.env_id)

    def score(self, policy: Any) -> float:
        return mean_return(policy, partial(make, self.task.env_id), self.task.episodes)

    def is_solved(self, score: float) -> bool:
        return self.task.threshold is not None and score >= self.task.threshold


class KnownOptimum(Scorer):
    """Scores by the expected cost over the best known."""

    score_name = "cost / best known"

    def score(self, policy: Any) -> float:
        return self._reference.cost_of(policy) / self._reference.best_cost()

    def is_solved(self, score: float) -> bool:
        return self.task.threshold is not None and score <= self.task.threshold

    @cached_property
    def _reference(self) -> Any:
        reference: Any = reference_for(make(self.task.env_id))
        reference.episodes = ARM_EPISODES
        return reference


class ManyTargets(KnownOptimum):
    """A goal-conditioned baseline trains on all targets. The agent trains on one, and is retargeted to each."""

    def make_env(self, algorithm: str) -> gym.Env[Any, Any]:
        return make("ArmReach-v0" if algorithm == "rkhs-pi" else self.task.env_id)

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

    def predict(self, observations: Any, **keywords: Any) -> Any:
        tips = self.task.kinematics.tip(observations.astype(float))
        goals = {"achieved_goal": tips, "desired_goal": np.broadcast_to(self.task.env.target, tips.shape)}
        return self.policy.predict(goals | {"observation": observations}, **keywords)


SCORERS: dict[str, type[Scorer]] = {
    **dict.fromkeys(["DoubleSlit-v0", "ArmReach-v0", "ArmReachTorque-v0"], KnownOptimum),
    "ArmReachGoal-v0": ManyTargets,
}


def scorer_for(env_id: str) -> Scorer:
    task = benchmark_task(env_id)
    return SCORERS.get(task.env_id, Scorer)(task)
